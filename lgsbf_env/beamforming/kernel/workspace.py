"""Zeroed matrices for one solve, cut from one block of memory.

A solve needs some fifty, and allocating each alone would take a fifth of a small solve's time. The
block's first entry counts the entries that are taken. What does not fit is allocated as usual.
The matrices are valid for as long as the `Problem` that holds the block.
"""

from typing import Any

import numpy as np
from numba import types

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.jit import allocating, primitive, step
from lgsbf_env.jit.lanes import LANES, padded

WORKSPACE_SIZE = 30_000  # entries: enough for the presets' networks
_ALIGNMENT = 4  # entries
# Longer rows get an odd number of lanes, or a column falls into few cache sets and evicts itself.
_SHORT_ROW = 32


def blank_workspace(size: int) -> Reals:
    workspace = np.empty(max(size, 1))
    workspace[0] = _ALIGNMENT
    return workspace


new_workspace = allocating(blank_workspace)


def _viewed(workspace: Reals, first: int, shape: tuple[int, int], kind: Any) -> Any:
    return np.ndarray(shape, kind, workspace, first * workspace.itemsize)


@primitive(_viewed)
def _matrix_at(_: Any, workspace: Any, first: Any, shape: Any, kind: Any) -> Any:
    """A view that does not keep the workspace alive, and so needs no reference count."""
    matrix = types.Array(kind.instance_type, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(workspace)(context, builder, values[0]).data
        view = context.make_array(matrix)(context, builder)
        rows, columns = (builder.extract_value(values[2], axis) for axis in range(2))
        view.data = builder.bitcast(builder.gep(start, [values[1]]), view.data.type)
        view.shape, view.nitems = values[2], builder.mul(rows, columns)
        view.itemsize = itemsize = rows.type(matrix.dtype.bitwidth // 8)
        strides = builder.insert_value(values[2], builder.mul(columns, itemsize), 0)
        view.strides = builder.insert_value(strides, itemsize, 1)
        return view._getvalue()

    return matrix(workspace, types.intp, types.UniTuple(types.intp, 2), kind), emit


@step
def _take(workspace: Reals, count: int) -> int:
    """Zero so many free entries, and return the first one's index; 0 if there are too few."""
    first = int(workspace[0])
    if first + count > len(workspace):
        return 0
    workspace[0] = first + (count + _ALIGNMENT - 1 & -_ALIGNMENT)
    workspace[first : first + count].fill(0.0)
    return first


@allocating
def real_zeros(workspace: Reals, rows: int, columns: int) -> Reals:
    first, shape = _take(workspace, rows * columns), (rows, columns)
    return _matrix_at(workspace, first, shape, np.float64) if first else np.zeros(shape)


@allocating
def complex_zeros(workspace: Reals, rows: int, columns: int) -> Complexes:
    """With its rows padded to whole SIMD values."""
    width = padded(columns)
    if width > _SHORT_ROW:
        width |= LANES
    first, shape = _take(workspace, 2 * rows * width), (rows, width)
    if first:
        return _matrix_at(workspace, first, shape, np.complex128)
    return np.zeros(shape, np.complex128)


@allocating
def padded_real_zeros(workspace: Reals, rows: int, columns: int) -> Reals:
    return real_zeros(workspace, rows, 2 * padded((columns + 1) // 2))


@allocating
def int_zeros(workspace: Reals, rows: int, columns: int) -> Ints:
    first, shape = _take(workspace, rows * columns), (rows, columns)
    return _matrix_at(workspace, first, shape, np.int64) if first else np.zeros(shape, np.int64)
