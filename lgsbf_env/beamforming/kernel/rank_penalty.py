"""The convex-concave procedure, for groups whose relaxed signal covariance has rank above one.

tr(T X) minus its largest eigenvalue is concave, and zero only at rank one. Linearised at x it is

    <penalty, X>,    penalty = strength (T - T x x^H T / x^H T x) / (1 + sinr),

which adds a constant to C. So each round is the relaxation again, warm-started. The constraints do
not change, so no round is infeasible and no feasible start is needed.
"""

import math

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import copy, factor_block, inner
from lgsbf_env.beamforming.kernel.certificate import ceiling
from lgsbf_env.beamforming.kernel.layout import (
    QUICKEST_SCHEDULE,
    STEADY_SCHEDULE,
    Layout,
    Problem,
    cap_index,
    dual_value,
    every_station,
    lay_out,
)
from lgsbf_env.beamforming.kernel.path import (
    RELAXED_BELOW,
    TOLERANCE,
    State,
    StopReason,
    follow_path,
    is_good_enough,
    new_state,
)
from lgsbf_env.beamforming.kernel.reduction import reduce
from lgsbf_env.beamforming.kernel.rounding import Rounding, apply_block, leading_eigenvectors
from lgsbf_env.beamforming.kernel.workspace import real_zeros
from lgsbf_env.jit import merged
from lgsbf_env.jit.lean import step

# The penalty is also a proximal term: the weaker it is, the further a round can move.
_WEAKEST = 0.2
_ROUNDS = 40
# These are empirical, and trade time for the quality of a local optimum.
_GROWTH = 1.5  # of the strength, in a round that leaves the rank above one
_NEGLIGIBLE_SHARE = 0.03  # of the tolerance: so much cost off x counts as rank one
# A round's cold share, by step schedule: after the strengths changed, and after only x moved.
_COLD_SHARES = ((2e-3, 2e-3), (2e-3, 2e-3), (0.05, 2e-4))
_WIDE_GAP = 0.02
_NOTABLE_GAP = 0.005
_STARTS_WITHOUT_BEAMS = 16
_STARTS_FOR_A_WIDE_GAP = 8
_MANY_USERS = 64
_NEAR_CAP = 0.7
_CATCH_UP_ROUNDS = 4.0
# Random starts take these in turn. A stronger penalty keeps the descent nearer to its start.
_STRENGTH_FACTORS = (1.0, 5.0, 9.0)
_GOLDEN = 0.618  # keeps the phases' frequencies apart


@step
def _raise_penalty(
    problem: Problem,
    layout: Layout,
    metric: Complexes,
    signal: Complexes,
    work: Rounding,
    tolerated: float,
    strength: Reals,
) -> bool:
    """Raise the strength of each group whose X costs over `tolerated` off x. True if any rose."""
    raised = False
    for m in range(len(problem.sinr)):
        first = layout.rows[m, 0]
        last = layout.rows[m, 1]
        whole = 0.0
        for i in range(first, last):
            for j in range(first, last):
                whole += inner(metric[i, j], signal[i, j])
        rest = whole - apply_block(metric, work.leading, first, last, work.dual_leading)
        if rest * max(strength[m], _WEAKEST) > tolerated * (1.0 + problem.sinr[m]):
            strength[m] = max(_WEAKEST, _GROWTH * strength[m])
            raised = True
    return raised


@step
def _linearise(
    problem: Problem,
    layout: Layout,
    metric: Complexes,
    work: Rounding,
    strength: Reals,
    penalty: Complexes,
) -> None:
    """Write the rank penalty, linearised at x = `work.leading`, into `penalty`."""
    metric_x = work.dual_leading
    for m in range(len(problem.sinr)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        by = 1.0 / apply_block(metric, work.leading, first, last, metric_x)
        for i in range(first, last):
            for j in range(first, last):
                off_x = metric[i, j] - by * (metric_x[i] * metric_x[j].conjugate())
                penalty[i, j] = strength[m] / (1.0 + problem.sinr[m]) * off_x


@step
def _randomise(
    layout: Layout, signal: Complexes, attempt: int, strength: Reals, x: Complexes, lower: Complexes
) -> None:
    """For the penalised groups, draw x with covariance X: its Cholesky factor times phases.

    The phases are a fixed, evenly spread sequence, so that a solve needs no random state.
    """
    for m in range(len(layout.rows)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        if strength[m] > 0.0 and factor_block(signal, signal, 0.0, first, last, lower):
            strength[m] *= _STRENGTH_FACTORS[(attempt - 1) % len(_STRENGTH_FACTORS)]
            for j in range(last - 1, first - 1, -1):
                angle = 2.0 * math.pi * attempt * math.sqrt(2.0 + 3.0 * j + _GOLDEN * j * j)
                phase = complex(math.cos(angle), math.sin(angle))
                x[j] = phase * (1.0 / lower[j, j].real)
                for i in range(j + 1, last):
                    x[i] += lower[i, j] * phase


@step
def _number_of_starts(problem: Problem, gap: float) -> int:
    """Return how many starts to try: a wider relative `gap` leaves more to save, and gets more."""
    if problem.tolerance > TOLERANCE:
        return 1
    if gap == math.inf:
        return _STARTS_WITHOUT_BEAMS
    if len(problem.group) > _MANY_USERS:  # a fresh start is slow, and seldom better in every group
        return 2 if gap > _WIDE_GAP else 1
    if gap > _WIDE_GAP:
        return _STARTS_FOR_A_WIDE_GAP
    return 2 if gap > _NOTABLE_GAP else 1


@step
def _cannot_catch_up(problem: Problem, attempt: int, behind: float, gained: float) -> bool:
    """Return whether a later start, `behind` the best cost, improves too slowly to reach it.

    `gained` is its last round's improvement. Later rounds are taken to gain no more than that.
    """
    return problem.schedule > STEADY_SCHEDULE and attempt > 0 and behind > _CATCH_UP_ROUNDS * gained


@step
def _price_near_caps(load: Reals, is_priced: Bools) -> None:
    for j in range(len(is_priced)):
        for kind in range(len(load)):
            is_priced[j] |= load[kind, j] > _NEAR_CAP


@step
def _price_broken_caps(load: Reals, is_priced: Bools) -> bool:
    """Return whether `load` breaks an unpriced cap. If so, price every cap that it comes near."""
    is_broken = False
    for j in range(len(is_priced)):
        for kind in range(len(load)):
            is_broken |= load[kind, j] > 1.0 and not is_priced[j]
    if is_broken:
        _price_near_caps(load, is_priced)
    return is_broken


@merged
def _descend(
    problem: Problem,
    layout: Layout,
    state: State,
    signal: Complexes,
    attempt: int,
    floor: float,
    best: float,
    is_priced: Bools,
) -> tuple[float, bool]:
    """Run the convex-concave procedure from one rounding of the relaxed `signal`.

    `state` holds the relaxed multipliers. Returns the least cost so far, and false if it gave up
    because more caps need a price.
    """
    reduction, point, work = state.reduction, state.point, state.rounding
    metric = reduction.metric
    tolerated = _NEGLIGIBLE_SHARE * problem.tolerance * floor
    strength = real_zeros(problem.workspace, 1, len(problem.sinr))[0]
    reduce(problem, layout, point.multipliers, reduction)
    leading_eigenvectors(layout, metric, signal, work)
    _raise_penalty(problem, layout, metric, signal, work, tolerated, strength)
    if attempt:
        _randomise(layout, signal, attempt, strength, work.leading, reduction.factor)
    before = math.inf
    cold_anew, cold_again = _COLD_SHARES[problem.schedule]
    cold_share = cold_anew
    for _ in range(_ROUNDS):
        _linearise(problem, layout, metric, work, strength, state.penalty)
        reason, best, _, gap = follow_path(problem, layout, state, cold_share, 0.0, math.inf, best)
        if _price_broken_caps(work.load, is_priced):
            return best, False
        value = dual_value(point.multipliers, len(problem.group))
        has_failed = not (gap < RELAXED_BELOW and value < 2.0 * ceiling(problem))
        if has_failed or is_good_enough(problem, best, floor):
            break
        leading_eigenvectors(layout, metric, point.signal, work)
        raised = _raise_penalty(problem, layout, metric, point.signal, work, tolerated, strength)
        if raised and reason != StopReason.SERVED:
            before, cold_share = math.inf, cold_anew
        elif before - value < problem.tolerance * value or _cannot_catch_up(
            problem, attempt, value - best, before - value
        ):
            break
        else:
            before, cold_share = value, cold_again
    return best, True


@merged
def close_gap(
    problem: Problem, reached: State, floor: float, best: float, beams: Complexes
) -> float:
    """Descend from several roundings of the relaxed point. Returns the least cost found.

    The quick schedules price only the caps that the beams come near, as each slows every step.
    """
    users, stations = len(problem.group), len(problem.links)
    is_priced = every_station(problem, np.bool_(problem.schedule == STEADY_SCHEDULE))
    relaxed = reached.point
    is_from_uncapped = len(relaxed.margins) == users
    if is_from_uncapped:
        _price_near_caps(reached.rounding.load, is_priced)
    for i in range(users, len(relaxed.margins)):
        is_priced[(i - users) % stations] |= 1.0 - relaxed.margins[i] > _NEAR_CAP
    attempt = 0
    while attempt < _number_of_starts(problem, best / floor - 1.0):
        layout = lay_out(problem, is_priced, np.True_)
        state = new_state(problem, layout, beams)
        multipliers = state.point.multipliers
        copy(relaxed.multipliers[:users], multipliers)
        for i in range(users, len(relaxed.multipliers)):
            kind, j = divmod(i - users, stations)
            if is_priced[j]:
                multipliers[cap_index(problem, layout, kind, j)] = relaxed.multipliers[i]
        best, has_ended = _descend(
            problem, layout, state, relaxed.signal, attempt, floor, best, is_priced
        )
        if is_good_enough(problem, best, floor):
            break
        if best == math.inf and has_ended and is_from_uncapped:  # it may be infeasible after all
            break
        may_retry = problem.schedule == QUICKEST_SCHEDULE and not has_ended
        if best == math.inf and layout.priced < stations and not may_retry:
            # The problem is barely feasible, if at all, so any cap may bind.
            is_priced.fill(True)
        elif has_ended:
            attempt += 1
    return best
