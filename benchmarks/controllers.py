"""The main controllers' CPU time on every preset: python -m benchmarks.controllers"""

import argparse
import time

import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from lgsbf_env import Scenario, deliver
from lgsbf_env.scenario import PRESETS

CONTROLLERS = ("oneshot", "sweep", "sweep,margin_db=3", "lgsbf-tuned", "lgsbf")
NETWORKS = 30


def median_and_worst(name: str, scenario: Scenario, enough_s: float) -> str:
    """Of a decision and its delivery. No network is redrawn, so some cannot be fully served."""
    controller = agents.make(name)
    controller.decide(Scenario.preset("small").sample())  # loads the machine code
    seconds: list[float] = []
    while len(seconds) < NETWORKS and sum(seconds) < enough_s:
        instance = scenario.sample(len(seconds), redraw=False)
        start = time.process_time()
        deliver(instance, controller.decide(instance))
        seconds.append(time.process_time() - start)
    count = f" (of {len(seconds)})" if len(seconds) < NETWORKS else ""
    return f"{1e3 * np.median(seconds):,.0f}; {1e3 * max(seconds):,.0f}{count}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controllers", nargs="*", default=CONTROLLERS)
    parser.add_argument("--enough", type=float, default=10, help="seconds for one figure")
    arguments = parser.parse_args()
    table = [["Median; worst (ms)", *(f"`{name}`" for name in arguments.controllers)]]
    for preset in PRESETS:
        scenario = Scenario.preset(preset)
        row = [median_and_worst(name, scenario, arguments.enough) for name in arguments.controllers]
        table.append([f"`{preset}`", *row])
    print(as_markdown(table))


if __name__ == "__main__":
    main()
