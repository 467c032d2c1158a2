"""Pass a named tuple of numbers and arrays by its address, as C passes a struct.

Its fields' annotations give the layout. An array is annotated with its number of axes, and with
its dtype if it holds records.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeAlias, TypeVar, get_args

import numpy as np
from llvmlite import ir
from numba import from_dtype, typeof, types

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import inlined, primitive

Address: TypeAlias = int
Struct = TypeVar("Struct", bound=tuple[Any, ...])

_MOST_WORDS = 512
_WORD = ir.IntType(64)
_FAILED = "compiled code failed, as for lack of memory; its own error is printed above"
_packers: dict[type, Callable[[Ints, Any], Address]] = {}
# Without compilation, an address is a key to a Python object.
objects_at: dict[Address, Any] = {}


class Packed(Generic[Struct]):
    """A struct at an `address`, which is valid for as long as this object lives."""

    def __init__(self, value: Struct) -> None:
        self.value = value
        self._memory = np.empty(_MOST_WORDS, np.int64)
        self.address = _packers[type(value)](self._memory, plain(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.value,)


def packs(kind: type) -> Callable[[Any], Any]:
    """Decorates the entry `(memory, value) -> address` by which `Packed` packs this kind."""
    return lambda compiled: _packers.setdefault(kind, compiled)


def plain(value: tuple[Any, ...]) -> tuple[Any, ...]:
    """Named tuples as plain ones, which numba reads several times as fast."""
    return tuple([plain(part) if isinstance(part, tuple) else part for part in value])


def packing(kind: type) -> tuple[Any, Any]:
    """Compiled code's `pack(memory, value) -> address` and `unpack(address) -> value`."""
    wanted = _numba_type(kind)

    def keep(memory: Ints, value: Any) -> Address:
        objects_at[memory.ctypes.data] = _named(kind, value)
        return memory.ctypes.data

    @primitive(keep)
    def pack(_: Any, memory: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            struct = _borrowed(context, builder, values[1], value, wanted)
            assert context.get_abi_sizeof(struct.type) <= 8 * _MOST_WORDS
            start = context.make_array(memory)(context, builder, values[0]).data
            builder.store(struct, builder.bitcast(start, struct.type.as_pointer()))
            return builder.ptrtoint(start, _WORD)

        return types.int64(memory, value), emit

    return pack, _unpacking(wanted)


def calling(kind: type) -> tuple[Any, Any]:
    """Compiled code's `call(routine, argument) -> result`, and the routine's `unpack(address)`."""
    wanted = _numba_type(kind)

    def call_in_python(routine: Address, argument: Any) -> int:
        named = _named(kind, argument)
        objects_at[id(named)] = named
        try:
            return objects_at[routine](id(named))
        finally:
            del objects_at[id(named)]

    @primitive(call_in_python)
    def call_unchecked(_: Any, routine: Any, argument: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            struct = _borrowed(context, builder, values[1], argument, wanted)
            with builder.goto_entry_block():
                on_the_stack = builder.alloca(struct.type)
            builder.store(struct, on_the_stack)
            function = builder.inttoptr(values[0], ir.FunctionType(_WORD, [_WORD]).as_pointer())
            return builder.call(function, [builder.ptrtoint(on_the_stack, _WORD)])

        return types.int64(types.int64, argument), emit

    @inlined
    def call(routine: Address, argument: Any) -> int:
        result = call_unchecked(routine, argument)
        if not result:  # which is what a C function of numba's returns when it has raised
            raise RuntimeError(_FAILED)
        return result

    return call, _unpacking(wanted)


def _unpacking(wanted: Any) -> Any:
    @primitive(objects_at.__getitem__)
    def unpack(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = context.get_value_type(wanted).as_pointer()
            return builder.load(builder.inttoptr(values[0], pointer))

        return wanted(types.int64), emit

    return unpack


def _named(kind: Any, value: Any) -> Any:
    """Plain tuples as the named ones that they stand for."""
    if not hasattr(kind, "_fields"):
        return value
    return kind(*map(_named, kind.__annotations__.values(), value))


def _numba_type(annotation: Any) -> Any:
    if hasattr(annotation, "_fields"):
        fields = annotation.__annotations__.values()
        return types.NamedTuple([_numba_type(field) for field in fields], annotation)
    if annotation in (bool, int, float):
        return typeof(annotation())
    array, axes, *record = get_args(annotation)
    dtype = record[0] if record else _scalar_in(array)
    return types.Array(from_dtype(np.dtype(dtype)), axes, "C")


def _scalar_in(alias: Any) -> Any:
    """The last type argument, however deeply this version of numpy nests it in `NDArray`."""
    return _scalar_in(get_args(alias)[-1]) if get_args(alias) else alias


def _borrowed(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """The value as the wanted type, with arrays that own nothing, so that none is counted."""
    if isinstance(wanted, types.BaseTuple):
        parts = [
            _borrowed(context, builder, builder.extract_value(value, place), *kinds)
            for place, kinds in enumerate(zip(given, wanted, strict=True))
        ]
        return context.make_tuple(builder, wanted, parts)
    if not isinstance(wanted, types.Array):
        return context.cast(builder, value, given, wanted)
    if (given.dtype, given.ndim, given.layout) != (wanted.dtype, wanted.ndim, wanted.layout):
        raise TypeError(f"compiled code needs {wanted}, not {given}")
    array = context.make_array(given)(context, builder, value)
    array.meminfo = array.meminfo.type(None)
    array.parent = array.parent.type(None)
    return array._getvalue()
