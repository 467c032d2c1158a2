"""Follow the central path until there is an answer, a proof, or no more progress."""

import math
from enum import IntEnum
from typing import NamedTuple

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import add_to, is_positive
from lgsbf_env.beamforming.kernel.certificate import ROUNDING_MARGIN, proven_floor
from lgsbf_env.beamforming.kernel.interior_point import (
    Newton,
    Point,
    advance,
    gap_after,
    new_newton,
    new_point,
)
from lgsbf_env.beamforming.kernel.layout import (
    QUICKEST_SCHEDULE,
    Layout,
    Problem,
    dual_value,
)
from lgsbf_env.beamforming.kernel.reduction import Reduction, new_reduction, reduce
from lgsbf_env.beamforming.kernel.rounding import (
    Rounding,
    add_missing_signal,
    leading_eigenvectors,
    new_rounding,
    try_beams,
)
from lgsbf_env.beamforming.kernel.starting import start
from lgsbf_env.beamforming.kernel.workspace import complex_zeros
from lgsbf_env.jit.lean import allocating, inlined, step

TOLERANCE = 1e-4  # that `solve` promises; a problem with a wider one is called rough
_ACCEPTED = 2.0  # tolerances above the floor, where the proof is of an earlier point
RELAXED_BELOW = 1e-2  # a relative gap at which the relaxed point is good enough to descend from

# The tolerance is shared out: the beams may be this much of it above the dual value, and the proof
# may shrink the multipliers by this much. Together they stay just below the whole.
_BEAMS_SHARE = 0.8
_PROOF_SHARE = 0.19
# Aiming inside the caps costs their prices times the reserve; that may take this much of it.
_RESERVE_SHARE = 0.1
_LARGEST_RESERVE = 1e-3

_ROUND_WITHIN = 3.0  # tolerances: rounding is tried there at the latest
# The gaps, in tolerances, at which the iteration stops: usually, and while it still seeks beams.
_CLOSED = 1e-2
_EXHAUSTED = 1e-5

# The rest are empirical. They change how soon an answer comes, and never what is proven.
# A path that needs more steps has broken down. A damped one takes shorter steps.
_MOST_STEPS = 60
_MORE_STEPS_PER_DAMPING = 300
_LONGEST_FRACTION = 0.999
# Multipliers that are shrunk this far are often feasible even where C itself is not yet positive.
_TRY_PROOF_BELOW = 0.7


class _StepRule(NamedTuple):
    """The interior-point parameters of one step schedule."""

    round_below: float  # the relative duality gap at which rounding is first tried
    # A step goes this share of the way to the boundary, or else 1 - `backoff` times the gap.
    shortest_fraction: float
    backoff: float
    # Mehrotra's centring is a r + b r^2, where the predictor leaves the share r of the gap.
    centring: tuple[float, float]  # a, b
    # A cap probably binds once a user's multiplier is this many times a station's full-power cost.
    binding_ratio: float


_STEP_RULES = (  # by step schedule
    _StepRule(2e-3, 0.9, 1.0, (0.0, 1.0), 2.0),
    _StepRule(2e-3, 0.95, 1.0, (0.0, 1.0), 2.0),
    _StepRule(0.0, 0.95, 0.4, (0.34, 0.0), 5.0),
)


class StopReason(IntEnum):
    """Why `follow_path` stopped."""

    SERVED = 0  # by beams as good as were asked for
    FLOOR_PASSED = 1
    CAPS_MAY_BIND = 2  # on a path that has no multipliers for them
    GAP_LEFT = 3
    BROKE_DOWN = 4


class PathResult(NamedTuple):
    reason: StopReason
    cost: float  # the least so far, which is infinite without beams
    floor: float  # proven, if only the trivial 0
    gap: float  # relative, between the primal and the dual point


class State(NamedTuple):
    reduction: Reduction
    point: Point
    newton: Newton
    rounding: Rounding
    penalty: Complexes  # see `rank_penalty`; zero for the relaxation itself
    beams: Complexes  # [group, antenna]: the best found


@allocating
def new_state(problem: Problem, layout: Layout, beams: Complexes) -> State:
    variables = len(problem.group) + len(problem.cap) * layout.priced
    rows = len(layout.blocks)
    return State(
        new_reduction(problem, layout),
        new_point(problem.workspace, variables, rows),
        new_newton(problem.workspace, variables, layout.blocks),
        new_rounding(problem),
        complex_zeros(problem.workspace, rows, rows),
        beams,
    )


@step
def follow_path(
    problem: Problem,
    layout: Layout,
    state: State,
    cold_share: float,
    damping: float,
    stop_floor: float,
    best: float,
) -> PathResult:
    """Iterate until beams meet the dual value, the gap closes, or a floor passes `stop_floor`.

    An infinite `stop_floor` asks for no floor. `cold_share` is the weight of the cold start in the
    starting point. `damping` shortens the steps and centres them more. `best` is the cost of the
    beams in `state`.
    """
    reduction, point = state.reduction, state.point
    y = point.multipliers
    gap = math.inf
    is_uncapped = not layout.priced and stop_floor < math.inf  # it assumes that no cap binds
    rule = _STEP_RULES[problem.schedule]
    if not start(
        problem, layout, reduction, point, state.rounding.leading, state.penalty, cold_share
    ):
        return PathResult(StopReason.BROKE_DOWN, best, 0.0, gap)
    for _ in range(int(_MOST_STEPS + _MORE_STEPS_PER_DAMPING * damping)):
        value = dual_value(y, len(problem.group))
        if is_uncapped and _caps_may_bind(problem, y, rule.binding_ratio):
            return PathResult(StopReason.CAPS_MAY_BIND, best, 0.0, math.inf)
        floor = _prove_stop_floor(problem, layout, state, value, stop_floor)
        if floor > stop_floor:
            return PathResult(StopReason.FLOOR_PASSED, best, floor, 0.0)

        whole_gap = gap_after(point, point, 0.0, 0.0, layout.blocks)
        gap = whole_gap / abs(value)
        is_near = gap < max(rule.round_below, _ROUND_WITHIN * problem.tolerance)
        cost = _round(problem, layout, state, best) if is_near or problem.any_beams else math.inf
        best = min(best, cost)
        if problem.any_beams and cost < math.inf:
            return PathResult(StopReason.SERVED, best, 0.0, 0.0)
        if is_near:
            if cost == math.inf and is_uncapped and _failed_on_caps(problem, state):
                return PathResult(StopReason.CAPS_MAY_BIND, best, 0.0, gap)
            if cost <= value * (1.0 + _BEAMS_SHARE * problem.tolerance):
                if stop_floor == math.inf:
                    return PathResult(StopReason.SERVED, best, 0.0, 0.0)
                floor = proven_floor(
                    problem, layout, y, _proof_scale(problem, cost / value), reduction
                )
                if floor > 0.0:
                    return PathResult(StopReason.SERVED, best, floor, 0.0)
            may_find_beams = (
                layout.priced == len(problem.links) or problem.schedule < QUICKEST_SCHEDULE
            )
            if gap < problem.tolerance * (
                _EXHAUSTED if cost == math.inf and may_find_beams else _CLOSED
            ):
                break

        fraction = max(rule.shortest_fraction, 1.0 - rule.backoff * gap)
        fraction = min(fraction, _LONGEST_FRACTION) - damping
        reserve = _cap_reserve(problem, y, value)
        step_settings = fraction, rule.centring, damping, reserve
        if not advance(problem, layout, reduction, point, state.newton, whole_gap, *step_settings):
            break
        if not reduce(problem, layout, y, reduction):
            return PathResult(StopReason.BROKE_DOWN, best, 0.0, math.inf)
        add_to(reduction.constraint, 1.0, state.penalty, layout.blocks)
    return PathResult(StopReason.GAP_LEFT, best, 0.0, gap)


@inlined
def is_good_enough(problem: Problem, cost: float, floor: float) -> bool:
    if problem.any_beams:
        return cost < math.inf
    return cost <= floor * (1.0 + _ACCEPTED * problem.tolerance)


@inlined
def _proof_scale(problem: Problem, overshoot: float) -> float:
    """The multipliers' scale in a proof, for beams that cost `overshoot` times the dual value."""
    if problem.schedule == QUICKEST_SCHEDULE:  # the proof may have all that the beams have left
        return overshoot / (1.0 + (_BEAMS_SHARE + _PROOF_SHARE) * problem.tolerance)
    return 1.0 - _PROOF_SHARE * problem.tolerance


@inlined
def _failed_on_caps(problem: Problem, state: State) -> bool:
    """Return whether a failed rounding is put down to the caps.

    In large groups the cause is mostly the rank, so the quickest schedule requires a broken cap.
    """
    on_caps = problem.schedule < QUICKEST_SCHEDULE
    for share in state.rounding.load.flat:
        if share > 1.0:
            on_caps = True
    return on_caps


@inlined
def _prove_stop_floor(
    problem: Problem, layout: Layout, state: State, value: float, stop_floor: float
) -> float:
    """Try to prove a floor just above `stop_floor`, once the dual value passes it. Else 0."""
    reduction = state.reduction
    scale = stop_floor * (1.0 + ROUNDING_MARGIN) / value
    if not 0.0 < scale < 1.0:
        return 0.0
    if scale < _TRY_PROOF_BELOW or is_positive(
        reduction.constraint, layout.blocks, reduction.factor
    ):
        return proven_floor(problem, layout, state.point.multipliers, scale, reduction)
    return 0.0


@inlined
def _round(problem: Problem, layout: Layout, state: State, best: float) -> float:
    """Round the point to beams and return their cost. They are kept if it is below `best`."""
    leading_eigenvectors(layout, state.reduction.metric, state.point.signal, state.rounding)
    add_missing_signal(problem, layout, state.point, state.rounding)
    return try_beams(problem, layout, state.reduction, state.rounding, best, state.beams)


@inlined
def _cap_reserve(problem: Problem, y: Reals, value: float) -> float:
    """Return the share of each cap that the next step aims to leave unused."""
    users = len(problem.group)
    if len(y) == users:
        return 0.0
    cap_prices = dual_value(y[:users], users) - value
    return min(_LARGEST_RESERVE, _RESERVE_SHARE * problem.tolerance * abs(value) / cap_prices)


@inlined
def _caps_may_bind(problem: Problem, y: Reals, binding_ratio: float) -> bool:
    """Return whether a user's multiplier is so large that a power limit probably binds."""
    weakest = math.inf
    for j in range(len(problem.links)):
        weakest = min(weakest, problem.weight[j, 0] / problem.cap[0, j, 0])
    for multiplier in y:  # noqa: SIM110
        if multiplier > binding_ratio * weakest:
            return True
    return False
