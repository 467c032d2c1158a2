"""Starting points: an interior point, mixed with an earlier answer if there is one."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import add_to, factor_block, inner, real_times, squared
from lgsbf_env.beamforming.kernel.interior_point import Point
from lgsbf_env.beamforming.kernel.layout import QUICKEST_SCHEDULE, STEADY_SCHEDULE, Layout, Problem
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
_LEAST_COLD_SHARE = 1e-3
_MOST_COLD_SHARE = 0.5
_COLD_SHARE_PER_WORST_LOSS = 0.2
_LEAST_REMAINDER = 1e-9  # of a difference that is positive but for rounding
_LARGEST_SHIFT = 1e30  # only NaN keeps C + shift T from being positive by then


class _InitialMultipliers(NamedTuple):
    multiplier: float  # times the uplink power that a user needs
    sharing: float  # a group's users divide their multipliers by this power of their number
    cap_price: float  # times the users' mean multiplier


class _ColdStart(NamedTuple):
    """The factors that define one step schedule's cold starting point."""

    alone: _InitialMultipliers  # without interference
    refined: _InitialMultipliers  # after a round of power control; the steady schedule has none
    signal: float  # of the least covariance that would serve each user without interference
    shift: float  # of T over 1 + sinr; it is doubled until it makes C positive
    slack: float  # of that shift
    user_margin: float
    cap_margin: float


# By step schedule. The last two were tuned for the fewest steps, on networks at 0 to 10 dB.
_COLD_STARTS = (
    _ColdStart(
        _InitialMultipliers(2.0, 1.0, 1.0),
        _InitialMultipliers(2.0, 1.0, 1.0),
        1.0,
        0.5,
        2.0,
        1.0,
        1.0,
    ),
    _ColdStart(
        _InitialMultipliers(7.0, 0.85, 1.5),
        _InitialMultipliers(1.07, 0.65, 0.1),
        1.9,
        0.5,
        1.5,
        0.45,
        1.0,
    ),
    _ColdStart(
        _InitialMultipliers(35.0, 1.4, 0.5),
        _InitialMultipliers(0.9, 1.0, 1.0),
        0.05,
        0.2,
        1.4,
        0.1,
        1.2,
    ),
)
_POWER_ROUNDS = 3


@inlined
def _group_size(problem: Problem, m: int) -> float:
    count = 0.0
    for group in problem.group:
        count += group == m
    return count


@inlined
def _mmse_gain(layout: Layout, reduction: Reduction, m: int, k: int) -> float:
    """Return h_k^H R^-1 h_k, the gain of user k's MMSE beam on group m's antennas."""
    mmse_gain = 0.0
    for i in range(layout.rows[m, 0], layout.rows[m, 1]):
        for j in range(layout.rows[m, 0], layout.rows[m, 1]):
            mmse_gain += inner(layout.own[i, k], reduction.metric_inverse[i, j] * layout.own[j, k])
    return mmse_gain


@step
def _mix_multipliers(
    problem: Problem, layout: Layout, cold_share: float, rule: _InitialMultipliers, y: Reals
) -> None:
    """Blend `y` with multipliers that ignore interference, which get the weight `cold_share`."""
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        gain = 0.0
        for a in range(layout.size[m]):
            weight = problem.weight[layout.station[m, a], m]
            gain += squared(problem.channels[k, layout.antenna[m, a]]) / weight
        shared = gain * _group_size(problem, m) ** rule.sharing
        y[k] = (1.0 - cold_share) * y[k] + cold_share * rule.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = (1.0 - cold_share) * y[i] + cold_share * rule.cap_price * total / users


@step
def _refine_multipliers(
    problem: Problem, layout: Layout, reduction: Reduction, rule: _InitialMultipliers, y: Reals
) -> None:
    """Do one round of uplink power control: set each multiplier against the others' values."""
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        mmse_gain = _mmse_gain(layout, reduction, m, k)
        against_others = mmse_gain / max(1.0 - y[k] * mmse_gain, _LEAST_REMAINDER)
        shared = against_others * _group_size(problem, m) ** rule.sharing
        y[k] = rule.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = rule.cap_price * total / users


@inlined
def _control_powers(problem: Problem, layout: Layout, reduction: Reduction, powers: Reals) -> None:
    """Aim a beam R^-1 h_k at each user, and set `powers` by a few rounds of power control."""
    users = len(problem.group)
    leakage, sums = (
        reduction.by_atom,
        reduction.scratch,
    )  # [beam, user]; the interference, and a base
    for k, m in enumerate(problem.group):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        for column in range(0, users, LANES):
            leak = adjoint_sum(reduction.overlap, k, reduction.response, column, first, last)
            store(leakage, k, column, times(leak, leak))
        for other in range(users):
            if problem.group[other] == m:
                leakage[k, other] = 0.0
        mmse_gain = _mmse_gain(layout, reduction, m, k)
        sums[1, k] = powers[k] = problem.sinr[m] / (
            mmse_gain * mmse_gain * math.sqrt(_group_size(problem, m))
        )
    for _ in range(_POWER_ROUNDS):
        for column in range(0, users, LANES):
            total = splat(0.0)
            for k in range(users):
                total = multiply_add(splat(powers[k]), load(leakage, k, column), total)
            store(sums, 0, column, total)
        for k in range(users):
            powers[k] = sums[1, k].real * (1.0 + both_parts(sums[0, k]))


@inlined
def _add_mmse_beams(problem: Problem, layout: Layout, reduction: Reduction, point: Point) -> None:
    """Add a power-controlled MMSE beam for each user to the signal, and set the margins.

    That signal is nearly feasible, so the margins can start small, which saves a step.
    """
    users = len(problem.group)
    y, margins, signal, _ = point
    _control_powers(problem, layout, reduction, margins)
    mean = 0.0
    for k, m in enumerate(problem.group):
        mean += y[k] / users
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            along = real_times(margins[k], reduction.overlap[i, k])
            for j in range(layout.rows[m, 0], layout.rows[m, 1]):
                signal[i, j] += along * reduction.overlap[j, k].conjugate()
    rule = _COLD_STARTS[QUICKEST_SCHEDULE]
    for i in range(len(y)):
        margins[i] = rule.user_margin * math.sqrt(mean / y[i]) if i < users else rule.cap_margin


@step
def start(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    point: Point,
    leading: Complexes,
    penalty: Complexes,
    cold_share: float,
) -> bool:
    """Set `point` to a blend of the cold start and a warm one. False if a factorisation fails.

    The cold start has the weight `cold_share`. The warm one is the point's multipliers and the
    signals in `leading`.
    """
    y, margins, signal, slack = point
    users = len(problem.group)
    metric, inverse = reduction.metric, reduction.metric_inverse
    schedule = problem.schedule if cold_share == 1.0 else STEADY_SCHEDULE
    rule = _COLD_STARTS[schedule]
    _mix_multipliers(problem, layout, cold_share, rule.alone, y)
    if schedule > STEADY_SCHEDULE:
        if not factorise(problem, layout, y, np.False_, reduction):
            return False
        _refine_multipliers(problem, layout, reduction, rule.refined, y)
    if not reduce(problem, layout, y, reduction):
        return False
    add_to(reduction.constraint, 1.0, penalty, layout.blocks)
    for m in range(len(problem.sinr)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        sinr = problem.sinr[m]
        power = 0.0
        for k in range(users):
            if problem.group[k] == m:
                power = max(power, sinr / _mmse_gain(layout, reduction, m, k))
        shift = rule.shift * cold_share / (1.0 + sinr)
        while not factor_block(reduction.constraint, metric, shift, first, last, reduction.factor):
            shift *= 2.0
            if shift > _LARGEST_SHIFT:
                return False
        for i in range(first, last):
            for j in range(first, last):
                warm = real_times(1.0 - cold_share, leading[i]) * leading[j].conjugate()
                signal[i, j] = warm + real_times(cold_share * rule.signal * power, inverse[i, j])
                slack[i, j] = reduction.constraint[i, j] + real_times(
                    rule.slack * shift, metric[i, j]
                )
    if schedule == QUICKEST_SCHEDULE:
        _add_mmse_beams(problem, layout, reduction, point)
        return True
    for i in range(len(y)):
        margins[i] = 1.0 if i < users else -1.0
    add_gradient(problem, layout, reduction, signal, margins)
    for i in range(len(y)):
        least = rule.user_margin if i < users else rule.cap_margin
        margins[i] = (1.0 - cold_share) * max(0.0, -margins[i]) + cold_share * least
    return True


@step
def load_warm_start(
    problem: Problem, layout: Layout, beams: Complexes, multipliers: Reals, leading: Complexes
) -> float:
    """Project an earlier answer's beams into `leading`, and return the cold share to blend in.

    That share grows with the signal that users lose on the links which this problem lacks.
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
    return min(
        _MOST_COLD_SHARE, _LEAST_COLD_SHARE + lost / total + _COLD_SHARE_PER_WORST_LOSS * worst
    )
