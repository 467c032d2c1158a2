"""The speed of `SwitchOff`, alone and in batches: python -m benchmarks.steps"""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import gymnasium
import numpy as np

from agents.sb3 import ThreadedVecEnv
from lgsbf_env import solve
from lgsbf_env.beamforming.kernel import driver

ENV = "lgsbf_env/SwitchOff-v0"
EPISODES, BATCH, BATCH_STEPS, REPEATS = 200, 64, 100, 5


def random_moves(masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniform over the legal moves. Stop comes only when none is left, so most steps solve."""
    keys = rng.random(masks.shape) + 1
    keys[..., -1] = 0.5
    return np.asarray((keys * masks).argmax(-1))


def single_steps() -> None:
    env: Any = gymnasium.make(ENV)
    rng, kernel, inside_s, total_s, steps = np.random.default_rng(0), driver.minimise, [], 0.0, 0
    disagreements, apart = 0, 0.0

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        answer = kernel(*arguments)
        inside_s.append(time.perf_counter() - start)
        return answer

    for seed in range(EPISODES):
        env.reset(seed=seed)
        core, history = env.unwrapped, []
        with mock.patch.object(driver, "minimise", timed):
            while (action := int(random_moves(core.action_masks(), rng))) != core.stop_action:
                before, start = core.descent, time.perf_counter()
                env.step(action)
                total_s, steps = total_s + time.perf_counter() - start, steps + 1
                history.append((before, core.descent))
        for before, after in history:
            if after.result is before.result:
                tried = before._replace(
                    kept=before.without(int((after.pinned > before.pinned).argmax()))
                )
                disagreements += solve(core.instance, tried.decision).served
            else:
                cold = solve(core.instance, after.decision)
                disagreements += cold.status != after.result.status
                apart = max(apart, abs(after.result.power.transmit / cold.power.transmit - 1))
    print(f"a step: {1e6 * total_s / steps:.0f} us, {1 - sum(inside_s) / total_s:.0%} of it Python")
    print(f"against cold solves: {disagreements} of {steps} verdicts differ, watts by {apart:.4%}")


def gymnasium_batch(threads: int) -> Callable[[], Any]:
    envs, rng = gymnasium.make_vec(ENV, BATCH, threads=threads), np.random.default_rng(0)
    latest = [envs.reset(seed=0)[0]]
    return lambda: latest.append(envs.step(random_moves(latest.pop()["action_mask"], rng))[0])


def sb3_batch(threads: int) -> Callable[[], Any]:
    envs, rng = ThreadedVecEnv(ENV, BATCH, threads), np.random.default_rng(0)
    envs.seed(0)
    latest: list[Any] = [envs.reset()]
    return lambda: latest.append(envs.step(random_moves(latest.pop()["action_mask"], rng))[0])


def batches() -> None:
    for make in (gymnasium_batch, sb3_batch):
        rates = np.zeros((REPEATS, 2))
        for repeat, threads in np.ndindex(rates.shape):
            step, start = make(threads + 1), time.perf_counter()
            for _ in range(BATCH_STEPS):
                step()
            rates[repeat, threads] = BATCH * BATCH_STEPS / (time.perf_counter() - start)
        one, two = np.median(rates, axis=0)
        print(
            f"{make.__name__}: {one:.0f} steps/s on one thread, {two:.0f} on two: {two / one:.2f}x"
        )


def first_step() -> None:
    code = f"import gymnasium, lgsbf_env; e = gymnasium.make({ENV!r}); e.reset(seed=0); e.step(0)"
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    print(f"a new process, to its first step: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    single_steps()
    batches()
    first_step()
