"""The whole solve: the relaxation, its proof, and local descent where it leaves a gap."""

import math

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import add_to, copy
from lgsbf_env.beamforming.kernel.certificate import ceiling, out_of_reach, proven_floor
from lgsbf_env.beamforming.kernel.interior_point import new_newton, new_point
from lgsbf_env.beamforming.kernel.layout import Problem, complex_zeros, lay_out, real_zeros
from lgsbf_env.beamforming.kernel.path import TOLERANCE, State, follow_path
from lgsbf_env.beamforming.kernel.rank_penalty import close_gap
from lgsbf_env.beamforming.kernel.reduction import new_reduction
from lgsbf_env.beamforming.kernel.rounding import new_rounding
from lgsbf_env.beamforming.kernel.starting import adopt
from lgsbf_env.jit import merged


@merged
def minimise(
    problem: Problem, cutoff: float, beams: Complexes, multipliers: Reals
) -> tuple[float, float]:
    """Solve the problem that `layout` states, or stop at a floor above `cutoff`.

    `beams` [group, antenna] and `multipliers` come in as a warm start, or as zeros, and go out
    as the answer. Returns the beams' cost (infinite if none were found) and a proven floor
    (infinite if none exist).
    """
    if out_of_reach(problem):
        return math.inf, math.inf
    layout = lay_out(problem)
    variables, rows = len(multipliers), len(layout.blocks)
    reduction, point = new_reduction(problem, layout), new_point(variables, rows)
    work, penalty = new_rounding(problem), complex_zeros(rows, rows)
    state = State(reduction, point, new_newton(variables, rows), work, penalty, beams)
    limit = ceiling(problem) * (1.0 + 1e-6)
    enough, best, floor, gap = min(limit, cutoff), math.inf, 0.0, math.inf
    # Attempt 0 is warm, and counts only if it ends in a proof: a warm start must not choose the
    # local optimum. Attempt 1 is cold. The others follow a breakdown, with shorter steps.
    for attempt in range(0 if multipliers[0] > 0.0 else 1, 4):
        cold = 1.0
        if attempt == 0:
            copy(multipliers, point.multipliers)
            cold = adopt(problem, layout, beams, multipliers, work.leading)
        else:
            point.multipliers.fill(0.0)
            work.leading.fill(0.0)
        if attempt <= 1:
            beams.fill(0.0)
            best, floor = math.inf, 0.0
        caution = 0.2 * max(0, attempt - 1)
        best, proven, gap = follow_path(problem, layout, state, cold, caution, enough, best)
        copy(point.multipliers, multipliers)
        margin = 1e-7
        while proven == 0.0 and margin < 0.5:
            proven = proven_floor(problem, layout, multipliers, 1.0 - margin, reduction)
            margin *= 10.0
        floor = max(floor, proven)
        if floor > enough:
            return math.inf, math.inf if floor > limit else floor
        if best <= floor * (1.0 + 2.0 * TOLERANCE):
            return best, floor
        if attempt and gap < TOLERANCE:
            break
    if floor > 0.0 and gap < 1e-2:
        relaxed, strength = new_point(variables, rows), real_zeros(1, len(problem.sinr))[0]
        copy(multipliers, relaxed.multipliers)
        add_to(relaxed.signal, 1.0, point.signal, layout.blocks)
        best = close_gap(problem, layout, state, relaxed, strength, floor, best)
    return best, floor
