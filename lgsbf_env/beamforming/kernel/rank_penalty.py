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
    QUICKEST_PACE,
    STEADY_PACE,
    Layout,
    Problem,
    cap_index,
    dual_value,
    every_station,
    lay_out,
    real_zeros,
)
from lgsbf_env.beamforming.kernel.path import (
    RELAXED_BELOW,
    TOLERANCE,
    End,
    State,
    follow_path,
    is_good_enough,
    new_state,
)
from lgsbf_env.beamforming.kernel.reduction import reduce
from lgsbf_env.beamforming.kernel.rounding import Rounding, apply_block, lead
from lgsbf_env.jit import merged
from lgsbf_env.jit.lean import step

# The penalty is also a proximal term: the weaker it is, the further a round can move.
_WEAKEST = 0.2
_ROUNDS = 40
# These are empirical, and trade time for the quality of a local optimum.
_GROWTH = 1.5  # of the strength, in a round that leaves the rank above one
_NEGLIGIBLE_SHARE = 0.03  # of the tolerance: so much cost off x counts as rank one
# Of a round's start, by pace: where the strengths are new, and where only x has moved.
_COLD_SHARES = ((2e-3, 2e-3), (2e-3, 2e-3), (0.05, 2e-4))
_WIDE_GAP = 0.02
_NOTABLE_GAP = 0.005
_STARTS_WITHOUT_BEAMS = 16
_STARTS_FOR_A_WIDE_GAP = 8
_MANY_USERS = 64
_NEAR_CAP = 0.7
_ROUNDS_OF_HOPE = 4.0
# Factors on the strength, in turn: a firm pull keeps a start's character.
_FIRMNESS = (1.0, 5.0, 9.0)
_GOLDEN = 0.618  # keeps the phases' frequencies apart


@step
def _strengthen(
    problem: Problem,
    layout: Layout,
    metric: Complexes,
    signal: Complexes,
    work: Rounding,
    tolerated: float,
    strength: Reals,
) -> bool:
    """Raise the strength where X has more than `tolerated` cost off x. True if it has anywhere."""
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
    pulled = work.dual_leading
    for m in range(len(problem.sinr)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        by = 1.0 / apply_block(metric, work.leading, first, last, pulled)
        for i in range(first, last):
            for j in range(first, last):
                off_x = metric[i, j] - by * (pulled[i] * pulled[j].conjugate())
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
            strength[m] *= _FIRMNESS[(attempt - 1) % len(_FIRMNESS)]
            for j in range(last - 1, first - 1, -1):
                angle = 2.0 * math.pi * attempt * math.sqrt(2.0 + 3.0 * j + _GOLDEN * j * j)
                phase = complex(math.cos(angle), math.sin(angle))
                x[j] = phase * (1.0 / lower[j, j].real)
                for i in range(j + 1, last):
                    x[i] += lower[i, j] * phase


@step
def _attempts_worth(problem: Problem, gap: float) -> int:
    """The wider the relative gap, the more a better local optimum could save."""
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
def _is_hopeless(problem: Problem, attempt: int, behind: float, gained: float) -> bool:
    """Whether a further start gains too slowly to catch up with the best: descent only slows."""
    return problem.pace > STEADY_PACE and attempt > 0 and behind > _ROUNDS_OF_HOPE * gained


@step
def _price_near_caps(load: Reals, is_priced: Bools) -> None:
    for j in range(len(is_priced)):
        for kind in range(len(load)):
            is_priced[j] |= load[kind, j] > _NEAR_CAP


@step
def _price_pressed_caps(load: Reals, is_priced: Bools) -> bool:
    """If these beams break an unpriced cap, price every cap that they come near."""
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
    """From one rounding of the relaxed `signal`, whose multipliers are in `state`.

    Returns the least cost so far, and false if it gave up because more caps need a price.
    """
    reduction, point, work = state.reduction, state.point, state.rounding
    metric = reduction.metric
    tolerated = _NEGLIGIBLE_SHARE * problem.tolerance * floor
    strength = real_zeros(1, len(problem.sinr))[0]
    reduce(problem, layout, point.multipliers, reduction)
    lead(layout, metric, signal, work)
    _strengthen(problem, layout, metric, signal, work, tolerated, strength)
    if attempt:
        _randomise(layout, signal, attempt, strength, work.leading, reduction.factor)
    before = math.inf
    cold_anew, cold_again = _COLD_SHARES[problem.pace]
    cold = cold_anew
    for _ in range(_ROUNDS):
        _linearise(problem, layout, metric, work, strength, state.penalty)
        why, best, _, gap = follow_path(problem, layout, state, cold, 0.0, math.inf, best)
        if _price_pressed_caps(work.load, is_priced):
            return best, False
        value = dual_value(point.multipliers, len(problem.group))
        has_failed = not (gap < RELAXED_BELOW and value < 2.0 * ceiling(problem))
        if has_failed or is_good_enough(problem, best, floor):
            break
        lead(layout, metric, point.signal, work)
        raised = _strengthen(problem, layout, metric, point.signal, work, tolerated, strength)
        if raised and why != End.SERVED:
            before, cold = math.inf, cold_anew
        elif before - value < problem.tolerance * value or _is_hopeless(
            problem, attempt, value - best, before - value
        ):
            break
        else:
            before, cold = value, cold_again
    return best, True


@merged
def close_gap(
    problem: Problem, reached: State, floor: float, best: float, beams: Complexes
) -> float:
    """Descend from several roundings of the relaxed point. Returns the least cost found.

    A quick descent prices only the caps that it comes near, as each adds to every step.
    """
    users, stations = len(problem.group), len(problem.links)
    is_priced = every_station(problem, np.bool_(problem.pace == STEADY_PACE))
    relaxed = reached.point
    is_from_a_hope = len(relaxed.margins) == users
    if is_from_a_hope:
        _price_near_caps(reached.rounding.load, is_priced)
    for i in range(users, len(relaxed.margins)):
        is_priced[(i - users) % stations] |= 1.0 - relaxed.margins[i] > _NEAR_CAP
    attempt = 0
    while attempt < _attempts_worth(problem, best / floor - 1.0):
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
        if best == math.inf and has_ended and is_from_a_hope:  # it may be infeasible after all
            break
        may_hope = problem.pace == QUICKEST_PACE and not has_ended
        if best == math.inf and layout.priced < stations and not may_hope:  # then it is at the edge
            is_priced.fill(True)
        elif has_ended:
            attempt += 1
    return best
