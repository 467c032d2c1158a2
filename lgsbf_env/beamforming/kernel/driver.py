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
    follow_path,
    is_good_enough,
    new_state,
)
from lgsbf_env.beamforming.kernel.rank_penalty import close_gap
from lgsbf_env.beamforming.kernel.starting import adopt
from lgsbf_env.jit import merged
from lgsbf_env.jit.lean import step

# A warm attempt counts only if it ends in a proof: a warm start must not choose the local optimum.
# The attempts after the cold one follow a failure, each with more caution.
_WARM = 0
_COLD = 1
_ATTEMPTS = 4
_CAUTION_PER_RETRY = 0.2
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


@merged
def _without_caps(problem: Problem, enough: float, beams: Complexes, multipliers: Reals) -> Ending:
    """Most answers touch no cap, and a path that prices none takes half the time.

    If it settles nothing, the warm start is left as it was.
    """
    layout = lay_out(problem, every_station(problem, np.False_))
    state = new_state(problem, layout, np.zeros_like(beams))
    cold = 1.0
    if multipliers[0] > 0.0:
        copy(multipliers[: len(problem.group)], state.point.multipliers)
        cold = adopt(problem, layout, beams, multipliers, state.rounding.leading)
    ending = follow_path(problem, layout, state, cold, 0.0, enough, math.inf)
    if ending.why == End.SERVED or ending.why == End.FLOOR_PASSED:
        multipliers.fill(0.0)
        copy(state.point.multipliers, multipliers)
        for m in range(len(beams)):
            for a in range(beams.shape[1]):
                beams[m, a] = state.beams[m, a]
    return ending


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
    if problem.quick and _caps_were_slack(problem, multipliers):
        ending = _without_caps(problem, enough, beams, multipliers)
        if ending.why == End.FLOOR_PASSED:
            return _passed(ending.floor, limit)
        if ending.why == End.SERVED:
            return Verdict.SERVED, ending.floor

    layout = lay_out(problem, every_station(problem, np.True_))
    state = new_state(problem, layout, beams)
    reduction, point, work = state.reduction, state.point, state.rounding
    best = math.inf
    floor = 0.0
    has_descended = False
    for attempt in range(_WARM if multipliers[0] > 0.0 else _COLD, _ATTEMPTS):
        cold = 1.0
        if attempt == _WARM:
            copy(multipliers, point.multipliers)
            cold = adopt(problem, layout, beams, multipliers, work.leading)
        else:
            point.multipliers.fill(0.0)
            work.leading.fill(0.0)
        if attempt <= _COLD:
            beams.fill(0.0)
            best = math.inf
            floor = 0.0
        caution = _CAUTION_PER_RETRY * max(0, attempt - _COLD)
        _, best, proven, gap = follow_path(problem, layout, state, cold, caution, enough, best)
        copy(point.multipliers, multipliers)
        if problem.any_beams and best < math.inf:
            return Verdict.SERVED, proven
        margin = _LEAST_SHRINKING
        while proven == 0.0 and margin < _MOST_SHRINKING:
            proven = proven_floor(problem, layout, multipliers, 1.0 - margin, reduction)
            margin *= 10.0
        floor = max(floor, proven)
        if floor > enough:
            return _passed(floor, limit)
        if is_good_enough(problem, best, floor):
            return Verdict.SERVED, floor
        has_converged = attempt != _WARM and gap < problem.tolerance
        if not has_descended and (has_converged or attempt == _ATTEMPTS - 1):
            has_descended = True
            if floor > 0.0 and gap < RELAXED_BELOW:
                best = close_gap(problem, point, floor, best, beams)
            # Just past the edge of what can be served, a path can close its gap before the proof.
            if best < math.inf or problem.tolerance > TOLERANCE:
                break
    return Verdict.SERVED if best < math.inf else Verdict.UNDECIDED, floor
