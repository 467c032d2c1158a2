"""How a decision's time grows with the network: python -m benchmarks.growth

It redraws docs/figures/growth.png. Each point comes from a process of its own.
"""

import multiprocessing
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import agents
from agents.benchmark.tables import as_markdown
from agents.jobs.seeds import network_seeds
from benchmarks.measures import peak_mb
from lgsbf_env import Scenario, solve

CONTROLLERS = ("sweep", "pretrained-v2")
SIZES = ((7, 15, 60), (19, 40, 20), (37, 80, 8), (61, 130, 5), (127, 254, 3))  # and networks
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "growth.png"


def measure(name: str, stations: int, users: int, networks: int) -> tuple[float, float, float]:
    """A decision's mean CPU seconds and peak megabytes, and the mean seconds to score it."""
    controller = agents.make(name)
    controller.decide(Scenario.preset("dense").sample())  # loads the machine code
    scenario = Scenario(stations=stations, users=users, backhaul_capacity_bps=1e10)
    seconds = []
    decided = []
    for seed in network_seeds("evaluation", 0, networks):
        instance = scenario.sample(seed)
        start = time.process_time()
        decided.append((instance, controller.decide(instance)))
        seconds.append(time.process_time() - start)
    deciding_mb = peak_mb()
    start = time.process_time()
    for instance, decision in decided:
        solve(instance, decision)
    return float(np.mean(seconds)), deciding_mb, (time.process_time() - start) / networks


def main() -> None:
    cells = np.array([size[0] for size in SIZES])
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    table = [["controller", *map(str, cells), "exponent"]]
    for name in CONTROLLERS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            points = pool.starmap(measure, [(name, *size) for size in SIZES], chunksize=1)
        seconds = np.array(points)[:, 0]
        exponent = np.polyfit(np.log(cells), np.log(seconds), 1)[0]
        shown = ["{:.2g} s, {:.0f} MB; scored in {:.2g} s".format(*point) for point in points]
        table.append([name, *shown, f"{exponent:.2f}"])
        axes.loglog(cells, seconds, "o-", label=name)
    axes.loglog(cells, seconds[0] * (cells / cells[0]) ** 2, "--", color="0.5", label="the square")
    axes.set_xticks(cells, list(map(str, cells)))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="cells, with about two users each", ylabel="CPU time per decision (s)")
    axes.legend()
    figure.savefig(FIGURE, dpi=110)
    print(as_markdown(table))


if __name__ == "__main__":
    main()
