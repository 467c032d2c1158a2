"""A traffic function: bursts of requests, for files whose popularity drifts."""

from typing import Any

import numpy as np

from lgsbf_env.network.caching import zipf

__all__ = ["BURSTY_FILES", "bursty"]
BURSTY_FILES = 100
"""The library that `bursty` asks of."""
_ZIPF_EXPONENT = 1.2
_BURST_INTERVALS = 20  # the mean length of one
_BUSY_SHARE = 0.2  # of the time
_BURST_FACTOR = 3.5  # times the mean arrivals
_INTERVALS_PER_HIT = 100  # so often, a random file becomes the most popular


def bursty(rng: np.random.Generator, intervals: int, arrivals: float = 2.0) -> dict[str, Any]:
    """Poisson arrivals whose rate a Markov chain switches between calm and bursts."""
    ending = 1 / _BURST_INTERVALS
    starting = ending * _BUSY_SHARE / (1 - _BUSY_SHARE)
    calm_factor = (1 - _BUSY_SHARE * _BURST_FACTOR) / (1 - _BUSY_SHARE)
    in_burst = rng.random() < _BUSY_SHARE
    by_popularity, chances = list(range(BURSTY_FILES)), zipf(BURSTY_FILES, _ZIPF_EXPONENT)
    interval, file = [], []
    for now in range(intervals):
        in_burst ^= rng.random() < (ending if in_burst else starting)
        if rng.random() < 1 / _INTERVALS_PER_HIT:
            by_popularity.insert(0, by_popularity.pop(rng.integers(BURSTY_FILES)))
        count = rng.poisson(arrivals * (_BURST_FACTOR if in_burst else calm_factor))
        interval += [now] * count
        file += [by_popularity[rank] for rank in rng.choice(BURSTY_FILES, count, p=chances)]
    return {"interval": interval, "file": file}
