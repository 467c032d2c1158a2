"""Peak memory over many steps, and by a batch's size: python -m benchmarks.memory"""

import argparse
import multiprocessing
import os
import subprocess
import sys

import gymnasium
import numpy as np

from agents.benchmark.tables import as_markdown
from benchmarks.measures import peak_mb

ENV = "lgsbf_env/Delivery-v1"
SIZES = (1, 256, 1024, 2048)
LONG_RUN_ENVS = 50
CHECKPOINTS = (0.01, 0.1, 0.5, 1.0)  # shares of the long run
BITS_SET = 0.9  # so that some steps serve everybody, and some drop users


def peaks_mb(size: int, steps: list[int]) -> list[float]:
    """After each of these numbers of steps of the whole batch, resets included."""
    envs = gymnasium.make_vec(ENV, size, scenario="aged", threads=1)
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    peaks = []
    for step in range(1, steps[-1] + 1):
        envs.step(rng.random(envs.action_space.shape) < BITS_SET)
        peaks += [peak_mb()] * steps.count(step)
    return peaks


def bare_mb() -> float:
    code = "import lgsbf_env; lgsbf_env.Scenario().sample()"
    for _ in range(2):  # the first may compile
        process = subprocess.Popen([sys.executable, "-c", code])
        _, _, usage = os.wait4(process.pid, 0)
    return peak_mb(usage)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    most = parser.parse_args().steps / LONG_RUN_ENVS
    print(f"lgsbf_env alone, after one solve: {bare_mb():.0f} MB\n")
    steps = [max(1, round(share * most)) for share in CHECKPOINTS]
    runs = [(LONG_RUN_ENVS, steps), *((size, [3]) for size in SIZES)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        pool.apply(peaks_mb, (1, [1]))  # compiling, if it is needed, takes memory of its own
        long_run, *by_size = pool.starmap(peaks_mb, runs, chunksize=1)
    for label, counts, peaks in (
        ("Steps", [step * LONG_RUN_ENVS for step in steps], long_run),
        ("Environments", SIZES, [peak for (peak,) in by_size]),
    ):
        header = [label, *(f"{count:,}" for count in counts)]
        print(as_markdown([header, ["Peak memory", *(f"{peak:.0f} MB" for peak in peaks)]]), "\n")


if __name__ == "__main__":
    main()
