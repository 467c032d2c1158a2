"""A row of a record's field as one SIMD value, with + and *.

The rows are too short for LLVM's loop vectoriser, and numba would keep their sums in memory.
Nothing here checks bounds.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from lgsbf_env._internal import primitive

_INDEX = ir.IntType(32)
_WORD_BITS = 256


class _Vector(types.Type):
    """It is held as an array of SIMD words: LLVM takes one long vector apart at each branch."""

    def __init__(self, field: Any) -> None:
        self.dtype, self.width = field.dtype, field.shape[-1]
        self.lanes = _WORD_BITS // self.dtype.bitwidth
        assert self.width % self.lanes == 0
        super().__init__(name=f"Vector({self.dtype}, {self.width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        word = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes)
        super().__init__(manager, kind, ir.ArrayType(word, kind.width // kind.lanes))


class _Value(np.ndarray):
    """A vector in Python, where += must not change it for its other names."""

    __iadd__: Any = np.ndarray.__add__


def _joined(builder: Any, words: list[Any]) -> Any:
    vector = ir.ArrayType(words[0].type, len(words))(None)
    for place, word in enumerate(words):
        vector = builder.insert_value(vector, word, place)
    return vector


def _words_of(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_value(vector, place) for place in range(vector.type.count)]


def _places(context: Any, builder: Any, field: Any, value: Any, first: Any, kind: _Vector) -> Any:
    """A pointer for each word."""
    words = context.get_value_type(kind)
    data = context.make_array(field)(context, builder, value).data
    starts = (builder.gep(data, [first.type(lane)]) for lane in range(0, kind.width, kind.lanes))
    return [builder.bitcast(builder.gep(at, [first]), words.element.as_pointer()) for at in starts]


@primitive(lambda field, index: np.atleast_2d(field)[index].copy())
def row(_: Any, field: Any, index: Any) -> Any:
    """field[index]. A field with one axis is its own row 0."""
    kind = _Vector(field)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.mul(values[1], values[1].type(kind.width))
        places = _places(context, builder, field, values[0], first, kind)
        return _joined(builder, [builder.load(place, align=4) for place in places])

    return kind(field, types.intp), emit


@primitive(lambda field: np.zeros(field.shape[-1], field.dtype).view(_Value))
def zeros_like(_: Any, field: Any) -> Any:
    """As one of its rows."""
    kind = _Vector(field)
    return kind(field), lambda context, *_: context.get_value_type(kind)(None)


@primitive(lambda field, first, vector: field.put(first + np.arange(len(vector)), vector))
def put(_: Any, field: Any, first: Any, vector: Any) -> Any:
    """field.flat[first:] = vector, as far as that reaches."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _places(context, builder, field, values[0], values[1], vector)
        for word, place in zip(_words_of(builder, values[2]), places, strict=True):
            builder.store(word, place, align=4)
        return context.get_dummy_value()

    return types.none(field, types.intp, vector), emit


@primitive(np.sum)
def total_of(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add = partial(builder.fadd, flags=["contract"])
        word = reduce(add, _words_of(builder, values[0]))
        lanes = [builder.extract_element(word, _INDEX(lane)) for lane in range(vector.lanes)]
        return add(reduce(add, lanes[::2]), reduce(add, lanes[1::2]))

    return vector.dtype(vector), emit


@primitive(lambda vector: np.maximum(vector, 0))
def rectified(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _words_of(builder, values[0])
        zero = words[0].type(None)
        kept = [builder.select(builder.fcmp_ordered(">", word, zero), word, zero) for word in words]
        return _joined(builder, kept)

    return vector(vector), emit


def _define(function: Any, instruction: str) -> None:
    """Between two vectors, or a number and a vector."""

    @intrinsic
    def applied(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            seconds = _words_of(builder, values[1])
            if left == right:
                firsts = _words_of(builder, values[0])
            else:
                number = context.cast(builder, values[0], left, right.dtype)
                word = builder.insert_element(seconds[0].type(None), number, _INDEX(0))
                lane_zero = ir.VectorType(_INDEX, right.lanes)(None)
                firsts = [builder.shuffle_vector(word, word, lane_zero)] * len(seconds)
            each = partial(getattr(builder, instruction), flags=["contract"])
            return _joined(builder, list(map(each, firsts, seconds)))

        return right(left, right), emit

    def implementation(left: Any, right: Any) -> Any:
        return applied(left, right)

    @overload(function)
    def _chosen(left: Any, right: Any) -> Any:
        return implementation if isinstance(right, _Vector) else None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.mul, "fmul")
