"""CPU time and peak memory by network size: python -m benchmarks.scale [JOB ...]

A job is solve, cvxpy or a controller. Each figure comes from a process of its own.
"""

import argparse
import multiprocessing
import sys
import time
from typing import Any

import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from benchmarks.measures import peak_mb
from lgsbf_env import Decision, Scenario, solve

SIZES = ((7, 15), (19, 40), (37, 80), (61, 130))
ANTENNAS = (2, 4, 8)
NETWORKS = 10
ENOUGH_S = 5.0


def measure(job: str, stations: int, users: int, antennas: int, report: Any) -> None:
    # Capacity grows with the users, so that all-on is a valid decision at every size.
    capacity_bps = 500e6 * users / 15
    scenario = Scenario(
        stations=stations, users=users, antennas=antennas, backhaul_capacity_bps=capacity_bps
    )
    controller = None if job in ("solve", "cvxpy") else agents.make(job)
    solver = "cvxpy" if job == "cvxpy" else "compiled"
    seconds = [0.0]
    for seed in range(-1, NETWORKS):  # a small network first, to load what the job needs
        instance = scenario.sample(seed) if seed >= 0 else Scenario.preset("small").sample()
        start = time.process_time()
        if controller:
            controller.decide(instance)
        elif not solve(instance, Decision.all_on(instance), solver).served:
            sys.exit(f"{job} found no beams")
        seconds = [*seconds, time.process_time() - start] if seed >= 0 else []
        if sum(seconds) > ENOUGH_S:
            break
    worst = f", worst of {len(seconds)} {max(seconds):.2g} s" if len(seconds) > 1 else ""
    report.put(f"{np.mean(seconds):.3g} s{worst}; {peak_mb():.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=["solve", "cvxpy", "lgsbf", "pretrained"])
    parser.add_argument("--limit", type=float, default=300, help="seconds for one figure")
    parser.add_argument("--cells", type=int, nargs="+", default=[cells for cells, _ in SIZES])
    parser.add_argument("--antennas", type=int, nargs="+", default=ANTENNAS)
    arguments = parser.parse_args()
    context = multiprocessing.get_context("spawn")
    table = [["cells, users, antennas", *arguments.jobs]]
    for stations, users in (size for size in SIZES if size[0] in arguments.cells):
        for antennas in arguments.antennas:
            table.append([f"{stations}, {users}, {antennas}"])
            for job in arguments.jobs:
                report = context.SimpleQueue()
                process = context.Process(
                    target=measure, args=(job, stations, users, antennas, report)
                )
                process.start()
                process.join(arguments.limit)
                unfinished = f"over {arguments.limit:g} s" if process.is_alive() else "failed"
                process.kill()
                table[-1].append(unfinished if report.empty() else report.get())
            print(*table[-1], sep=" | ", file=sys.stderr, flush=True)
    print(as_markdown(table))


if __name__ == "__main__":
    main()
