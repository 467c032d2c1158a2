"""Assign network seeds to training, validation, suites and evaluation, in disjoint ranges."""

from lgsbf_env import checks
from lgsbf_env.simulator import TRAINING_SEEDS

RUN = 10**6  # a user's seed selects a run of this many network seeds
_STARTS = {
    "training": 0,
    "validation": TRAINING_SEEDS,
    "suite": 2 * TRAINING_SEEDS,
    "evaluation": 3 * TRAINING_SEEDS,
}


def network_seeds(purpose: str, seed: int, episodes: int) -> range:
    first = _STARTS[purpose] + RUN * checks.integer("seed", seed, 0, TRAINING_SEEDS // RUN - 1)
    return range(first, first + checks.integer("episodes", episodes, 1, RUN))
