"""The tables of docs/traffic.md: python -m benchmarks.traffic LOG [WORKERS]

With `--load LINES` in place of those, the time and memory to load a made-up server log.
"""

import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from lgsbf_env.bursts import bursty

_CONTROLLERS = {
    "queue": ("sweep", "patient", "drift", "queue-policy"),
    "sleep": ("sleep-policy", "look-ahead", "timer", "duty-cycle", "drift", "no-delay"),
}
_LINE = '10.0.{}.{} - - [04/Mar/2024:{:02}:{:02}:{:02} +0100] "GET /{}.mp4 HTTP/1.1" 200 512\n'
_LOAD = """
import sys, time
from benchmarks.measures import peak_mb
from lgsbf_env import Scenario
start = time.process_time()
Scenario.preset("queue", traffic=sys.argv[1])
print(f"{time.process_time() - start:.1f} s of CPU, and {peak_mb():,.0f} MB at the peak")
"""


def compare(log: str, workers: int) -> None:
    sources: dict[str, Any] = {"Poisson": None, "bursty": bursty, "log": log}
    caches = runpy.run_path("examples/caches.py")
    for source, traffic in sources.items():
        report = agents.evaluate(
            _CONTROLLERS["queue"], "queue", traffic=traffic, baseline="drift", workers=workers
        )
        print(source, report, sep="\n")
        table = [["cache", "hit (%)", "cost (W)"]]
        for name in ("fixed", "least_recently_used", "decaying_count") if traffic else ():
            table.append([name, *_under(caches.get(name), traffic)])
        print(as_markdown(table))
    report = agents.evaluate(
        _CONTROLLERS["sleep"],
        "sleep",
        traffic=log,
        intervals=500,
        baseline="look-ahead",
        workers=workers,
    )
    print("log, with depths of sleep", report, sep="\n")


def _under(cache_model: Any, traffic: Any) -> list[str]:
    """A hit is a request that is served while an awake station caches its file."""
    hits: list[bool] = []

    class Counting:
        drift = agents.make("drift")
        decide = drift.decide

        def observe(self, outcome: Any) -> None:
            held = outcome.instance.cache[outcome.instance.requests] & outcome.decision.active
            hits.extend(held.any(1)[outcome.admitted])

    report = agents.evaluate(
        [Counting], "queue", traffic=traffic, cache_model=cache_model, episodes=6, intervals=1000
    )
    return [f"{100 * np.mean(hits):.0f}", f"{report.summary['cost_w'].item():.2f}"]


def load(lines: int) -> None:
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.integers(86_400, size=lines))
    columns = *rng.integers(250, size=(2, lines)), seconds // 3600, seconds // 60 % 60, seconds % 60
    files = rng.zipf(1.3, lines) % 200_000
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "access.log")).open("w") as log:
            for first in range(0, lines, 10**5):
                part = (column[first : first + 10**5].tolist() for column in (*columns, files))
                log.writelines(map(_LINE.format, *part))
        del columns, files, seconds
        subprocess.run([sys.executable, "-c", _LOAD, str(path)], check=True)


if __name__ == "__main__":
    if sys.argv[1] == "--load":
        load(int(sys.argv[2]))
    else:
        compare(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1)
