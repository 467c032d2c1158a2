"""Draw primer.png and network.png in docs/figures: python -m benchmarks.primer_figure"""

from pathlib import Path

import numpy as np

import agents
from agents.benchmark.charts import png
from lgsbf_env import Decision, Outcome, Scenario, deliver
from lgsbf_env.drawing import picture_of
from lgsbf_env.simulator import truth_of

BEST = "oneshot"


def main() -> None:
    scenario = Scenario(users=10)
    instance = scenario.sample(3)
    lean = agents.make("greedy").decide(instance)
    fewer = [
        lean.replace(active=lean.active & ~one) for one in np.eye(instance.stations, dtype=bool)
    ]
    too_lean = [outcome for each in fewer if not (outcome := deliver(instance, each)).served]
    outcomes = {
        "1. Everything on": deliver(instance, Decision.all_on(instance)),
        "2. A good decision": deliver(instance, lean),
        "3. One step too far": min(too_lean, key=lambda outcome: outcome.cost_w),
    }
    draw("primer", outcomes)
    with_sleep = [o for o in map(compared, range(21)) if not o[BEST].decision.active.all()]
    by_saving = sorted(with_sleep, key=lambda o: o[BEST].cost_w - o["lgsbf"].cost_w)
    draw("network", by_saving[len(by_saving) // 2])  # a typical one


def compared(seed: int) -> dict[str, Outcome]:
    seen = Scenario.preset("aged").sample(seed, redraw=False)
    truth = truth_of(seen, seed, 0)
    names = ("all-on", "lgsbf", BEST)
    return {name: deliver(truth, agents.make(name).decide(seen)) for name in names}


def draw(name: str, outcomes: dict[str, Outcome]) -> None:
    panels = [picture_of(outcome, Scenario.radius_m, title) for title, outcome in outcomes.items()]
    Path(f"docs/figures/{name}.png").write_bytes(png(np.hstack(panels)))


if __name__ == "__main__":
    main()
