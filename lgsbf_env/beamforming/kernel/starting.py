"""Starting points: an interior point, mixed with an earlier answer if there is one."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import add_to, factor_block, inner, squared, weighed
from lgsbf_env.beamforming.kernel.interior_point import Point
from lgsbf_env.beamforming.kernel.layout import QUICKEST_PACE, STEADY_PACE, Layout, Problem
from lgsbf_env.beamforming.kernel.reduction import (
    Reduction,
    add_gradient,
    both_parts,
    factorise,
    reduce,
)
from lgsbf_env.jit.lanes import LANES, adjoint_sum, load, multiply_add, splat, store, times
from lgsbf_env.jit.lean import inlined, step

# A warm start is mixed with some cold start, to keep it off the boundary. These are empirical.
_LEAST_COLD = 1e-3
_MOST_COLD = 0.5
_COLD_PER_WORST_LOSS = 0.2
_LEAST_REMAINDER = 1e-9  # of a difference that is positive but for rounding
_HOPELESS_SHIFT = 1e30  # only NaN keeps C + shift T from being positive by then


class _Prices(NamedTuple):
    multiplier: float  # in multiples of what a user would need
    sharing: float  # a group's users divide their multipliers by this power of their number
    cap_price: float  # of the users' mean multiplier


class _Cold(NamedTuple):
    alone: _Prices  # without interference
    refined: _Prices  # after one round of the uplink's fixed point, unless the pace is steady
    signal: float  # of the least covariance that would serve each user without interference
    shift: float  # of T over 1 + sinr; it is doubled until it makes C positive
    slack: float  # of that shift
    user_margin: float
    cap_margin: float


# By pace. The last two were found by search on the number of steps, for networks at 0 to 10 dB.
_COLDS = (
    _Cold(_Prices(2.0, 1.0, 1.0), _Prices(2.0, 1.0, 1.0), 1.0, 0.5, 2.0, 1.0, 1.0),
    _Cold(_Prices(7.0, 0.85, 1.5), _Prices(1.07, 0.65, 0.1), 1.9, 0.5, 1.5, 0.45, 1.0),
    _Cold(_Prices(35.0, 1.4, 0.5), _Prices(0.9, 1.0, 1.0), 0.05, 0.2, 1.4, 0.1, 1.2),
)
_POWER_ROUNDS = 3


@inlined
def _sharers(problem: Problem, m: int) -> float:
    count = 0.0
    for group in problem.group:
        count += group == m
    return count


@inlined
def _heard(layout: Layout, reduction: Reduction, m: int, k: int) -> float:
    """h_k^H R^-1 h_k."""
    heard = 0.0
    for i in range(layout.rows[m, 0], layout.rows[m, 1]):
        for j in range(layout.rows[m, 0], layout.rows[m, 1]):
            heard += inner(layout.own[i, k], reduction.metric_inverse[i, j] * layout.own[j, k])
    return heard


@step
def _mix_multipliers(problem: Problem, layout: Layout, cold: float, by: _Prices, y: Reals) -> None:
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        gain = 0.0
        for a in range(layout.size[m]):
            weight = problem.weight[layout.station[m, a], m]
            gain += squared(problem.channels[k, layout.antenna[m, a]]) / weight
        shared = gain * _sharers(problem, m) ** by.sharing
        y[k] = (1.0 - cold) * y[k] + cold * by.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = (1.0 - cold) * y[i] + cold * by.cap_price * total / users


@step
def _refine_multipliers(
    problem: Problem, layout: Layout, reduction: Reduction, by: _Prices, y: Reals
) -> None:
    """What each user would need against the others' present multipliers."""
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        heard = _heard(layout, reduction, m, k)
        against_others = heard / max(1.0 - y[k] * heard, _LEAST_REMAINDER)
        shared = against_others * _sharers(problem, m) ** by.sharing
        y[k] = by.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = by.cap_price * total / users


@inlined
def _control_powers(problem: Problem, layout: Layout, reduction: Reduction, powers: Reals) -> None:
    """Aim a beam R^-1 h_k at each user, and give it the power to outdo the other groups' beams."""
    users = len(problem.group)
    leaks, sums = reduction.by_atom, reduction.scratch  # [beam, user]; the interference, and a base
    for k, m in enumerate(problem.group):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        for column in range(0, users, LANES):
            leak = adjoint_sum(reduction.overlap, k, reduction.response, column, first, last)
            store(leaks, k, column, times(leak, leak))
        for other in range(users):
            if problem.group[other] == m:
                leaks[k, other] = 0.0
        heard = _heard(layout, reduction, m, k)
        sums[1, k] = powers[k] = problem.sinr[m] / (heard * heard * math.sqrt(_sharers(problem, m)))
    for _ in range(_POWER_ROUNDS):
        for column in range(0, users, LANES):
            total = splat(0.0)
            for k in range(users):
                total = multiply_add(splat(powers[k]), load(leaks, k, column), total)
            store(sums, 0, column, total)
        for k in range(users):
            powers[k] = sums[1, k].real * (1.0 + both_parts(sums[0, k]))


@inlined
def _add_aimed_beams(problem: Problem, layout: Layout, reduction: Reduction, point: Point) -> None:
    """With a signal that is nearly feasible, the margins can start small. That saves a step."""
    users = len(problem.group)
    y, margins, signal, _ = point
    _control_powers(problem, layout, reduction, margins)
    mean = 0.0
    for k, m in enumerate(problem.group):
        mean += y[k] / users
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            along = weighed(margins[k], reduction.overlap[i, k])
            for j in range(layout.rows[m, 0], layout.rows[m, 1]):
                signal[i, j] += along * reduction.overlap[j, k].conjugate()
    by = _COLDS[QUICKEST_PACE]
    for i in range(len(y)):
        margins[i] = by.user_margin * math.sqrt(mean / y[i]) if i < users else by.cap_margin


@step
def start(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    point: Point,
    leading: Complexes,
    penalty: Complexes,
    cold: float,
) -> bool:
    """Set `point` to `cold` parts cold start, and the rest its own multipliers and `leading`."""
    y, margins, signal, slack = point
    users = len(problem.group)
    metric, inverse = reduction.metric, reduction.metric_inverse
    pace = problem.pace if cold == 1.0 else STEADY_PACE
    by = _COLDS[pace]
    _mix_multipliers(problem, layout, cold, by.alone, y)
    if pace > STEADY_PACE:
        if not factorise(problem, layout, y, np.False_, reduction):
            return False
        _refine_multipliers(problem, layout, reduction, by.refined, y)
    if not reduce(problem, layout, y, reduction):
        return False
    add_to(reduction.constraint, 1.0, penalty, layout.blocks)
    for m in range(len(problem.sinr)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        sinr = problem.sinr[m]
        power = 0.0
        for k in range(users):
            if problem.group[k] == m:
                power = max(power, sinr / _heard(layout, reduction, m, k))
        shift = by.shift * cold / (1.0 + sinr)
        while not factor_block(reduction.constraint, metric, shift, first, last, reduction.factor):
            shift *= 2.0
            if shift > _HOPELESS_SHIFT:
                return False
        for i in range(first, last):
            for j in range(first, last):
                warm = weighed(1.0 - cold, leading[i]) * leading[j].conjugate()
                signal[i, j] = warm + weighed(cold * by.signal * power, inverse[i, j])
                slack[i, j] = reduction.constraint[i, j] + weighed(by.slack * shift, metric[i, j])
    if pace == QUICKEST_PACE:
        _add_aimed_beams(problem, layout, reduction, point)
        return True
    for i in range(len(y)):
        margins[i] = 1.0 if i < users else -1.0
    add_gradient(problem, layout, reduction, signal, margins)
    for i in range(len(y)):
        least = by.user_margin if i < users else by.cap_margin
        margins[i] = (1.0 - cold) * max(0.0, -margins[i]) + cold * least
    return True


@step
def adopt(
    problem: Problem, layout: Layout, beams: Complexes, multipliers: Reals, leading: Complexes
) -> float:
    """Read an earlier answer's signals into `leading`. Returns how much cold start they need.

    That grows with the share of their signal that users lose on the links now missing.
    """
    for m in range(len(problem.sinr)):
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            leading[i] = 0.0
            for a in range(layout.size[m]):
                leading[i] += layout.basis[a, i].conjugate() * beams[m, layout.antenna[m, a]]
    lost = total = worst = 0.0
    for k in range(len(problem.group)):
        m = problem.group[k]
        before = 0j
        now = 0j
        for a in range(problem.channels.shape[1]):
            before += problem.channels[k, a].conjugate() * beams[m, a]
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            now += layout.own[i, k].conjugate() * leading[i]
        share = min(1.0, abs(1.0 - squared(now) / (squared(before) + 1e-300)))
        lost += multipliers[k] * share
        total += multipliers[k]
        worst = max(worst, share)
    return min(_MOST_COLD, _LEAST_COLD + lost / total + _COLD_PER_WORST_LOSS * worst)
