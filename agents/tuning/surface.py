"""A smooth model of one figure over the options, which averages the noise of single trials away."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from lgsbf_env.arrays import Ints, Reals

_LENGTH = 2.0  # steps, over which one option's effect changes its slope
# Logarithms of the variances of the kernel's three parts, of a generation's luck, and of noise.
_FIRST_GUESS = (-2.0, -1.0, -2.0, -1.0, -2.0)
_LOG_VARIANCE_RANGE = (-9.0, 4.0)


class ResponseSurface:
    """Gaussian-process regression. The trials of a generation share their episodes' luck."""

    def __init__(self, points: Reals, generations: Ints, noises: Reals, values: Reals) -> None:
        """`noises` [trial] are the variances of `values`, up to a common factor."""
        self._points = points
        self._mean, self._scale = values.mean(), values.std() or 1.0
        standard = (values - self._mean) / self._scale
        is_together = generations[:, None] == generations
        parts = np.array([*self._kernels(points), is_together, np.diag(noises)])

        def factored(log_variances: Reals) -> tuple[Reals, bool]:
            return cho_factor(np.tensordot(np.exp(log_variances), parts, 1))

        def surprise(log_variances: Reals) -> float:
            factor = factored(log_variances)
            return standard @ cho_solve(factor, standard) / 2 + np.log(factor[0].diagonal()).sum()

        best = minimize(surprise, _FIRST_GUESS, bounds=[_LOG_VARIANCE_RANGE] * len(parts)).x
        self._variances = np.exp(best[:-2])
        self._weights = cho_solve(factored(best), standard)

    def _kernels(self, points: Reals) -> Reals:
        """[part, point, trial]: a slope for each option, a curve for each, and their interplay."""
        options = points.shape[1]
        squares = ((points[:, None] - self._points) / _LENGTH) ** 2 / 2
        centre = self._points.mean(0)
        slopes = (points - centre) @ (self._points - centre).T / options
        return np.array([slopes, np.exp(-squares).mean(2), np.exp(-squares.sum(2) / options**0.5)])

    def __call__(self, points: Reals) -> Reals:
        """[point], for `points` [point, option]."""
        covariances = np.tensordot(self._variances, self._kernels(points), 1)
        return self._mean + self._scale * (covariances @ self._weights)
