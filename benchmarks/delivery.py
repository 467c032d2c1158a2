"""What a step of `Delivery-v1` costs: python -m benchmarks.delivery"""

import time
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium

import agents
from lgsbf_env import solve
from lgsbf_env.toolkit import solves_so_far

STEPS = 400


def main() -> None:
    env: Any = gymnasium.make("lgsbf_env/Delivery-v1", scenario="aged", intervals=STEPS)
    core = env.unwrapped
    for name in ("oneshot", "lgsbf-tuned"):
        controller = agents.make(name)
        actions = []
        problems = []
        env.reset(seed=0)
        for _ in range(STEPS):
            decision = controller.decide(core.instance)
            actions.append(core.action_for(decision))
            env.step(actions[-1])
            problems.append((core.outcome.instance.replace(), decision))

        # A replay, since torch's threads go on spinning after a decision.
        env.reset(seed=0)
        before = solves_so_far()
        step_ms = mean_ms(env.step, zip(actions))
        solves = (solves_so_far() - before) / STEPS
        print(
            f"{name}: {solves:.2f} solves and {step_ms:.2f} ms a step;"
            f" a cold solve of the same decision takes {mean_ms(solve, problems):.2f} ms"
        )


def mean_ms(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> float:
    start = time.process_time()
    for arguments in calls:
        function(*arguments)
    return 1e3 * (time.process_time() - start) / STEPS


if __name__ == "__main__":
    main()
