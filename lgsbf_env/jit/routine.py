"""Compiled functions that are called by address, so that each is compiled once.

Numba would otherwise copy the whole solver into every caller, and optimise it again. A call is a
row of integers: whether it is done, the function's address, and its argument, which is a named
tuple of numbers and arrays. The row only points to the arrays, so the caller keeps them alive.
Python passes plain tuples in their place, which numba reads several times as fast.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from numba import config, from_dtype, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import primitive
from lgsbf_env.jit.cache import announce, is_on_disk
from lgsbf_env.jit.interpreted import INTERPRETED

DONE = 0
ADDRESS = 1
_ARGUMENT = 2
ROW = 384  # words
WORD: Any = object if INTERPRETED else np.int64
Row: TypeAlias = Annotated[Ints, 1]
_ROW_TYPE = types.int64[::1]
_alone = ContextVar("compiling_alone", default=False)


def new_row() -> Row:
    return np.empty(ROW, WORD)


class Routine:
    """`run(row)` and `fill(row, address, argument)` are entries that use one `packing`."""

    def __init__(self, run: Any, fill: Callable[[Row, int, Any], int]) -> None:
        self.run = run
        self.fill = fill
        self.helper: subprocess.Popen[bytes] | None = None

    @cached_property
    def address(self) -> int:
        """The first use loads the machine code, or compiles it."""
        if INTERPRETED:
            return self.run
        if self.helper is not None:
            self.helper.wait()
        return _address_of(self.run)

    def is_on_disk(self) -> bool | None:
        """None if it never can be."""
        return None if INTERPRETED else is_on_disk(self.run, (_ROW_TYPE,))

    def is_missing(self) -> bool:
        """Whether another process could save this one from compiling it."""
        return not (self.helper or "address" in vars(self)) and self.is_on_disk() is False

    def compile_aside(self) -> None:
        """In another process. If that fails, `address` compiles it here after all."""
        announce(self.run.announced_as)
        module, name = self.run.__module__, self.run.__name__
        program = f"import {__name__} as r, {module} as m; r._address_of(m.{name})"
        paths = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": config.CACHE_DIR}
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable, "-P", "-c", program]
        self.helper = subprocess.Popen(command, env=os.environ | paths, **silent)
        atexit.register(self.helper.kill)


def _address_of(run: Any) -> int:
    run.compile((_ROW_TYPE,))
    compiled = run.overloads[_ROW_TYPE,]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def compile_ahead(*routines: Routine) -> None:
    """Give the other cores those that will be needed, while this one compiles the rest."""
    missing = [each for each in routines if each.is_missing()]
    if missing and not _alone.get():
        spare = cores() - 1 - sum(each.helper is not None for each in routines)
        for routine in missing[: max(spare, 0)]:
            routine.compile_aside()


@contextmanager
def compiling_alone() -> Iterator[None]:
    """For a caller that shares the work among the cores by itself."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _named(kind: Any, value: Any) -> Any:
    """Plain tuples as the named ones that they stand for."""
    if not hasattr(kind, "_fields"):
        return value
    return kind(*map(_named, kind.__annotations__.values(), value))


def _numba_type(annotation: Any) -> Any:
    """An array is annotated with its number of axes, and with its dtype if it holds records."""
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
    """The value as the wanted type, with arrays that own nothing."""
    if isinstance(wanted, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, value), given, wanted, strict=True)
        return context.make_tuple(builder, wanted, [_borrowed(context, builder, *p) for p in parts])
    if not isinstance(wanted, types.Array):
        return context.cast(builder, value, given, wanted)
    if (given.dtype, given.ndim, given.layout) != (wanted.dtype, wanted.ndim, wanted.layout):
        raise TypeError(f"a compiled routine needs {wanted}, not {given}")
    array = context.make_array(given)(context, builder, value)
    array.meminfo = cgutils.get_null_value(array.meminfo.type)
    array.parent = cgutils.get_null_value(array.parent.type)
    return array._getvalue()


def _word(context: Any, builder: Any, row: Any, index: int) -> Any:
    data = context.make_array(_ROW_TYPE)(context, builder, row).data
    return cgutils.gep_inbounds(builder, data, index)


def packing(kind: type) -> tuple[Any, Any]:
    """`pack(row, address, argument)` and `unpack(row)`, for this kind of named tuple."""
    wanted = _numba_type(kind)

    def place(context: Any, builder: Any, row: Any) -> Any:
        layout = context.get_value_type(wanted)
        assert context.get_abi_sizeof(layout) <= 8 * (ROW - _ARGUMENT)
        return builder.bitcast(_word(context, builder, row, _ARGUMENT), layout.as_pointer())

    def keep(row: Any, address: Any, argument: Any) -> int:
        row[DONE], row[ADDRESS], row[_ARGUMENT] = 0, address, _named(kind, argument)
        return 0

    @primitive(keep)
    def pack(_: Any, row: Any, address: Any, argument: Any) -> Any:
        """Returns the row's own address."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = _word(context, builder, values[0], DONE)
            builder.store(context.get_constant(types.int64, 0), start)
            builder.store(values[1], _word(context, builder, values[0], ADDRESS))
            borrowed = _borrowed(context, builder, values[2], argument, wanted)
            builder.store(borrowed, place(context, builder, values[0]))
            return builder.ptrtoint(start, values[1].type)

        return types.int64(_ROW_TYPE, types.int64, argument), emit

    @primitive(lambda row: row[_ARGUMENT])
    def unpack(_: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(place(context, builder, values[0]))

        return wanted(_ROW_TYPE), emit

    return pack, unpack


def _called(context: Any, builder: Any, row: Any) -> Any:
    """Returns numba's status."""
    convention = context.call_conv
    shape = convention.get_function_type(types.none, [_ROW_TYPE])
    address = builder.load(_word(context, builder, row, ADDRESS))
    function = builder.inttoptr(address, shape.as_pointer())
    return convention.call_function(builder, function, types.none, [_ROW_TYPE], [row])[0]


@primitive(lambda row: row[ADDRESS](row))
def call(_: Any, row: Any) -> Any:
    """Run the function that the row names."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status = _called(context, builder, values[0])
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(_ROW_TYPE), emit


@intrinsic
def succeeds(_: Any, row: Any) -> Any:
    """`call`, for a thread that has nobody to raise an error to."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.not_(_called(context, builder, values[0]).is_error)

    return types.boolean(_ROW_TYPE), emit
