"""The speed of `SwitchOff`, alone and in batches: python -m benchmarks.steps"""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from agents.sb3 import ThreadedVecEnv
from benchmarks.measures import seconds_without_gil
from lgsbf_env import solve
from lgsbf_env.search.descent import Descent

ENV = "lgsbf_env/SwitchOff-v0"
STEPS = 8000
BATCHES = (64, 256)
REPEATS = 3


def random_actions(masks: np.ndarray, rng: np.random.Generator, stop_last: bool = False) -> Any:
    """Uniform over the legal actions. With `stop_last`, play goes on to the edge of feasibility."""
    keys = rng.random(masks.shape) + 1
    keys[..., -1] -= stop_last
    return (keys * masks).argmax(-1)


def single_steps(stop_last: bool) -> None:
    """Only moves are timed: a stop needs no solve."""
    env: Any = gymnasium.make(ENV)
    core = env.unwrapped
    rng = np.random.default_rng(0)
    inside_s: list[float] = []
    total_s = 0.0
    seed = 0
    apart: list[float] = []

    while len(apart) < STEPS:
        env.reset(seed=(seed := seed + 1))
        states = [core.descent]
        with seconds_without_gil() as seconds:
            while (
                action := random_actions(core.action_masks(), rng, stop_last)
            ) != core.stop_action:
                start = time.thread_time()
                env.step(action)
                total_s += time.thread_time() - start
                states.append(core.descent)
        inside_s += seconds
        apart += map(apart_from_cold, states, states[1:])
    label = "play to the edge" if stop_last else "random play"
    print(
        f"{label}: {1e6 * total_s / len(apart):.0f} us a"
        f" step, {1 - sum(inside_s) / total_s:.0%} of it Python; median solve"
        f" {1e6 * np.median(inside_s):.0f} us; at most {max(apart):.3%} from a cold solve"
    )


def apart_from_cold(before: Descent, after: Descent) -> float:
    """The relative difference in transmit power, or infinity if only one of them is served."""
    if after.result is before.result:
        tried = before._replace(kept=before.without(int((after.pinned > before.pinned).argmax())))
        return np.inf if solve(tried.instance, tried.decision).served else 0.0
    cold = solve(after.instance, after.decision)
    if not cold.served:
        return np.inf
    return abs(after.result.power.transmit / cold.power.transmit - 1)


def gymnasium_batch(size: int, threads: int) -> tuple[Any, Callable[[Any], Any]]:
    envs = gymnasium.make_vec(ENV, size, threads=threads)
    return envs.reset(seed=0)[0], envs.step


def sb3_batch(size: int, threads: int) -> tuple[Any, Callable[[Any], Any]]:
    envs = ThreadedVecEnv(ENV, size, threads)
    envs.seed(0)
    return envs.reset(), envs.step


def batches(make: Callable[[int, int], Any], size: int) -> None:
    """Random play, resets included."""
    rates = np.zeros((REPEATS, 2))
    for repeat, threads in np.ndindex(rates.shape):
        seen, step = make(size, threads + 1)
        rng = np.random.default_rng(0)
        start = time.perf_counter()
        for _ in range(STEPS // size):
            seen = step(random_actions(seen["action_mask"], rng))[0]
        rates[repeat, threads] = STEPS // size * size / (time.perf_counter() - start)
    one, two = np.median(rates, axis=0)
    print(
        f"{make.__name__} of {size}: {one:.0f} steps/s, {two:.0f} on two threads: {two / one:.2f}x"
    )


def first_step() -> None:
    code = f"import gymnasium, lgsbf_env; e = gymnasium.make({ENV!r}); e.reset(seed=0); e.step(0)"
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    print(f"a new process, to its first step: {time.perf_counter() - start:.2f} s")


def main() -> None:
    for stop_last in (False, True):
        single_steps(stop_last)
    for make in (gymnasium_batch, sb3_batch):
        for size in BATCHES:
            batches(make, size)
    first_step()


if __name__ == "__main__":
    main()
