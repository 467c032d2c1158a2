"""One primal-dual interior-point step on the reduced dual (HKM direction, Mehrotra corrector).

    maximise  b^T y    so that    C(y) + penalty = Z >= 0,    y >= 0

Here y holds the multipliers, and b is 1 for a user and -1 for a cap. The primal variables are X,
the covariance of each group's signal, and s, the margins of the SINR targets and the caps. The step
drives X Z and y s to zero together. C is not linear, so Z meets it only as the steps shrink.
"""

from typing import NamedTuple

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.algebra import (
    add_to,
    factor_real,
    inner,
    invert,
    multiply,
    real_times,
    solve_real,
)
from lgsbf_env.beamforming.kernel.boundary import longest_step, new_scratch
from lgsbf_env.beamforming.kernel.hessian import newton_matrix
from lgsbf_env.beamforming.kernel.layout import (
    Layout,
    Problem,
)
from lgsbf_env.beamforming.kernel.reduction import (
    Reduction,
    add_derivative,
    add_gradient,
)
from lgsbf_env.beamforming.kernel.workspace import complex_zeros, padded_real_zeros, real_zeros
from lgsbf_env.jit.lanes import LANES, adjoint_sum, aligned, load, plus, store
from lgsbf_env.jit.lean import allocating, step

_OVERFLOWING = 1e100  # a gap that grows by this factor, or is NaN, marks a breakdown
_STALLED = 1e-9  # the two step lengths together


class Point(NamedTuple):
    multipliers: Reals  # y
    margins: Reals  # s
    signal: Complexes  # X
    slack: Complexes  # Z


class Newton(NamedTuple):
    change: Point
    matrix: Reals
    inverse_pivots: Reals
    slack_inverse: Complexes
    second_order: Complexes  # dZ dX of the predictor
    product: Complexes
    triple_product: Complexes
    trials: Reals  # scratch for `longest_step`


@allocating
def new_point(workspace: Reals, variables: int, rows: int) -> Point:
    vectors = real_zeros(workspace, 2, variables)
    return Point(
        vectors[0],
        vectors[1],
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
    )


@allocating
def new_newton(workspace: Reals, variables: int, blocks: Ints) -> Newton:
    rows = len(blocks)
    return Newton(
        new_point(workspace, variables, rows),
        padded_real_zeros(workspace, variables, variables),
        real_zeros(workspace, 1, variables)[0],
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
        new_scratch(workspace, blocks),
    )


@step
def gap_after(point: Point, change: Point, primal: float, dual: float, blocks: Ints) -> float:
    """Return the duality gap <X, Z> + y^T s after steps of the lengths `primal` and `dual`."""
    gap = 0.0
    for i in range(len(point.margins)):
        margin = point.margins[i] + primal * change.margins[i]
        gap += margin * (point.multipliers[i] + dual * change.multipliers[i])
    for i in range(len(blocks)):
        for j in range(blocks[i, 0], blocks[i, 1]):
            signal = point.signal[i, j] + real_times(primal, change.signal[i, j])
            gap += inner(signal, point.slack[i, j] + real_times(dual, change.slack[i, j]))
    return gap


@step
def _centred_signal(signal: Complexes, newton: Newton, target: float, blocks: Ints) -> None:
    """change.signal = target Z^-1 - sym(Z^-1 (dZ X + second order)), which is X + dX."""
    triple, inverse, product = newton.triple_product, newton.slack_inverse, newton.product
    change, second_order = newton.change, newton.second_order
    first = 0
    while first < len(blocks):
        last = blocks[first, 1]
        if last == first + 1:  # most blocks are one number
            i = first
            moved = change.slack[i, i].real * signal[i, i].real + second_order[i, i].real
            change.signal[i, i] = inverse[i, i].real * (target - moved)
        else:
            for column in range(aligned(first), last, LANES):
                for i in range(first, last):
                    moving = adjoint_sum(change.slack, i, signal, column, first, last)
                    store(product, i, column, plus(moving, load(second_order, i, column)))
                for i in range(first, last):
                    store(triple, i, column, adjoint_sum(inverse, i, product, column, first, last))
            for i in range(first, last):
                for j in range(first, last):
                    symmetric = real_times(0.5, triple[i, j] + triple[j, i].conjugate())
                    change.signal[i, j] = real_times(target, inverse[i, j]) - symmetric
        first = last


@step
def _direction(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    point: Point,
    newton: Newton,
    target: float,
    reserve: float,
) -> None:
    """Compute Newton's direction to X Z = y s = target, in `newton.change`.

    On entry `newton.change` holds the predictor, or zeros, for the second-order correction.
    """
    change = newton.change
    blocks = layout.blocks
    users = len(problem.group)
    multiply(change.slack, change.signal, blocks, newton.second_order)
    for i in range(len(blocks)):
        for j in range(blocks[i, 0], blocks[i, 1]):
            change.slack[i, j] = reduction.constraint[i, j] - point.slack[i, j]
    for i in range(len(point.margins)):
        second_order = change.multipliers[i] * change.margins[i]
        change.margins[i] = (target - second_order) / point.multipliers[i]
        change.multipliers[i] = change.margins[i] + (1.0 if i < users else reserve - 1.0)
    _centred_signal(point.signal, newton, target, blocks)
    add_gradient(problem, layout, reduction, change.signal, change.multipliers)
    solve_real(newton.matrix, newton.inverse_pivots, change.multipliers)
    add_derivative(problem, layout, reduction, change.multipliers, change.slack)
    _centred_signal(point.signal, newton, target, blocks)
    add_to(change.signal, -1.0, point.signal, blocks)
    for i in range(len(point.margins)):
        change.margins[i] -= point.margins[i] * (1.0 + change.multipliers[i] / point.multipliers[i])


@step
def _step_length(
    vector: Reals,
    vector_change: Reals,
    matrix: Complexes,
    matrix_change: Complexes,
    blocks: Ints,
    fraction: float,
    scratch: Reals,
) -> float:
    """Return a step length of at most 1, and at most `fraction` of the way to the boundary."""
    length = 1.0 / fraction
    for i in range(len(vector)):
        if vector[i] + length * vector_change[i] < 0.0:
            length = -vector[i] / vector_change[i]
    return fraction * longest_step(matrix, matrix_change, blocks, length, scratch)


@step
def advance(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    point: Point,
    newton: Newton,
    gap: float,
    fraction: float,
    centring: tuple[float, float],
    least_centring: float,
    reserve: float,
) -> bool:
    """Move `point`, which has this `gap`, by one predictor-corrector step. False if it cannot.

    The step aims `reserve` inside the caps, so that rounding to beams does not land outside them.
    """
    blocks = layout.blocks
    change = newton.change
    scratch = newton.trials
    y, s, signal, slack = point
    if not invert(slack, blocks, newton.slack_inverse, reduction.factor):
        return False
    newton_matrix(problem, layout, reduction, signal, newton.slack_inverse, newton.matrix)
    for i in range(len(y)):
        newton.matrix[i, i] += s[i] / y[i]
        change.multipliers[i] = change.margins[i] = 0.0
    for i in range(len(blocks)):
        for j in range(blocks[i, 0], blocks[i, 1]):
            change.signal[i, j] = change.slack[i, j] = 0.0
    factor_real(newton.matrix, newton.inverse_pivots)
    target = primal = dual = 0.0
    for part in (1.0, fraction):
        _direction(problem, layout, reduction, point, newton, target, reserve)
        primal = _step_length(s, change.margins, signal, change.signal, blocks, part, scratch)
        dual = _step_length(y, change.multipliers, slack, change.slack, blocks, part, scratch)
        reached = gap_after(point, change, primal, dual, blocks) / gap
        if not abs(reached) < _OVERFLOWING:
            return False
        # Mehrotra: the more the predictor gained, the less the corrector needs to centre.
        share = min(1.0, max(least_centring, (centring[0] + centring[1] * reached) * reached))
        target = share * gap / (len(y) + len(blocks))
    for i in range(len(y)):
        y[i] += dual * change.multipliers[i]
        s[i] += primal * change.margins[i]
    add_to(signal, primal, change.signal, blocks)
    add_to(slack, dual, change.slack, blocks)
    return primal + dual > _STALLED
