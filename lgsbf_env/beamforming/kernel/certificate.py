"""Proofs: floors on the objective, checked on the full matrices and apart from the iteration."""

import math

from lgsbf_env.arrays import Reals
from lgsbf_env.beamforming.kernel.algebra import cholesky, squared
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, antenna_price, dual_value
from lgsbf_env.beamforming.kernel.reduction import Reduction, gather, sum_covariance
from lgsbf_env.jit.lean import inlined, step

# Taken off each diagonal entry, relative to the terms summed there, to outweigh rounding errors.
_ROUNDING = 4e-15
SHORT_OF_TARGET = 1.0 - 1e-12  # by more than rounding
ROUNDING_MARGIN = 1e-6  # relative; keeps a floor strictly above what it is to pass


@step
def ceiling(problem: Problem) -> float:
    """Return an upper bound on the cost of any point within the power limits (the first cap)."""
    total = 0.0
    for j in range(len(problem.links)):
        full_power_cost = 0.0
        for m in range(len(problem.sinr)):
            if problem.links[j, m]:
                full_power_cost = max(full_power_cost, problem.weight[j, m] / problem.cap[0, j, m])
        total += full_power_cost
    return total


@step
def out_of_reach(problem: Problem) -> bool:
    """True if some user misses its target even alone, with its stations at full power."""
    stations = len(problem.links)
    per_station = problem.channels.shape[1] // stations
    for k in range(len(problem.group)):
        m = problem.group[k]
        amplitude = 0.0
        for j in range(stations):
            if problem.links[j, m]:
                gain = 0.0
                for a in range(j * per_station, (j + 1) * per_station):
                    gain += squared(problem.channels[k, a])
                amplitude += math.sqrt(gain / problem.cap[0, j, m])
        if amplitude * amplitude < problem.sinr[m] * SHORT_OF_TARGET:
            return True
    return False


@inlined
def _has_positive_multiplier(problem: Problem, multipliers: Reals, m: int) -> bool:
    priced = False
    for k in range(len(problem.group)):
        priced |= problem.group[k] == m and multipliers[k] > 0.0
    return priced


@step
def proven_floor(
    problem: Problem, layout: Layout, multipliers: Reals, scale: float, work: Reduction
) -> float:
    """The dual value of scale * multipliers if every S_m is positive definite there, else 0.

    Scaling by less than 1 mixes the positive weights into S_m, which buys a margin.
    """
    for multiplier in multipliers:
        if not multiplier >= 0.0:  # weak duality holds for no others
            return 0.0
    matrix, conjugates = work.factor, work.conjugates
    sum_covariance(conjugates, multipliers, work.covariance, work.shared)
    for m in range(len(problem.sinr)):
        if not _has_positive_multiplier(
            problem, multipliers, m
        ):  # then S_m is a sum of positive terms
            continue
        size = layout.size[m]
        antenna = layout.antenna[m]
        gather(work.covariance, antenna, size, matrix)
        for a in range(size):
            j = layout.station[m, a]
            price = antenna_price(problem, layout, multipliers, j, m)
            matrix[a, a] = (matrix[a, a].real + price) * (1.0 - _ROUNDING)
            matrix[a, a] += problem.weight[j, m] * (1.0 / scale - 1.0)
        for k in range(len(problem.group)):
            if problem.group[k] == m:
                own = (1.0 + 1.0 / problem.sinr[m]) * multipliers[k]
                for a in range(size):
                    weighted = own * problem.channels[k, antenna[a]]
                    for b in range(a, size):
                        matrix[a, b] -= weighted * conjugates[k, antenna[b]]
        if not cholesky(matrix, size):
            return 0.0
    return max(0.0, scale * dual_value(multipliers, len(problem.group)))


@step
def refutes(problem: Problem, layout: Layout, multipliers: Reals, work: Reduction) -> bool:
    """Return whether `multipliers` prove that the users with a positive one are infeasible."""
    limit = ceiling(problem) * (1.0 + ROUNDING_MARGIN)
    scale = limit * (1.0 + ROUNDING_MARGIN) / dual_value(multipliers, len(problem.group))
    return 0.0 < scale < 1.0 and proven_floor(problem, layout, multipliers, scale, work) > limit
