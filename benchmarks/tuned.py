"""Tune the rivals of the suites with targets, and ship their settings: make tuned"""

import json
import sys
from pathlib import Path

import agents
from agents.benchmark.suites import SUITES, TUNED

RIVALS = ("look-ahead", "timer", "duty-cycle")


def main(workers: int, suites: list[str]) -> None:
    for name in suites or [name for name, suite in SUITES.items() if suite.scenario.has_targets]:
        for rival in RIVALS:
            folder = Path("runs", "tuned", name, rival)
            tuned = agents.tune(rival, SUITES[name].scenario, out=folder, workers=workers)
            print(name, tuned.name, tuned.validation, flush=True)
            shipped = json.loads(TUNED.read_bytes())
            shipped.setdefault(name, {})[rival] = tuned.settings
            TUNED.write_text(json.dumps(shipped, indent=1) + "\n")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
