"""Eight complex numbers, or sixteen real ones, as one SIMD value.

The real ones may be float32 too, under `load`, `store`, `splat` and the operations on real parts.

The solver's rows are 8 to 32 numbers long, too short for LLVM's loop vectoriser or for BLAS to pay
off. These primitives keep sums in registers on any processor. Every matrix that they touch has its
rows padded to a multiple of `LANES`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import models, register_model

from lgsbf_env.arrays import Complexes
from lgsbf_env.jit import primitive
from lgsbf_env.jit.lean import inlined

LANES = 8
_DOUBLES = 2 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), _DOUBLES)
_SINGLES = ir.VectorType(ir.FloatType(), _DOUBLES)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, part: Any, vector: Any) -> None:
        self.part, self.vector = part, vector
        super().__init__(name=f"Lanes({part})")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


_lanes = LanesType(types.float64, _VECTOR)
_single_lanes = LanesType(types.float32, _SINGLES)


def _lanes_of(number: Any) -> LanesType:
    return _single_lanes if number == types.float32 else _lanes


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    row, column = arguments[1:3]
    assert kind.layout == "C"
    if config.BOUNDSCHECK:
        count = LANES if kind.dtype == types.complex128 else _DOUBLES
        last = builder.add(column, column.type(count - 1))
        read = kind.dtype(kind, types.intp, types.intp)
        context.compile_internal(builder, lambda m, i, j: m[i, j], read, [arguments[0], row, last])
    columns = builder.extract_value(matrix.shape, 1)
    pointer = builder.gep(matrix.data, [builder.add(builder.mul(row, columns), column)])
    return builder.bitcast(pointer, _lanes_of(kind.dtype).vector.as_pointer())


def _parts(matrix: Any, row: int, column: int) -> Any:
    return matrix[row, column:].view(matrix.real.dtype)[:_DOUBLES]


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, _DOUBLES), order)
    return builder.shuffle_vector(vector, vector, mask)


def _swapped(builder: Any, vector: Any) -> Any:
    return _shuffle(builder, vector, [index ^ 1 for index in range(_DOUBLES)])


def _spread(builder: Any, real: Any) -> Any:
    blank = ir.Constant(ir.VectorType(real.type, _DOUBLES), None)
    first = builder.insert_element(blank, real, _INDEX(0))
    return _shuffle(builder, first, [0] * _DOUBLES)


def _fused(builder: Any, left: Any, right: Any, total: Any) -> Any:
    """Left to itself, LLVM often fuses another product than this one, or none."""
    shape = ir.FunctionType(left.type, [left.type] * 3)
    name = f"llvm.fmuladd.v{_DOUBLES}{left.type.element.intrinsic_name}"
    function = builder.module.globals.get(name) or ir.Function(builder.module, shape, name)
    return builder.call(function, [left, right, total])


@primitive(lambda *where: _parts(*where).copy())
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes_of(matrix.dtype)(matrix, types.intp, types.intp), emit


@primitive(lambda matrix, row, column, value: np.copyto(_parts(matrix, row, column), value))
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, _lanes_of(matrix.dtype)), emit


@primitive(lambda real: np.full(_DOUBLES, real))
def splat(_: Any, real: Any) -> Any:
    """One real number in every real and every imaginary part."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    kind = _lanes_of(real)
    return kind(kind.part), emit


@primitive(lambda left, right, total: left * right + total)
def multiply_add(_: Any, left: Any, right: Any, total: Any) -> Any:
    """left * right + total, with real and imaginary parts as separate real numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, *arguments)

    return left(left, left, left), emit


@primitive(np.multiply)
def scaled(_: Any, value: Any, real: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], _spread(builder, arguments[1]))

    return _lanes(_lanes, types.float64), emit


def _least(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _most(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@primitive(lambda value: 1.0 * (value > 0.0))
def positive(_: Any, value: Any) -> Any:
    """1 for each part that is, and otherwise 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros, ones = (ir.Constant(_VECTOR, [part] * _DOUBLES) for part in (0.0, 1.0))
        return builder.select(builder.fcmp_ordered(">", arguments[0], zeros), ones, zeros)

    return _lanes(_lanes), emit


def _by_parts(meaning: Any, operation: Any) -> Any:
    """With real and imaginary parts as separate real numbers."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda _, builder, __, values: operation(builder, *values)

    return primitive(meaning)(typed)


def _over_parts(meaning: Any, operation: Any) -> Any:
    """One number from all the real and imaginary parts."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], LANES
        while half:
            upper = [index % half + half for index in range(_DOUBLES)]
            vector, half = operation(builder, vector, _shuffle(builder, vector, upper)), half // 2
        return builder.extract_element(vector, _INDEX(0))

    def typed(_: Any, value: Any) -> Any:
        return value.part(value), emit

    return primitive(meaning)(typed)


plus = _by_parts(np.add, ir.IRBuilder.fadd)
times = _by_parts(np.multiply, ir.IRBuilder.fmul)
divided = _by_parts(np.divide, ir.IRBuilder.fdiv)
lesser = _by_parts(np.minimum, _least)
greater = _by_parts(np.maximum, _most)
sum_of_parts = _over_parts(np.sum, ir.IRBuilder.fadd)
product_of_parts = _over_parts(np.prod, ir.IRBuilder.fmul)
greatest_part = _over_parts(np.max, _most)


@primitive(lambda left, right: (left.view(complex) - 1j * right.view(complex)).view(float))
def minus_i_times(_: Any, left: Any, right: Any) -> Any:
    """left - i * right."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _swapped(builder, arguments[1])
        return _fused(builder, swapped, ir.Constant(_VECTOR, [1.0, -1.0] * LANES), arguments[0])

    return _lanes(_lanes, _lanes), emit


@primitive(lambda value, by: (value.view(complex) * by).view(float))
def turned(_: Any, value: Any, by: Any) -> Any:
    """Times a complex number, and rounded as each product would be alone."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = (_spread(builder, builder.extract_value(arguments[1], i)) for i in (0, 1))
        signed = builder.fmul(imag, ir.Constant(_VECTOR, [-1.0, 1.0] * LANES))
        crossed = builder.fmul(_swapped(builder, arguments[0]), signed)
        return _fused(builder, arguments[0], real, crossed)

    return _lanes(_lanes, types.complex128), emit


@inlined
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def aligned(index: int) -> int:
    return index & -LANES


@inlined
def adjoint_sum(
    left: Complexes, column: int, right: Complexes, start: int, first: int, last: int
) -> Any:
    """Entries [column, start : start + LANES] of left^H right, over the rows first to last."""
    by_real = splat(0.0)
    by_imag = splat(0.0)
    for row in range(first, last):
        factor = left[row, column]
        values = load(right, row, start)
        by_real = multiply_add(splat(factor.real), values, by_real)
        by_imag = multiply_add(splat(factor.imag), values, by_imag)
    return minus_i_times(by_real, by_imag)
