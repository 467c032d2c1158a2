"""Follow the central path until there is an answer, a proof, or no more progress."""

import math
from typing import NamedTuple

from lgsbf_env.arrays import Complexes
from lgsbf_env.beamforming.kernel.algebra import add_to, is_positive
from lgsbf_env.beamforming.kernel.certificate import proven_floor
from lgsbf_env.beamforming.kernel.interior_point import Newton, Point, advance, gap_after
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, dual_value
from lgsbf_env.beamforming.kernel.reduction import Reduction, reduce
from lgsbf_env.beamforming.kernel.rounding import Rounding, lead, make_up_shortfalls, try_beams
from lgsbf_env.beamforming.kernel.starting import start
from lgsbf_env.jit import step

TOLERANCE = 1e-4  # beams this close to the floor, relatively, end a solve

# Relative duality gaps: where rounding is first tried, and where the path is left with and without
# beams in hand.
_ROUND_BELOW, _CLOSED, _EXHAUSTED = 2e-3, 1e-6, 1e-9


class State(NamedTuple):
    reduction: Reduction
    point: Point
    newton: Newton
    rounding: Rounding
    penalty: Complexes  # see `rank_penalty`; zero for the relaxation itself
    beams: Complexes  # [group, antenna]: the best found


@step
def follow_path(
    problem: Problem,
    layout: Layout,
    state: State,
    cold: float,
    caution: float,
    enough: float,
    best: float,
) -> tuple[float, float, float]:
    """Iterate until beams meet the dual value, the gap closes, or a floor passes `enough`.

    An infinite `enough` asks for no floor. `caution` shortens the steps and centres them more.
    Returns the least cost so far, a proven floor (or 0), and the relative gap that was left.
    """
    reduction, point, work = state.reduction, state.point, state.rounding
    y, blocks, users, gap = point.multipliers, layout.blocks, len(problem.group), math.inf
    if not start(problem, layout, reduction, point, work.leading, state.penalty, cold):
        return best, 0.0, gap
    for _ in range(int(60 + 300 * caution)):
        value = dual_value(y, users)
        scale = enough * (1.0 + 1e-6) / value
        if 0.0 < scale < 1.0 and (
            scale < 0.7 or is_positive(reduction.constraint, blocks, reduction.factor)
        ):
            floor = proven_floor(problem, layout, y, scale, reduction)
            if floor > enough:
                return best, floor, 0.0
        gap = gap_after(point, point, 0.0, 0.0, blocks) / abs(value)
        if gap < _ROUND_BELOW:
            lead(layout, reduction.metric, point.signal, work)
            make_up_shortfalls(problem, layout, point, work)
            cost = try_beams(problem, layout, reduction, work, best, state.beams)
            best = min(best, cost)
            if cost <= value * (1.0 + 0.8 * TOLERANCE):
                if enough == math.inf:
                    return best, 0.0, 0.0
                floor = proven_floor(problem, layout, y, 1.0 - 0.19 * TOLERANCE, reduction)
                if floor > 0.0:
                    return best, floor, 0.0
            if gap < (_CLOSED if cost < math.inf else _EXHAUSTED):
                break
        fraction = min(max(0.9, 1.0 - gap), 0.999) - caution
        cap_prices = dual_value(y[:users], users) - value
        reserve = min(1e-3, 0.1 * TOLERANCE * abs(value) / cap_prices)
        if not advance(problem, layout, reduction, point, state.newton, fraction, caution, reserve):
            break
        if not reduce(problem, layout, y, reduction):
            return best, 0.0, math.inf
        add_to(reduction.constraint, 1.0, state.penalty, blocks)
    return best, 0.0, gap
