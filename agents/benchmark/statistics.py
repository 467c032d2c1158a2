"""Means and ratios with 95% intervals, from a seeded percentile bootstrap."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import bootstrap

from lgsbf_env.arrays import Ints, Reals

Row = dict[str, Any]
_VALUES_AT_ONCE = 10**6
_TINY = 1e-300


class Estimate(NamedTuple):
    """A mean and its 95% interval. One sample has no interval."""

    mean: float
    low: float | None
    high: float | None

    def times(self, factor: float) -> "Estimate":
        low, high = (None if end is None else factor * end for end in (self.low, self.high))
        return Estimate(factor * self.mean, low, high)

    def as_percent(self) -> "Estimate":
        return self.times(100)

    def text(self, spec: str) -> str:
        interval = "" if self.low is None else f" [{self.low:{spec}}, {self.high:{spec}}]"
        return f"{self.mean:{spec}}{interval}"


def estimate(samples: ArrayLike, kinds: Sequence[Ints] | None = None) -> Estimate:
    """The mean of samples [episode], or [run, episode]. For a paired comparison, pass differences.

    `kinds` lists the episodes of each kind of network, which are resampled apart.
    """
    values = np.atleast_2d(np.asarray(samples, float))

    def mean(runs: Ints, *parts: Ints) -> Any:
        return _sum(values, runs, parts) / values.shape[1]

    return _bootstrapped(mean, values.shape, kinds)


def percent_above(
    samples: ArrayLike, base: ArrayLike, kinds: Sequence[Ints] | None = None
) -> Estimate:
    """How far one mean is above another. Pairs are resampled, so the base's own spread counts.

    With `kinds`, it is the mean of each kind's own figure.
    """
    values, base_values = np.atleast_2d(np.asarray(samples, float)), np.asarray(base, float)

    def above(runs: Ints, *parts: Ints) -> Any:
        ratios = [_mean(values, runs, part) / base_values[part].mean(-1) for part in parts]
        return 100 * (sum(ratios) / len(ratios) - 1)

    return _bootstrapped(above, values.shape, kinds)


def ratio_of_sums(
    numerators: ArrayLike, denominators: ArrayLike, strata: Sequence[Ints] | None = None
) -> Estimate:
    """A figure that is pooled over episodes, such as all drops over all requests.

    Both are [run, episode]. The episodes of each of the `strata` are resampled apart.
    """
    above, below = np.broadcast_arrays(np.atleast_2d(numerators), denominators)

    def ratio(runs: Ints, *parts: Ints) -> Any:
        return _sum(above, runs, parts) / np.maximum(_sum(below, runs, parts), _TINY)

    return _bootstrapped(ratio, above.shape, strata)


def percentile_of_counts(
    counts: Reals, percent: float, strata: Sequence[Ints] | None = None
) -> Estimate:
    """The bin in which a pooled histogram reaches `percent`. `counts` is [run, episode, bin]."""
    # Where this sums to less than 0, too few are in the bins so far.
    beyond = 100 * counts.cumsum(2) - percent * counts.sum(2, keepdims=True)

    def percentile(runs: Ints, *parts: Ints) -> Any:
        return sum(1.0 * (_sum(each, runs, parts) < 0) for each in np.moveaxis(beyond, 2, 0))

    with warnings.catch_warnings(action="ignore"):  # every resample may give the same bin
        return _bootstrapped(percentile, counts.shape[:2], strata)


def _sum(values: Reals, runs: Ints, parts: Sequence[Ints]) -> Any:
    return sum(_mean(values, runs, part) * part.shape[-1] for part in parts)


def _mean(values: Reals, runs: Ints, episodes: Ints) -> Any:
    return values[runs[..., :, None], episodes[..., None, :]].mean((-2, -1))


def _bootstrapped(
    statistic: Callable[..., Any], shape: tuple[int, ...], kinds: Sequence[Ints] | None
) -> Estimate:
    """Return a statistic with its 95% bootstrap interval.

    `statistic` takes indices: those of the runs, and then those of each kind's episodes.
    """
    runs, episodes = shape
    indices = [np.arange(runs), *(kinds or [np.arange(episodes)])]
    mean = float(statistic(*indices))
    if min(map(len, indices[1:])) < 2:
        return Estimate(mean, None, None)
    fixed = indices[:1] if runs == 1 else []
    drawn = bootstrap(
        indices[len(fixed) :],
        lambda *parts, axis: statistic(*fixed, *(part.astype(int) for part in parts)),
        method="percentile",
        batch=max(1, _VALUES_AT_ONCE // (runs * episodes)),
        rng=0,
    )
    return Estimate(mean, *map(float, drawn.confidence_interval))


def score_key(row: Row) -> str:
    """What a summary's row is ranked by: all that is drawn, or cost, or power."""
    if "meets_targets" in row:
        return "total_w"
    return "cost_w" if "cost_w" in row else "power_w"
