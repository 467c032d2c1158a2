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
    QUICK_SCHEDULE,
    QUICKEST_SCHEDULE,
    STEADY_SCHEDULE,
    Layout,
    Problem,
    dual_value,
    every_station,
    lay_out,
)
from lgsbf_env.beamforming.kernel.path import (
    RELAXED_BELOW,
    TOLERANCE,
    PathResult,
    State,
    StopReason,
    follow_path,
    is_good_enough,
    new_state,
)
from lgsbf_env.beamforming.kernel.rank_penalty import close_gap
from lgsbf_env.beamforming.kernel.starting import load_warm_start
from lgsbf_env.jit import merged
from lgsbf_env.jit.lean import step

# The attempts, in order. An uncapped attempt has no multipliers for the caps, which halves its
# time. Most answers reach no cap, and its beams are checked against the caps afterwards.
# A warm attempt counts only if it ends in a proof: a warm start must not choose the local optimum.
# The attempts after the cold one follow a failure, each with more damping.
_WARM_UNCAPPED, _WARM, _COLD_UNCAPPED, _COLD = range(4)
_ATTEMPTS = 6
_DAMPING_PER_RETRY = 0.2
_COLD_SHARE_AFTER_UNCAPPED = 0.02  # when starting from an uncapped point that broke a cap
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
def _verdict_for_floor(floor: float, limit: float) -> tuple[Verdict, float]:
    """Return the verdict and floor to report when `floor` exceeds the cutoff or `limit`.

    No feasible point costs more than `limit`, so a floor above it proves infeasibility.
    """
    if floor > limit:
        return Verdict.INFEASIBLE, math.inf
    return Verdict.CUT_OFF, floor


@step
def _caps_were_slack(problem: Problem, multipliers: Reals) -> bool:
    """Return whether the caps' multipliers are negligible in the warm start, if there is one."""
    users = len(problem.group)
    value = dual_value(multipliers[:users], users)
    return value - dual_value(multipliers, users) <= _SLACK_PRICES * value


@step
def _is_skipped(problem: Problem, attempt: int, is_warm: bool, were_slack: bool) -> bool:
    if attempt == _WARM_UNCAPPED:
        return problem.schedule == STEADY_SCHEDULE or not (is_warm and were_slack)
    if attempt == _COLD_UNCAPPED:
        # The quickest schedule never skips it, because it may choose the local optimum.
        return problem.schedule == STEADY_SCHEDULE or (
            problem.schedule == QUICK_SCHEDULE and is_warm
        )
    return attempt == _WARM and not is_warm


@step
def _uncapped_failed(problem: Problem, attempt: int, result: PathResult) -> bool:
    """Return whether an uncapped attempt left no answer, no proof and no point to descend from."""
    if (
        result.reason == StopReason.GAP_LEFT
        and attempt == _COLD_UNCAPPED
        and problem.schedule == QUICKEST_SCHEDULE
    ):
        return not result.gap < problem.tolerance
    return result.reason != StopReason.SERVED and result.reason != StopReason.FLOOR_PASSED


@step
def _fallback_floor(problem: Problem, layout: Layout, state: State, floor: float) -> float:
    """Return `floor`, or if it is 0, try to prove one with ever smaller multipliers."""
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
    stop_floor = min(limit, cutoff)
    is_warm, were_slack = multipliers[0] > 0.0, _caps_were_slack(problem, multipliers)
    best, floor = math.inf, 0.0
    has_descended = False
    uncapped_y, uncapped_leading = multipliers[:0], beams[0, :0]  # nothing yet
    for attempt in range(_ATTEMPTS):
        if _is_skipped(problem, attempt, is_warm, were_slack):
            continue
        is_uncapped = attempt in (_WARM_UNCAPPED, _COLD_UNCAPPED)
        layout = lay_out(problem, every_station(problem, np.bool_(not is_uncapped)), np.True_)
        # An uncapped attempt gets its own beams, so that its failure leaves the warm start intact.
        state = new_state(problem, layout, np.zeros_like(beams) if is_uncapped else beams)
        y = state.point.multipliers
        cold_share = 1.0
        if attempt <= _WARM:
            copy(multipliers[: len(y)], y)
            cold_share = load_warm_start(
                problem, layout, beams, multipliers, state.rounding.leading
            )
        elif attempt == _COLD and len(uncapped_y):
            copy(uncapped_y, y)
            copy(uncapped_leading, state.rounding.leading)
            cold_share = _COLD_SHARE_AFTER_UNCAPPED
        if attempt <= _COLD:
            state.beams.fill(0.0)
            best, floor = math.inf, 0.0
        damping = _DAMPING_PER_RETRY * max(0, attempt - _COLD)
        result = follow_path(problem, layout, state, cold_share, damping, stop_floor, best)
        if is_uncapped and _uncapped_failed(problem, attempt, result):
            if (
                attempt == _COLD_UNCAPPED
                and problem.schedule == QUICKEST_SCHEDULE
                and result.gap < RELAXED_BELOW
            ):
                uncapped_y, uncapped_leading = y, state.rounding.leading
            continue

        best = result.cost
        multipliers.fill(0.0)
        copy(y, multipliers)
        for m in range(len(beams)):
            copy(state.beams[m], beams[m])
        if problem.any_beams and best < math.inf:
            return Verdict.SERVED, result.floor
        floor = max(floor, _fallback_floor(problem, layout, state, result.floor))
        if floor > stop_floor:
            return _verdict_for_floor(floor, limit)
        if is_good_enough(problem, best, floor):
            return Verdict.SERVED, floor
        has_converged = attempt > _WARM and result.gap < problem.tolerance
        if not has_descended and (has_converged or attempt == _ATTEMPTS - 1):
            has_descended = not is_uncapped
            if floor > 0.0 and result.gap < RELAXED_BELOW:
                best = close_gap(problem, state, floor, best, beams)
            # Just past the edge of what can be served, a path can close its gap before the proof.
            if best < math.inf or problem.tolerance > TOLERANCE:
                break
    return Verdict.SERVED if best < math.inf else Verdict.UNDECIDED, floor
