"""The whole solve: the relaxation, its proof, and local descent where it leaves a gap."""

import math
from enum import IntEnum

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import copy
from lgsbf_env.beamforming.kernel.certificate import (
    ROUNDING_MARGIN,
    ceiling,
    out_of_reach,
    proven_floor,
)
from lgsbf_env.beamforming.kernel.layout import (
    QUICK_PACE,
    QUICKEST_PACE,
    STEADY_PACE,
    Layout,
    Problem,
    dual_value,
    every_station,
    lay_out,
)
from lgsbf_env.beamforming.kernel.path import (
    RELAXED_BELOW,
    TOLERANCE,
    End,
    Ending,
    State,
    follow_path,
    is_good_enough,
    new_state,
)
from lgsbf_env.beamforming.kernel.rank_penalty import close_gap
from lgsbf_env.beamforming.kernel.starting import adopt
from lgsbf_env.jit import merged
from lgsbf_env.jit.lean import step

# A hope is a path that prices no cap. Most answers touch none, and it takes half the time.
# A warm attempt counts only if it ends in a proof: a warm start must not choose the local optimum.
# The attempts after the cold one follow a failure, each with more caution.
_WARM_HOPE, _WARM, _HOPE, _COLD = range(4)
_ATTEMPTS = 6
_CAUTION_PER_RETRY = 0.2
_COLD_AFTER_A_HOPE = 0.02  # of the start, where that got as far as beams which broke a cap
# Where the path left no proof, the multipliers are shrunk by ten times more until they give one.
_LEAST_SHRINKING = 1e-7
_MOST_SHRINKING = 0.5
_SLACK_PRICES = 0.02  # of the users' multipliers; a slack cap's price is only the barrier's residue


class Verdict(IntEnum):
    SERVED = 0
    INFEASIBLE = 1  # proven, so the floor is infinite
    CUT_OFF = 2  # the floor passed the cutoff
    UNDECIDED = 3


@step
def _passed(floor: float, limit: float) -> tuple[Verdict, float]:
    """For a floor above the cutoff, or above the `limit` that any answer keeps."""
    if floor > limit:
        return Verdict.INFEASIBLE, math.inf
    return Verdict.CUT_OFF, floor


@step
def _caps_were_slack(problem: Problem, multipliers: Reals) -> bool:
    """In the warm start, if there is one."""
    users = len(problem.group)
    value = dual_value(multipliers[:users], users)
    return value - dual_value(multipliers, users) <= _SLACK_PRICES * value


@step
def _is_skipped(problem: Problem, attempt: int, is_warm: bool, were_slack: bool) -> bool:
    if attempt == _WARM_HOPE:
        return problem.pace == STEADY_PACE or not (is_warm and were_slack)
    if attempt == _HOPE:  # at the quickest pace it may choose the local optimum, so it always runs
        return problem.pace == STEADY_PACE or (problem.pace == QUICK_PACE and is_warm)
    return attempt == _WARM and not is_warm


@step
def _is_dashed(problem: Problem, attempt: int, ending: Ending) -> bool:
    """Whether a hope has settled nothing, and has left no relaxed point to descend from."""
    if ending.why == End.GAP_LEFT and attempt == _HOPE and problem.pace == QUICKEST_PACE:
        return not ending.gap < problem.tolerance
    return ending.why != End.SERVED and ending.why != End.FLOOR_PASSED


@step
def _some_floor(problem: Problem, layout: Layout, state: State, floor: float) -> float:
    margin = _LEAST_SHRINKING
    while floor == 0.0 and margin < _MOST_SHRINKING:
        floor = proven_floor(problem, layout, state.point.multipliers, 1 - margin, state.reduction)
        margin *= 10.0
    return floor


@merged
def minimise(
    problem: Problem, cutoff: float, beams: Complexes, multipliers: Reals
) -> tuple[Verdict, float]:
    """Solve the problem that `layout` states, or stop at a floor above `cutoff`.

    `beams` [group, antenna] and `multipliers` come in as a warm start, or as zeros, and go out
    as the answer. Returns the verdict and a proven floor.
    """
    if out_of_reach(problem):
        return Verdict.INFEASIBLE, math.inf
    limit = ceiling(problem) * (1.0 + ROUNDING_MARGIN)
    enough = min(limit, cutoff)
    is_warm, were_slack = multipliers[0] > 0.0, _caps_were_slack(problem, multipliers)
    best, floor = math.inf, 0.0
    has_descended = False
    hoped, hoped_leading = multipliers[:0], beams[0, :0]  # nothing yet
    for attempt in range(_ATTEMPTS):
        if _is_skipped(problem, attempt, is_warm, were_slack):
            continue
        is_hope = attempt in (_WARM_HOPE, _HOPE)
        layout = lay_out(problem, every_station(problem, np.bool_(not is_hope)), np.True_)
        # A hope that is dashed leaves the warm start as it was.
        state = new_state(problem, layout, np.zeros_like(beams) if is_hope else beams)
        y = state.point.multipliers
        cold = 1.0
        if attempt <= _WARM:
            copy(multipliers[: len(y)], y)
            cold = adopt(problem, layout, beams, multipliers, state.rounding.leading)
        elif attempt == _COLD and len(hoped):
            copy(hoped, y)
            copy(hoped_leading, state.rounding.leading)
            cold = _COLD_AFTER_A_HOPE
        if attempt <= _COLD:
            state.beams.fill(0.0)
            best, floor = math.inf, 0.0
        caution = _CAUTION_PER_RETRY * max(0, attempt - _COLD)
        ending = follow_path(problem, layout, state, cold, caution, enough, best)
        if is_hope and _is_dashed(problem, attempt, ending):
            if attempt == _HOPE and problem.pace == QUICKEST_PACE and ending.gap < RELAXED_BELOW:
                hoped, hoped_leading = y, state.rounding.leading
            continue

        best = ending.cost
        multipliers.fill(0.0)
        copy(y, multipliers)
        for m in range(len(beams)):
            copy(state.beams[m], beams[m])
        if problem.any_beams and best < math.inf:
            return Verdict.SERVED, ending.floor
        floor = max(floor, _some_floor(problem, layout, state, ending.floor))
        if floor > enough:
            return _passed(floor, limit)
        if is_good_enough(problem, best, floor):
            return Verdict.SERVED, floor
        has_converged = attempt > _WARM and ending.gap < problem.tolerance
        if not has_descended and (has_converged or attempt == _ATTEMPTS - 1):
            has_descended = not is_hope
            if floor > 0.0 and ending.gap < RELAXED_BELOW:
                best = close_gap(problem, state, floor, best, beams)
            # Just past the edge of what can be served, a path can close its gap before the proof.
            if best < math.inf or problem.tolerance > TOLERANCE:
                break
    return Verdict.SERVED if best < math.inf else Verdict.UNDECIDED, floor
