"""Dense and block-diagonal linear algebra, in place.

A block-diagonal matrix is stored whole, with zeros off its blocks. `blocks[i]` holds the first row
of row i's block and the row after its last.
"""

import math
from typing import Any

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.jit.lanes import (
    LANES,
    adjoint_sum,
    aligned,
    load,
    multiply_add,
    scaled,
    splat,
    store,
)
from lgsbf_env.jit.lean import inlined, step

_REAL_LANES = 2 * LANES
_LOST_PIVOT = 1e-15  # of its diagonal entry: a few roundings of a double


@inlined
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def inner(left: complex, right: complex) -> float:
    """Re(conj(left) * right)."""
    return left.real * right.real + left.imag * right.imag


@inlined
def real_times(real: float, value: complex) -> complex:
    """Return real * value in two multiplications. Numba would make `real` complex, and do four."""
    return complex(real * value.real, real * value.imag)


@step
def copy(source: Reals | Complexes, target: Any) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def substitute(
    source: Complexes,
    row: int,
    rows: Complexes,
    factor: Complexes,
    i: int,
    by: float,
    start: int,
    stop: int,
) -> None:
    """Compute row i of a forward substitution with a Cholesky factor's adjoint.

    The right side is `source[row]`, and `by` is 1 / factor[i, i].
    """
    for column in range(aligned(start), stop, LANES):
        known = adjoint_sum(factor, i, rows, column, 0, i)
        rest = multiply_add(splat(-1.0), known, load(source, row, column))
        store(rows, i, column, scaled(rest, by))


@inlined
def factor_row(matrix: Complexes, i: int, size: int) -> float:
    """Compute row i of `cholesky`. Returns the inverse of its diagonal entry, or 0 on failure."""
    for column in range(aligned(i), size, LANES):
        known = adjoint_sum(matrix, i, matrix, column, 0, i)
        store(matrix, i, column, multiply_add(splat(-1.0), known, load(matrix, i, column)))
    if not 0.0 < matrix[i, i].real < math.inf:
        return 0.0
    by = 1.0 / math.sqrt(matrix[i, i].real)
    for column in range(aligned(i), size, LANES):
        store(matrix, i, column, scaled(load(matrix, i, column), by))
    return by


@step
def cholesky(matrix: Complexes, size: int) -> bool:
    """Overwrite the upper triangle with U, where U^H U = matrix. False unless positive definite."""
    for i in range(size):  # noqa: SIM110
        if not factor_row(matrix, i, size):
            return False
    return True


@step
def solve_factored(factor: Complexes, vector: Complexes, size: int) -> None:
    """Solve in place with the factor that `cholesky` left."""
    for i in range(size):
        vector[i] = known = real_times(1.0 / factor[i, i].real, vector[i])
        for j in range(i + 1, size):
            vector[j] -= factor[i, j].conjugate() * known
    for i in range(size - 1, -1, -1):
        vector[i] = known = real_times(1.0 / factor[i, i].real, vector[i])
        for j in range(i):
            vector[j] -= factor[j, i] * known


@inlined
def factor_block(
    matrix: Complexes, change: Complexes, length: float, first: int, last: int, lower: Complexes
) -> bool:
    """Cholesky factor of one block of matrix + length * change, with its diagonal inverted."""
    for i in range(first, last):
        pivot = matrix[i, i].real + length * change[i, i].real
        for j in range(first, i):
            entry = matrix[i, j] + real_times(length, change[i, j])
            for p in range(first, j):
                entry -= lower[i, p] * lower[j, p].conjugate()
            lower[i, j] = entry = real_times(lower[j, j].real, entry)
            pivot -= squared(entry)
        if not 0.0 < pivot < math.inf:
            return False
        lower[i, i] = 1.0 / math.sqrt(pivot)
    return True


@step
def is_positive(matrix: Complexes, blocks: Ints, scratch: Complexes) -> bool:
    for i in range(len(blocks)):
        if blocks[i, 0] == i and not factor_block(matrix, matrix, 0.0, i, blocks[i, 1], scratch):
            return False
    return True


@step
def invert(matrix: Complexes, blocks: Ints, inverse: Complexes, lower: Complexes) -> bool:
    """Invert a block-diagonal Hermitian matrix. False unless it is positive definite."""
    first = 0
    while first < len(blocks):
        last = blocks[first, 1]
        if last == first + 1:  # most blocks are one number
            if not 0.0 < matrix[first, first].real < math.inf:
                return False
            inverse[first, first] = 1.0 / matrix[first, first].real
        elif factor_block(matrix, matrix, 0.0, first, last, lower):
            _invert_factored(lower, first, last, inverse)
        else:
            return False
        first = last
    return True


@inlined
def _invert_factored(lower: Complexes, first: int, last: int, inverse: Complexes) -> None:
    """From what `factor_block` left, which is overwritten."""
    for i in range(first, last):
        for j in range(first, i):
            entry = 0j
            for p in range(j, i):
                entry -= lower[i, p] * lower[p, j]
            lower[i, j] = real_times(lower[i, i].real, entry)
    for i in range(first, last):
        for j in range(first, i + 1):
            entry = 0j
            for p in range(i, last):
                entry += lower[p, i].conjugate() * lower[p, j]
            inverse[i, j] = entry
            inverse[j, i] = entry.conjugate()


@step
def multiply(left: Complexes, right: Complexes, blocks: Ints, product: Complexes) -> None:
    """product = left @ right, both block-diagonal and `left` Hermitian."""
    for i in range(len(blocks)):
        first, last = blocks[i, 0], blocks[i, 1]
        if last == first + 1:
            product[i, i] = left[i, i].real * right[i, i].real
            continue
        for column in range(aligned(first), last, LANES):
            store(product, i, column, adjoint_sum(left, i, right, column, first, last))


@inlined
def block_row(left: Complexes, i: int, rows: Complexes, column: int, first: int, last: int) -> Any:
    """Some lanes of row i of left @ rows, where i is in a Hermitian block of these rows."""
    if last == first + 1:
        return scaled(load(rows, i, column), left[i, i].real)
    return adjoint_sum(left, i, rows, column, first, last)


@step
def multiply_rows(
    left: Complexes, rows: Complexes, blocks: Ints, columns: int, product: Complexes
) -> None:
    """product = left @ rows, where `left` is block-diagonal and Hermitian and `rows` is dense."""
    for i in range(len(blocks)):
        for column in range(0, columns, LANES):
            store(product, i, column, block_row(left, i, rows, column, blocks[i, 0], blocks[i, 1]))


@step
def add_to(matrix: Complexes, length: float, change: Complexes, blocks: Ints) -> None:
    for i in range(len(blocks)):
        for j in range(blocks[i, 0], blocks[i, 1]):
            matrix[i, j] += real_times(length, change[i, j])


@step
def factor_real(matrix: Reals, inverse_pivots: Reals) -> None:
    """Factor a real matrix from `padded_real_zeros` in place, as `cholesky` does.

    A pivot that is lost to rounding gets an inverse of 0, so its variable does not move.
    """
    for i in range(len(matrix)):
        diagonal = matrix[i, i]
        start = i & -_REAL_LANES
        for column in range(start, len(matrix), _REAL_LANES):
            rest = load(matrix, i, column)
            for p in range(i):
                rest = multiply_add(splat(-matrix[p, i]), load(matrix, p, column), rest)
            store(matrix, i, column, rest)
        pivot = matrix[i, i]
        by = 1.0 / math.sqrt(pivot) if pivot > _LOST_PIVOT * abs(diagonal) else 0.0
        inverse_pivots[i] = by
        for column in range(start, len(matrix), _REAL_LANES):
            store(matrix, i, column, scaled(load(matrix, i, column), by))


@step
def solve_real(factor: Reals, inverse_pivots: Reals, vector: Reals) -> None:
    """Solve in place with what `factor_real` left."""
    for i in range(len(vector)):
        vector[i] = known = vector[i] * inverse_pivots[i]
        for j in range(i + 1, len(vector)):
            vector[j] -= factor[i, j] * known
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = known = vector[i] * inverse_pivots[i]
        for j in range(i):
            vector[j] -= factor[j, i] * known
