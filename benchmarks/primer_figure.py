"""Draw docs/figures/primer.png: python -m benchmarks.primer_figure"""

from pathlib import Path

import numpy as np

import agents
from agents.benchmark.charts import png
from lgsbf_env import Decision, Scenario, deliver
from lgsbf_env.drawing import picture_of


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
    panels = [picture_of(outcome, Scenario.radius_m, title) for title, outcome in outcomes.items()]
    Path("docs/figures/primer.png").write_bytes(png(np.hstack(panels)))


if __name__ == "__main__":
    main()
