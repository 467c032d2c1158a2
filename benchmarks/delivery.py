"""What a step of `Delivery-v1` costs: python -m benchmarks.delivery"""

import time
from typing import Any

import gymnasium

import agents
from lgsbf_env import solve
from lgsbf_env.toolkit import solves_so_far

STEPS = 400


def main() -> None:
    for name in ("oneshot", "lgsbf-tuned"):
        env: Any = gymnasium.make("lgsbf_env/Delivery-v1", scenario="aged", intervals=STEPS)
        core, controller = env.unwrapped, agents.make(name)
        env.reset(seed=0)
        solves = 0
        step_s = cold_s = 0.0
        for _ in range(STEPS):
            decision = controller.decide(core.instance)
            action = core.action_for(decision)
            before, start = solves_so_far(), time.process_time()
            env.step(action)
            step_s += time.process_time() - start
            solves += solves_so_far() - before
            truth = core.outcome.instance.replace()
            start = time.process_time()
            solve(truth, decision)
            cold_s += time.process_time() - start
        print(
            f"{name}: {solves / STEPS:.2f} solves and {1e3 * step_s / STEPS:.2f} ms a step;"
            f" a cold solve of the same decision takes {1e3 * cold_s / STEPS:.2f} ms"
        )


if __name__ == "__main__":
    main()
