"""Draw scenarios and play episodes, for both stages of `queue-policy`'s training."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from agents.learning.variations import any_correlation, varied
from lgsbf_env import Instance, Outcome, Scenario
from lgsbf_env._internal import (
    QUEUEING,
    AdmissionPredictor,
    Found,
    Prices,
    Purpose,
    StepMetrics,
    all_asleep,
    cheapest,
)
from lgsbf_env.simulator import Simulator

INTERVALS = 64  # of an episode
_CHANGED_SHARE = 0.3  # of the queue's own settings, in a variation

Pricing = Callable[[Instance], Prices]


class Played(NamedTuple):
    instance: Instance
    found: Found | None  # None if nobody waited
    outcome: Outcome
    metrics: StepMetrics


def rng_of(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, Purpose.PRACTICE])


def scenario_near_the_preset(
    rng: np.random.Generator, varied_share: float, draw_arrivals: Callable[[], float]
) -> Scenario:
    """Those that are not varied differ only in their load, which is drawn for seven stations."""
    scenario = Scenario.preset("queue")
    changes: dict[str, Any] = {}
    if rng.random() < varied_share:
        scenario = varied(scenario, rng)
        options = {
            "patience": int(rng.choice([0, 1, 2, 3, 4, 10])),
            "wait_w": rng.uniform(0, 1) ** 2,
            "csi_correlation": any_correlation(rng),
        }
        changes = {name: value for name, value in options.items() if rng.random() < _CHANGED_SHARE}
    arrivals = draw_arrivals() * min(scenario.stations / 7, 1.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no effect")
        return scenario.replace(arrivals=arrivals, users=32, intervals=INTERVALS, **changes)


def play(
    scenario: Scenario, seed: int, predictor: AdmissionPredictor, pricing: Pricing
) -> Iterator[Played]:
    simulator = Simulator(QUEUEING.episode(scenario, seed), QUEUEING)
    for _ in range(scenario.intervals):
        instance = simulator.view
        found = cheapest(instance, predictor, pricing(instance)) if instance.users else None
        outcome = simulator.step(all_asleep(instance) if found is None else found.decision)
        yield Played(instance, found, outcome, simulator.metrics)
