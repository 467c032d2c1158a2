"""File popularity, and what each station caches."""

from collections.abc import Sequence

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals

STRATEGIES = ("most-popular", "probabilistic")


def zipf(files: int, exponent: float) -> Reals:
    weights = np.arange(1.0, files + 1) ** -exponent
    return np.asarray(weights / weights.sum())


def most_popular(popularity: Reals, sizes: Ints) -> Bools:
    """[file, station]."""
    rank = np.argsort(np.argsort(-popularity, kind="stable"))
    return rank[:, None] < sizes


def probabilistic(rng: np.random.Generator, popularity: Reals, sizes: Ints) -> Bools:
    """[file, station]: each station draws files by popularity, without replacement, until full."""
    with np.errstate(divide="ignore"):
        arrival = rng.exponential(size=(len(popularity), len(sizes))) / popularity[:, None]
    return np.argsort(np.argsort(arrival, axis=0, kind="stable"), axis=0) < sizes


def placed(placement: Sequence[Sequence[int]], files: int) -> Bools:
    """[file, station], from each station's list of files."""
    cache = np.zeros((files, len(placement)), bool)
    for station, held in enumerate(placement):
        cache[list(held), station] = True
    return cache
