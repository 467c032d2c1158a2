"""Both solvers, cold, on the same problems: python -m benchmarks.solvers"""

import time

import numpy as np

from agents.benchmark.tables import as_markdown
from lgsbf_env import Decision, Scenario, solve

CASES = 20


def main() -> None:
    table = [
        [
            "problems",
            "served",
            "compiled (ms)",
            "cvxpy (ms)",
            "ratio",
            "verdicts differ",
            "compiled less cvxpy (%)",
        ]
    ]
    for preset in ("small", "paper"):
        seconds = np.zeros((2, CASES))
        watts = np.zeros((2, CASES))
        verdicts = np.zeros((2, CASES))
        for seed in range(-1, CASES):  # the first pass loads both solvers, and is overwritten
            instance = Scenario.preset(preset).sample(abs(seed))
            rng = np.random.default_rng(abs(seed))
            decision = Decision(
                rng.random(instance.stations) < 0.9, rng.random(instance.cached.shape) < 0.8
            )
            for row, solver in enumerate(("compiled", "cvxpy")):
                fresh = instance.replace()
                start = time.process_time()
                result = solve(fresh, decision, solver)
                seconds[row, seed] = time.process_time() - start
                watts[row, seed] = result.power.transmit
                verdicts[row, seed] = result.served - (result.status == "infeasible")
        served = np.isfinite(watts).all(0)
        ours, theirs = 1000 * seconds.mean(1)
        apart = 100 * (watts[0, served] / watts[1, served] - 1)
        differ = (verdicts[0] != verdicts[1]).sum()
        table.append(
            [
                preset,
                f"{served.sum()} of {CASES}",
                f"{ours:.2f}",
                f"{theirs:.0f}",
                f"{theirs / ours:.0f}",
                str(differ),
                f"{apart.min():+.3f} to {apart.max():+.3f}",
            ]
        )
    print(as_markdown(table))


if __name__ == "__main__":
    main()
