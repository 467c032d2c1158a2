"""The search itself: explore on few episodes, model the results, and confirm on many.

A short trial is too noisy to tell whether it meets a target, and the best of many is the luckiest.
So CMA-ES only decides where to look. Smooth models of all its trials then propose settings, and
each proposal is measured on many episodes, which corrects the models' levels for the next.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from cmaes import CMA
from scipy.optimize import differential_evolution

from agents.scoring import Figures
from agents.tuning.space import Space
from agents.tuning.surface import ResponseSurface
from lgsbf_env.arrays import Reals

MOST_CONFIRMATIONS = 6
TRIALS_IN_A_CONFIRMATION = 16  # in episodes
MARGIN = 2.0  # standard errors by which validation must be within a target
_AIM = 2.3  # standard errors; it grows by the next in each round until one is within
_CAUTION = 0.4
_LARGEST_GENERATION, _SMALLEST_GENERATION, _LEAST_GENERATIONS = 16, 4, 4
_BEYOND_BOUNDS = 1.5  # steps; an option at its limit stays there only if draws may pass the limit
# For drops and delay. The score typically falls by the first times a relative rise of the figure,
# and the second is how steeply the penalty grows beyond its target.
_TRADE_OFFS, _STEEPNESS = np.array([0.04, 0.15]), np.array([2.0, 8.0])
_FAR_BEYOND = 1.0  # as an exponent of the penalty: 65% more drops, or 13% more delay
_LARGEST_EXPONENT = 5.0  # beyond it the penalty is linear
_FLOORS = np.array([2e-4, 1e-3])  # added before a logarithm: a share, and ms
_OF_FIXED, _LEAST_W = 0.97, 1e-12  # they keep the logarithm of a score finite
_PENALTY = 5.0  # on a modelled miss, per unit of its logarithm
# How far the logarithms of the score, the drops and the delay may be from those of the good trials.
_FARTHEST_BELOW, _FARTHEST_ABOVE = np.array([0.25, 2.0, 0.6]), np.array([0.6, 2.0, 0.6])
_LONGEST_MOVE = 1.0  # steps of one option, from what has been measured
_TRUST = 4e-3  # of the score's logarithm, per squared step away from what has been measured
_TRUST_AFTER_A_MISS = 0.1  # then the shortest way back counts, and hardly the score
_CONFIRMING = -1  # the generation of all confirmations
_AS_GOOD = 0.003  # of the score; about the noise between two measurements

Measure = Callable[[Sequence[dict[str, float]], int], list[Figures]]
"""Scores each of some settings on the episodes of one generation."""


class Confirmed(NamedTuple):
    point: Reals
    figures: Figures
    miss: float  # at most 0 if all targets are met with their margin


class _Trial(NamedTuple):
    point: Reals
    figures: Figures
    generation: int  # those of one were played on the same episodes
    noise: float  # its variance, against that of a short trial


class Search:
    """`targets` [target] are NaN where they are not set. No setting can save `fixed_w`."""

    def __init__(self, space: Space, targets: Reals, fixed_w: float, seed: int) -> None:
        self._space, self._fixed_w, self._seed = space, fixed_w, seed
        self._is_set = ~np.isnan(targets)
        self._targets = np.nan_to_num(targets)
        self._trade_offs = _TRADE_OFFS
        self._trials: list[_Trial] = []

    def _log_score(self, figures: Figures) -> float:
        """Of the part that can be saved, so that a step of an option means the same anywhere."""
        return float(np.log(max(figures.score_w - _OF_FIXED * self._fixed_w, _LEAST_W)))

    def _logs(self, limited: Reals) -> Reals:
        return np.log(limited + _FLOORS)

    def explore(self, measure: Measure, trials: int) -> None:
        size = int(np.clip(trials // _LEAST_GENERATIONS, _SMALLEST_GENERATION, _LARGEST_GENERATION))
        bounds = self._space.bounds + np.array([-_BEYOND_BOUNDS, _BEYOND_BOUNDS])
        optimiser = CMA(np.zeros(len(bounds)), 1.0, bounds, seed=self._seed, population_size=size)
        for generation, first in enumerate(range(0, trials, size)):
            asked = [optimiser.ask() for _ in range(min(size, trials - first))]
            figures = measure(list(map(self._space.settings_at, asked)), generation)
            if len(asked) == size:
                optimiser.tell(list(zip(asked, map(self._merit, figures), strict=True)))
            self._stiffen(min(figures, key=self._merit))
            for point, each in zip(self._space.snapped(np.array(asked)), figures, strict=True):
                self._trials.append(_Trial(point, each, generation, 1.0))
        self._centre = self._space.snapped(optimiser.mean)

    def _stiffen(self, best: Figures) -> None:
        """Double the penalty on a target that a generation's best trial misses by far."""
        beyond = _STEEPNESS * (self._logs(best.limited) - self._logs(self._targets))
        self._trade_offs = self._trade_offs * np.where(beyond > _FAR_BEYOND, 2, 1)

    def _fit_models(self) -> None:
        points, results, generations, noises = zip(*self._trials, strict=True)
        logs = np.array([[self._log_score(each), *self._logs(each.limited)] for each in results])
        # A few trials fall off a cliff, as by serving nobody. They would bend the whole model.
        good = np.argsort(list(map(self._merit, results)))[: max(1, len(results) // 4)]
        typical = np.median(logs[good], axis=0)
        logs = logs.clip(typical - _FARTHEST_BELOW, typical + _FARTHEST_ABOVE)
        design = np.array(points), np.array(generations), np.array(noises)
        self._score, *self._limited = (ResponseSurface(*design, column) for column in logs.T)

    def _merit(self, figures: Figures) -> float:
        """The score's logarithm, with a penalty that grows smoothly as each target is passed."""
        beyond = _STEEPNESS * (self._logs(figures.limited) - self._logs(self._targets))
        capped = np.minimum(beyond, _LARGEST_EXPONENT)
        penalties = self._trade_offs / _STEEPNESS * np.exp(capped) * (1 + beyond - capped)
        # Serving nobody saves nearly everything, which a loose target's penalty would not outweigh.
        penalties[0] -= 2 * np.log1p(_FLOORS[0] - max(figures.limited[0] - self._targets[0], 0))
        return self._log_score(figures) + float(penalties[self._is_set].sum())

    def confirm(self, measure: Callable[[dict[str, float]], Figures]) -> Confirmed:
        """Return the cheapest settings that keep the margin, or else those that come nearest."""

        def confirmed(point: Reals) -> Confirmed:
            figures = measure(self._space.settings_at(point))
            self._trials.append(_Trial(point, figures, _CONFIRMING, 1 / TRIALS_IN_A_CONFIRMATION))
            upper = figures.limited + MARGIN * figures.errors
            beyond = self._logs(upper) - self._logs(self._targets)
            return Confirmed(point, figures, float(beyond[self._is_set].max(initial=-np.inf)))

        self._fit_models()
        radius = _LONGEST_MOVE
        first = self._proposal(self._centre, radius, _TRUST, self._logs(self._targets))
        rounds = [confirmed(first)]
        if not self._is_set.any():  # the defaults may be better than all that noise suggests
            rounds.append(confirmed(self._space.snapped(np.zeros_like(self._centre))))
        anchor = rounds[0]
        while self._is_set.any() and len(rounds) < MOST_CONFIRMATIONS:
            is_met = any(each.miss <= 0 for each in rounds)
            errors_inside = _AIM + _CAUTION * (0 if is_met else len(rounds) - 1)
            point = self._correction(anchor, radius, errors_inside)
            if any(np.allclose(point, each.point, atol=0.01) for each in rounds):
                break
            rounds.append(confirmed(point))
            if self._promise(rounds[-1]) < self._promise(anchor) + _AS_GOOD:
                anchor = rounds[-1]
            else:  # the models do not hold so far out
                radius /= 2
        return min(rounds, key=lambda each: (max(each.miss, 0.0), each.figures.score_w))

    def _promise(self, confirmed: Confirmed) -> float:
        """About the logarithm of its score, once it is moved just inside the targets."""
        beyond = self._logs(confirmed.figures.limited) - self._logs(self._targets)
        # Slack is worth a little less than the usual trade, and a miss costs more.
        trades = self._trade_offs * np.where(beyond > 0, 3 * beyond, np.expm1(beyond) / 3)
        return self._log_score(confirmed.figures) + float(trades[self._is_set].sum())

    def _correction(self, anchor: Confirmed, radius: float, errors_inside: float) -> Reals:
        """A proposal by the models, whose levels are set to those measured at `anchor`."""
        point, figures, miss = anchor
        self._fit_models()
        relative_errors = figures.errors / (figures.limited + _FLOORS)
        aims = self._logs(self._targets) - np.log1p(errors_inside * relative_errors)
        modelled = np.array([surface(point[None])[0] for surface in self._limited])
        limits = aims + modelled - self._logs(figures.limited)
        return self._proposal(point, radius, _TRUST_AFTER_A_MISS if miss > 0 else _TRUST, limits)

    def _proposal(self, anchor: Reals, radius: float, trust: float, limits: Reals) -> Reals:
        """The point near `anchor` of least modelled score, within `limits` on the logs."""

        def merit(columns: Reals) -> Reals:
            points = self._space.snapped(columns.T)
            total = self._score(points) + trust * ((points - anchor) ** 2).sum(1)
            for target in np.flatnonzero(self._is_set):
                total += _PENALTY * np.maximum(self._limited[target](points) - limits[target], 0)
            return total

        found = differential_evolution(
            merit,
            np.column_stack([anchor - radius, anchor + radius]),
            x0=anchor,
            popsize=8,
            maxiter=200,
            tol=0,
            atol=1e-4,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=self._seed,
        )
        return self._space.snapped(found.x)
