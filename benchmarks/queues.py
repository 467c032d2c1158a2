"""Where a batch's step goes, and how the queue's search grows: python -m benchmarks.queues"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from benchmarks.measures import compiled_seconds, kernel_seconds
from lgsbf_env.environments import env_id

_ENVS, _STEPS, _ROUNDS = 32, 200, 3
_SCENARIOS = {"Queue": "queue", "Choices": "aged", "Sleep": "sleep"}


def _player(task: str, threads: int) -> Callable[[], float]:
    """It plays the same steps each time, and returns the microseconds of one."""
    envs: Any = gymnasium.make_vec(env_id(task), _ENVS, scenario=_SCENARIOS[task], threads=threads)
    bits = np.random.default_rng(0).random((_STEPS, *envs.action_space.shape)) < 0.3

    def act(seen: Any, step: int) -> Any:
        if task == "Choices":  # the cheapest answer
            return seen[:, 4:7].argmin(1)
        if task == "Sleep":  # each station is ready for 3 intervals in 21
            return np.tile(2 * ((step + 3 * np.arange(7)) % 21 >= 8), (_ENVS, 1))
        return bits[step]

    def play() -> float:
        start = time.perf_counter()
        seen = envs.reset(seed=0)[0]
        for step in range(_STEPS):
            seen = envs.step(act(seen, step))[0]
        return 1e6 * (time.perf_counter() - start) / (_ENVS * _STEPS)

    return play


def _inside(play: Callable[[], float], clock: Callable[[], Any]) -> float:
    """The microseconds of a step that the clock counts."""
    with clock() as seconds:
        play()
    return 1e6 * sum(seconds) / (_ENVS * _STEPS)


def steps() -> None:
    table = [["µs a step", "one thread", "kernel", "other compiled", "Python", "two threads"]]
    for task in _SCENARIOS:
        alone, shared = _player(task, 1), _player(task, 2)
        one_us, two_us = (min(play() for _ in range(_ROUNDS)) for play in (alone, shared))
        kernel_us, compiled_us = (
            min(_inside(alone, clock) for _ in range(_ROUNDS))
            for clock in (kernel_seconds, compiled_seconds)
        )
        parts = one_us, kernel_us, compiled_us - kernel_us, one_us - compiled_us, two_us
        table.append([task, *(f"{part:.0f}" for part in parts)])
    print(as_markdown(table))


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
    steps()
    full_queues()
