"""How far a step may go before a block stops being positive definite."""

from typing import Any

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.workspace import real_zeros
from lgsbf_env.jit.lanes import (
    LANES,
    divided,
    load,
    multiply_add,
    positive,
    scaled,
    splat,
    store,
    sum_of_parts,
    times,
)
from lgsbf_env.jit.lean import allocating, inlined, step

_PRECISION = 0.01  # relative; a step stops further than this from the boundary anyway
_NO_STEP = 1e-12
_TRIED = 2 * LANES  # lengths at once
# A row of the scratch has the real and the imaginary parts of one entry, at each length.
_REAL, _IMAG = 0, _TRIED


@allocating
def new_scratch(workspace: Reals, blocks: Ints) -> Reals:
    """Allocate the scratch of `longest_step`. Its last row holds the fractions that are tried."""
    widest = 0
    for i in range(len(blocks)):
        widest = max(widest, blocks[i, 1] - blocks[i, 0])
    scratch = real_zeros(workspace, widest * widest + 1, 2 * _TRIED)
    for place in range(_TRIED):
        scratch[len(scratch) - 1, place] = (place + 1) / _TRIED
    return scratch


@inlined
def _count_positive_definite(
    matrix: Complexes, change: Complexes, lengths: Any, first: int, size: int, work: Reals
) -> float:
    """Count the `lengths` at which one block of matrix + length * change is positive definite.

    It factors the block as L D L^H. `work` keeps L D below the diagonal, and -L^H above.
    """
    passes = splat(1.0)
    for i in range(size):
        row, own = first + i, i * size
        pivot = multiply_add(lengths, splat(change[row, row].real), splat(matrix[row, row].real))
        for j in range(i):
            start, slope = matrix[row, first + j], change[row, first + j]
            real = multiply_add(lengths, splat(slope.real), splat(start.real))
            imag = multiply_add(lengths, splat(slope.imag), splat(start.imag))
            for p in range(j):
                left, right = own + p, p * size + j
                by_real, by_imag = load(work, right, _REAL), load(work, right, _IMAG)
                real = multiply_add(load(work, left, _REAL), by_real, real)
                real = multiply_add(load(work, left, _IMAG), scaled(by_imag, -1.0), real)
                imag = multiply_add(load(work, left, _REAL), by_imag, imag)
                imag = multiply_add(load(work, left, _IMAG), by_real, imag)
            by = load(work, j * size + j, _REAL)
            above_real, above_imag = times(scaled(real, -1.0), by), times(imag, by)
            store(work, own + j, _REAL, real)
            store(work, own + j, _IMAG, imag)
            store(work, j * size + i, _REAL, above_real)
            store(work, j * size + i, _IMAG, above_imag)
            pivot = multiply_add(real, above_real, pivot)
            pivot = multiply_add(scaled(imag, -1.0), above_imag, pivot)
        passes = times(passes, positive(pivot))
        if i < size - 1:
            store(work, own + i, _REAL, divided(splat(1.0), pivot))
    return sum_of_parts(passes)


@inlined
def _is_wide(good: float, bad: float) -> bool:
    return bad - good > _PRECISION * bad and bad > _NO_STEP


@inlined
def _bisected(length: float, failing: float) -> float:
    """Return where a bisection of [0, `length`] ends if just the lengths below `failing` pass."""
    good, bad = 0.0, length
    while _is_wide(good, bad):
        middle = 0.5 * (good + bad)
        good, bad = (middle, bad) if middle < failing else (good, middle)
    return good


@step
def longest_step(
    matrix: Complexes, change: Complexes, blocks: Ints, length: float, scratch: Reals
) -> float:
    """Shorten `length` until matrix + length * change is positive definite, to within 1%."""
    for first in range(len(blocks)):
        size = blocks[first, 1] - first
        if blocks[first, 0] != first:
            continue
        if size == 1:
            if matrix[first, first].real + length * change[first, first].real < 0.0:
                length = -matrix[first, first].real / change[first, first].real
            continue
        good, width = 0.0, length
        while _is_wide(good, good + width):
            lengths = multiply_add(splat(width), load(scratch, len(scratch) - 1, 0), splat(good))
            passing = _count_positive_definite(matrix, change, lengths, first, size, scratch)
            if passing == _TRIED:
                break
            width /= _TRIED
            good += passing * width
        if width < length:
            length = _bisected(length, good + 0.5 * width)
    return length
