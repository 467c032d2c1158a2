"""From signal covariances to beams: a direction per group, then the least powers that serve all."""

import math
from typing import NamedTuple

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.algebra import inner, real_times, solve_factored, squared
from lgsbf_env.beamforming.kernel.interior_point import Point
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, extent
from lgsbf_env.beamforming.kernel.reduction import Reduction
from lgsbf_env.beamforming.kernel.workspace import complex_zeros, int_zeros, real_zeros
from lgsbf_env.jit.lanes import (
    LANES,
    load,
    minus_i_times,
    multiply_add,
    splat,
    store,
)
from lgsbf_env.jit.lean import allocating, step

# Half of what `verification` allows.
CAP_TOLERANCE = 5e-8
_ON_TARGET = 1.0 - 1e-10  # SINR over its target, well within what `verification` allows
_POWER_ITERATIONS = 6  # X is nearly of rank one wherever rounding can succeed


class Rounding(NamedTuple):
    leading: Complexes  # [row]: x, with x x^H close to X
    dual_leading: Complexes  # [row]: T x
    beams: Complexes  # [group, serving antenna]
    received: Reals  # [user, group]
    system: Reals  # [group, group + 1]
    worst: Ints  # [group]: the user who sets its power
    load: Reals  # [kind, station]: the latest beams' share of each cap


@allocating
def new_rounding(problem: Problem) -> Rounding:
    workspace = problem.workspace
    users, antennas = problem.channels.shape
    kinds, stations, groups = problem.cap.shape
    vectors = complex_zeros(workspace, 2, users)
    return Rounding(
        vectors[0],
        vectors[1],
        complex_zeros(workspace, groups, antennas),
        real_zeros(workspace, users, groups),
        real_zeros(workspace, groups, groups + 1),
        int_zeros(workspace, 1, groups)[0],
        real_zeros(workspace, kinds, stations),
    )


@step
def apply_block(
    matrix: Complexes, vector: Complexes, first: int, last: int, out: Complexes
) -> float:
    """out = matrix @ vector on one block. Returns vector^H out."""
    form = 0.0
    for i in range(first, last):
        entry = 0j
        for j in range(first, last):
            entry += matrix[i, j] * vector[j]
        out[i] = entry
        form += inner(vector[i], entry)
    return form


@step
def leading_eigenvectors(
    layout: Layout, metric: Complexes, signal: Complexes, out: Rounding
) -> None:
    """Write each block's leading eigenvector in the metric T to `out`, by power iteration."""
    x, metric_x = out.leading, out.dual_leading
    for m in range(len(layout.rows)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        best = first
        for i in range(first, last):
            metric_x[i] = 0.0
            if (signal[i, i] * metric[i, i]).real > (signal[best, best] * metric[best, best]).real:
                best = i
        metric_x[best] = 1.0
        for _ in range(1 if last == first + 1 else _POWER_ITERATIONS):
            by = 1.0 / math.sqrt(apply_block(signal, metric_x, first, last, x))
            for i in range(first, last):
                x[i] = real_times(by, x[i])
            apply_block(metric, x, first, last, metric_x)


@step
def add_missing_signal(problem: Problem, layout: Layout, point: Point, out: Rounding) -> None:
    """Add to x the signal that each user gets from X but not from x, along X e and in phase.

    This is exact where users are orthogonal, and the leading eigenvector would serve only one.
    """
    x, along = out.leading, out.dual_leading
    for k in range(len(problem.group)):
        m = problem.group[k]
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        relaxed_power = 0.0
        received = 0j
        for i in range(first, last):
            along[i] = 0.0
            for j in range(first, last):
                along[i] += point.signal[i, j] * layout.own[j, k]
            relaxed_power += inner(layout.own[i, k], along[i])
            received += layout.own[i, k].conjugate() * x[i]
        needed = relaxed_power - problem.sinr[m] * point.margins[k]
        size = math.sqrt(squared(received))
        if size * size < needed:
            phase = received * (1.0 / size) if size > 0.0 else 1.0 + 0j
            for i in range(first, last):
                x[i] += (math.sqrt(needed) - size) / relaxed_power * phase * along[i]


@step
def _least_powers(problem: Problem, received: Reals, worst: Ints, system: Reals) -> bool:
    """Powers, in the last column of `system`, that put each group's worst user on its target.

    The matrix is an M-matrix exactly when such powers exist, so a pivot that is not positive ends
    the attempt.
    """
    groups = len(problem.sinr)
    for k in range(len(problem.group) - 1, -1, -1):
        worst[problem.group[k]] = k
    for _ in range(2 * len(problem.group)):
        for m in range(groups):
            for i in range(groups):
                system[m, i] = -received[worst[m], i]
            system[m, m] = received[worst[m], m] / problem.sinr[m]
            system[m, groups] = 1.0
        for m in range(groups):
            if not system[m, m] > 0.0:
                return False
            for i in range(m + 1, groups):
                ratio = system[i, m] / system[m, m]
                for j in range(m + 1, groups + 1):
                    system[i, j] -= ratio * system[m, j]
        for m in range(groups - 1, -1, -1):
            for j in range(m + 1, groups):
                system[m, groups] -= system[m, j] * system[j, groups]
            system[m, groups] /= system[m, m]
            system[m, m] = (
                _ON_TARGET  # from here on, the least SINR seen in the group, over its target
            )
        settled = True
        for k in range(len(problem.group)):
            m = problem.group[k]
            interference_noise = 1.0
            for i in range(groups):
                if i != m:
                    interference_noise += received[k, i] * system[i, groups]
            ratio = received[k, m] * system[m, groups] / (problem.sinr[m] * interference_noise)
            if not ratio >= system[m, m]:
                system[m, m] = ratio
                worst[m] = k
                settled = False
        if settled:
            return True
    return False


@step
def _form_beams(problem: Problem, layout: Layout, reduction: Reduction, work: Rounding) -> None:
    """Form the beams U x = R^-1 B T x, and the power that each user receives from each."""
    metric_x = work.dual_leading
    field = reduction.scratch  # in its first row
    top = 0
    for cluster in range(len(layout.clusters)):
        size = layout.size[extent(layout, cluster)[0]]
        factor = reduction.factors[top : top + size]
        top += size
        for member in range(layout.clusters[cluster, 0], layout.clusters[cluster, 1]):
            m = layout.members[member]
            first, last = layout.rows[m, 0], layout.rows[m, 1]
            beam = work.beams[m]
            apply_block(reduction.metric, work.leading, first, last, metric_x)
            for a in range(size):
                entry = 0j
                for i in range(first, last):
                    entry += layout.basis[a, i] * metric_x[i]
                beam[a] = entry
            solve_factored(factor, beam, size)
            for column in range(0, len(problem.group), LANES):
                by_real = by_imag = splat(0.0)
                for a in range(size):
                    channels = load(reduction.by_antenna, layout.antenna[m, a], column)
                    by_real = multiply_add(splat(beam[a].real), channels, by_real)
                    by_imag = multiply_add(splat(beam[a].imag), channels, by_imag)
                store(field, 0, column, minus_i_times(by_real, by_imag))
            for k in range(len(problem.group)):
                work.received[k, m] = squared(field[0, k])


@step
def try_beams(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    work: Rounding,
    best_cost: float,
    best: Complexes,
) -> float:
    """Form the beams U x and return their cost, or infinity if they break a constraint.

    They replace `best` if they cost less than `best_cost`.
    """
    groups = len(problem.sinr)
    beams = work.beams
    work.load.fill(0.0)
    _form_beams(problem, layout, reduction, work)
    if not _least_powers(problem, work.received, work.worst, work.system):
        return math.inf
    cost = 0.0
    is_within_caps = True
    for m in range(groups):
        amplitude = math.sqrt(work.system[m, groups])
        for a in range(layout.size[m]):
            beams[m, a] = real_times(amplitude, beams[m, a])
            j = layout.station[m, a]
            power = squared(beams[m, a])
            cost += problem.weight[j, m] * power
            for kind in range(len(problem.cap)):
                work.load[kind, j] += problem.cap[kind, j, m] * power
                is_within_caps &= work.load[kind, j] <= 1.0 + CAP_TOLERANCE
    if not is_within_caps:
        return math.inf
    if cost < best_cost:
        for m in range(groups):
            for a in range(layout.size[m]):
                best[m, layout.antenna[m, a]] = beams[m, a]
    return cost
