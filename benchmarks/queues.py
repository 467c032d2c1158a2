"""Where a batch's step goes, and how the queue's search grows: python -m benchmarks.queues"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from benchmarks.measures import seconds_without_gil
from lgsbf_env.environments import env_id

_STEPS, _ROUNDS = 200, 8
_SCENARIOS = {"Queue": "queue", "Choices": "aged", "Sleep": "sleep"}


def _player(task: str, count: int, threads: int, **fields: Any) -> Callable[[], float]:
    """It plays the same steps each time, and returns their seconds."""
    fields |= {"scenario": _SCENARIOS[task], "threads": threads}
    envs: Any = gymnasium.make_vec(env_id(task), count, **fields)
    bits = np.random.default_rng(0).random((_STEPS, *envs.action_space.shape)) < 0.3

    def act(seen: Any, step: int) -> Any:
        if task == "Choices":  # the cheapest answer
            return seen[:, 4:7].argmin(1)
        if task == "Sleep":  # each station is ready for 3 intervals in 21
            return np.tile(2 * ((step + 3 * np.arange(seen.shape[1])) % 21 >= 8), (count, 1))
        return bits[step]

    def play() -> float:
        start = time.perf_counter()
        seen = envs.reset(seed=0)[0]
        for step in range(_STEPS):
            seen = envs.step(act(seen, step))[0]
        return time.perf_counter() - start

    return play


def _without_gil(play: Callable[[], float]) -> float:
    """As a share of the time."""
    with seconds_without_gil() as seconds:
        whole = play()
    return sum(seconds) / whole


def steps(count: int) -> None:
    """Each figure is the best of its rounds, which are taken in turns."""
    table = [["", "One thread (µs a step)", "Two threads (µs a step)", "Holding the GIL"]]
    for task in _SCENARIOS:
        alone, shared = _player(task, count, 1), _player(task, count, 2)
        rounds = np.array([[alone(), shared(), _without_gil(alone)] for _ in range(_ROUNDS)])
        one, two = 1e6 * rounds[:, :2].min(0) / (count * _STEPS)
        table.append([task, f"{one:.0f}", f"{two:.0f}", f"{1 - np.median(rounds[:, 2]):.1%}"])
    print(as_markdown(table))


def larger_networks() -> None:
    """Four networks of each size, at the same load a cell."""
    sizes, count = (7, 19, 37), 4
    row = ["Sleep, on one thread"]
    for cells in sizes:
        play = _player("Sleep", count, 1, stations=cells, arrivals=2 * cells / 7, users=6 * cells)
        row.append(f"{1000 * min(play(), play()) / (count * _STEPS):.2g}")
    print(as_markdown([["ms a step, by cells", *map(str, sizes)], row]))


def full_queues() -> None:
    sizes = (7, 19, 37, 61)
    table = [["ms a decision, by cells", *map(str, sizes)]]
    for name in ("drift", "queue-policy"):
        controller, row = agents.make(name), [name]
        for stations in sizes:
            with warnings.catch_warnings(action="ignore"):
                due: Any = {"users": 2 * stations, "arrivals": 1e4, "patience": 0}
                env: Any = gymnasium.make(env_id("Queue"), stations=stations, **due).unwrapped
            seconds = []
            for seed in range(6):  # the first may load machine code
                env.reset(seed=seed)
                start = time.process_time()
                controller.decide(env.instance)
                seconds.append(time.process_time() - start)
            row.append(f"{1000 * np.mean(seconds[1:]):.0f}")
        table.append(row)
    print(as_markdown(table))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--envs", type=int, default=64)
    steps(parser.parse_args().envs)
    larger_networks()
    full_queues()
