"""Steps a second of `Delivery-v1` on `aged`: python -m benchmarks.delivery"""

import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import agents
from agents.benchmark.tables import as_markdown
from benchmarks.measures import seconds_without_gil
from lgsbf_env.toolkit import solves_so_far

ENV = "lgsbf_env/Delivery-v1"
ENVS = 64
INTERVALS = 16
CVXPY_STEPS = 6
REPEATS = 8


def sensible_actions() -> np.ndarray:
    """[interval, environment, bit]: `oneshot`'s, to be replayed without its own time."""
    env: Any = gymnasium.make(ENV, scenario="aged").unwrapped
    controller = agents.make("oneshot")
    actions = np.zeros((INTERVALS, ENVS, env.sizes.bits), np.int8)
    for seed in range(ENVS):
        env.reset(seed=seed)
        for interval in range(INTERVALS):
            actions[interval, seed] = env.action_for(controller.decide(env.instance))
            env.step(actions[interval, seed])
    return actions


def alone(actions: np.ndarray, solver: str = "compiled") -> Callable[[], None]:
    env = gymnasium.make(ENV, scenario="aged", solver=solver)

    def play() -> None:
        for seed, episode in enumerate(actions.swapaxes(0, 1)):
            env.reset(seed=seed)
            for action in episode:
                env.step(action)

    return play


def batched(actions: np.ndarray, threads: int) -> Callable[[], None]:
    envs: Any = gymnasium.make_vec(ENV, ENVS, scenario="aged", threads=threads)

    def play() -> None:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)

    return play


def seconds(play: Callable[[], None]) -> float:
    start = time.perf_counter()
    play()
    return time.perf_counter() - start


def compiled_seconds(play: Callable[[], None]) -> float:
    with seconds_without_gil() as inside:
        play()
    return sum(inside)


def column(actions: np.ndarray) -> list[str]:
    """Resets are included. Each figure is the best of its repeats, which are taken in turns."""
    steps = INTERVALS * ENVS
    batch = batched(actions, 1)
    plays = [alone(actions), batch, batched(actions, 2)]
    repeats = [[*map(seconds, plays), compiled_seconds(batch)] for _ in range(REPEATS)]
    *best, inside = np.min(repeats, 0)
    solves = solves_so_far()
    batch()
    solves = solves_so_far() - solves
    by_cvxpy = CVXPY_STEPS / seconds(alone(actions[:1, :CVXPY_STEPS], "cvxpy"))
    shown = [f"{steps / each:,.0f}" for each in best]
    return [*shown, f"{by_cvxpy:.2g}", f"{solves / steps:.1f}", f"{1 - inside / best[1]:.0%}"]


def main() -> None:
    sensible = sensible_actions()
    random = np.random.default_rng(0).integers(2, size=sensible.shape, dtype=np.int8)
    labels = [
        "Steps a second, one environment",
        f"A batch of {ENVS}, one thread",
        f"A batch of {ENVS}, two threads",
        "One environment on cvxpy",
        "Solves a step",
        "A batch's time that holds the GIL",
    ]
    rows = zip(labels, column(sensible), column(random), strict=True)
    print(as_markdown([["", "Sensible decisions", "Random play"], *map(list, rows)]))


if __name__ == "__main__":
    main()
