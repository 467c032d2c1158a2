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
    QUICKEST_PACE,
    Layout,
    Problem,
    complex_zeros,
    dual_value,
)
from lgsbf_env.beamforming.kernel.reduction import Reduction, new_reduction, reduce
from lgsbf_env.beamforming.kernel.rounding import (
    Rounding,
    lead,
    make_up_shortfalls,
    new_rounding,
    try_beams,
)
from lgsbf_env.beamforming.kernel.starting import start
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
# The gaps, in tolerances, at which the path is left with and without beams in hand.
_CLOSED = 1e-2
_EXHAUSTED = 1e-5

# The rest are empirical. They change how soon an answer comes, and never what is proven.
# A path that needs more steps has broken down. A cautious one takes shorter steps.
_MOST_STEPS = 60
_MORE_STEPS_PER_CAUTION = 300
_LONGEST_FRACTION = 0.999
# Multipliers that are shrunk this far are often feasible even where C itself is not yet positive.
_WORTH_A_PROOF = 0.7


class _Manner(NamedTuple):
    round_below: float  # the relative duality gap at which rounding is first tried
    # A step goes this share of the way to the boundary, or else 1 - `shyness` times the gap.
    shortest_fraction: float
    shyness: float
    centring: tuple[float, float]  # times the share of the gap that is predicted, and its square
    # A user whose multiplier is so many times a station's whole power probably meets its limit.
    pressing: float


_MANNERS = (  # by pace
    _Manner(2e-3, 0.9, 1.0, (0.0, 1.0), 2.0),
    _Manner(2e-3, 0.95, 1.0, (0.0, 1.0), 2.0),
    _Manner(0.0, 0.95, 0.4, (0.34, 0.0), 5.0),
)


class End(IntEnum):
    """Why a path was left."""

    SERVED = 0  # by beams as good as were asked for
    FLOOR_PASSED = 1
    CAPS_MAY_BIND = 2  # on a path that has no multipliers for them
    GAP_LEFT = 3
    BROKE_DOWN = 4


class Ending(NamedTuple):
    why: End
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
        new_point(variables, rows),
        new_newton(variables, layout.blocks),
        new_rounding(problem),
        complex_zeros(rows, rows),
        beams,
    )


@step
def follow_path(
    problem: Problem,
    layout: Layout,
    state: State,
    cold: float,
    caution: float,
    enough: float,
    best: float,
) -> Ending:
    """Iterate until beams meet the dual value, the gap closes, or a floor passes `enough`.

    An infinite `enough` asks for no floor. `caution` shortens the steps and centres them more.
    `best` is the cost of the beams in `state`.
    """
    reduction, point = state.reduction, state.point
    y = point.multipliers
    gap = math.inf
    hopes = not layout.priced and enough < math.inf  # that no cap binds in the relaxation
    manner = _MANNERS[problem.pace]
    if not start(problem, layout, reduction, point, state.rounding.leading, state.penalty, cold):
        return Ending(End.BROKE_DOWN, best, 0.0, gap)
    for _ in range(int(_MOST_STEPS + _MORE_STEPS_PER_CAUTION * caution)):
        value = dual_value(y, len(problem.group))
        if hopes and _caps_may_bind(problem, y, manner.pressing):
            return Ending(End.CAPS_MAY_BIND, best, 0.0, math.inf)
        floor = _floor_past(problem, layout, state, value, enough)
        if floor > enough:
            return Ending(End.FLOOR_PASSED, best, floor, 0.0)

        whole_gap = gap_after(point, point, 0.0, 0.0, layout.blocks)
        gap = whole_gap / abs(value)
        is_near = gap < max(manner.round_below, _ROUND_WITHIN * problem.tolerance)
        cost = _round(problem, layout, state, best) if is_near or problem.any_beams else math.inf
        best = min(best, cost)
        if problem.any_beams and cost < math.inf:
            return Ending(End.SERVED, best, 0.0, 0.0)
        if is_near:
            if cost == math.inf and hopes and _blames_caps(problem, state):
                return Ending(End.CAPS_MAY_BIND, best, 0.0, gap)
            if cost <= value * (1.0 + _BEAMS_SHARE * problem.tolerance):
                if enough == math.inf:
                    return Ending(End.SERVED, best, 0.0, 0.0)
                floor = proven_floor(problem, layout, y, _shrunk(problem, cost / value), reduction)
                if floor > 0.0:
                    return Ending(End.SERVED, best, floor, 0.0)
            has_hope = layout.priced == len(problem.links) or problem.pace < QUICKEST_PACE
            if gap < problem.tolerance * (_EXHAUSTED if cost == math.inf and has_hope else _CLOSED):
                break

        fraction = max(manner.shortest_fraction, 1.0 - manner.shyness * gap)
        fraction = min(fraction, _LONGEST_FRACTION) - caution
        reserve = _reserve(problem, y, value)
        stride = fraction, manner.centring, caution, reserve
        if not advance(problem, layout, reduction, point, state.newton, whole_gap, *stride):
            break
        if not reduce(problem, layout, y, reduction):
            return Ending(End.BROKE_DOWN, best, 0.0, math.inf)
        add_to(reduction.constraint, 1.0, state.penalty, layout.blocks)
    return Ending(End.GAP_LEFT, best, 0.0, gap)


@inlined
def is_good_enough(problem: Problem, cost: float, floor: float) -> bool:
    if problem.any_beams:
        return cost < math.inf
    return cost <= floor * (1.0 + _ACCEPTED * problem.tolerance)


@inlined
def _shrunk(problem: Problem, overshoot: float) -> float:
    """The multipliers' scale in a proof, for beams that cost `overshoot` times the dual value."""
    if problem.pace == QUICKEST_PACE:  # the proof may have all that the beams have left
        return overshoot / (1.0 + (_BEAMS_SHARE + _PROOF_SHARE) * problem.tolerance)
    return 1.0 - _PROOF_SHARE * problem.tolerance


@inlined
def _blames_caps(problem: Problem, state: State) -> bool:
    """For a rounding that failed. It may be for the rank alone, as it mostly is in large groups."""
    blames = problem.pace < QUICKEST_PACE
    for share in state.rounding.load.flat:
        if share > 1.0:
            blames = True
    return blames


@inlined
def _floor_past(
    problem: Problem, layout: Layout, state: State, value: float, enough: float
) -> float:
    """Once the dual value passes `enough`, try to prove just that much. Otherwise 0."""
    reduction = state.reduction
    scale = enough * (1.0 + ROUNDING_MARGIN) / value
    if not 0.0 < scale < 1.0:
        return 0.0
    if scale < _WORTH_A_PROOF or is_positive(reduction.constraint, layout.blocks, reduction.factor):
        return proven_floor(problem, layout, state.point.multipliers, scale, reduction)
    return 0.0


@inlined
def _round(problem: Problem, layout: Layout, state: State, best: float) -> float:
    """The cost of the beams nearest to the point. They are kept if it is below `best`."""
    lead(layout, state.reduction.metric, state.point.signal, state.rounding)
    make_up_shortfalls(problem, layout, state.point, state.rounding)
    return try_beams(problem, layout, state.reduction, state.rounding, best, state.beams)


@inlined
def _reserve(problem: Problem, y: Reals, value: float) -> float:
    users = len(problem.group)
    if len(y) == users:
        return 0.0
    cap_prices = dual_value(y[:users], users) - value
    return min(_LARGEST_RESERVE, _RESERVE_SHARE * problem.tolerance * abs(value) / cap_prices)


@inlined
def _caps_may_bind(problem: Problem, y: Reals, pressing: float) -> bool:
    weakest = math.inf
    for j in range(len(problem.links)):
        weakest = min(weakest, problem.weight[j, 0] / problem.cap[0, j, 0])
    for multiplier in y:  # noqa: SIM110
        if multiplier > pressing * weakest:
            return True
    return False
