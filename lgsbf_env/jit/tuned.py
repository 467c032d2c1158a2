"""Compile with our own pipeline and cache, which rest on numba's internals.

`stock.py` has the same names.
"""

from typing import Any

import numba

from lgsbf_env.jit.cache import is_on_disk, keep_on_disk
from lgsbf_env.jit.pipeline import Compiler, LeanCompiler
from lgsbf_env.jit.sources import Source

_ROUTINE_ARGUMENTS = (numba.int64,)
_kept_alive: list[Any] = []  # callers hold only their addresses


def compile_entry(function: Any, sources: tuple[Source, ...], **options: Any) -> Any:
    # Unless it is told, numba counts references only if the first caller to compile it does.
    usual = {"_nrt": True, "pipeline_class": Compiler, "no_cfunc_wrapper": True}
    compiled = numba.njit(**usual | options)(function)
    keep_on_disk(compiled, sources)
    return compiled


def compile_inner(function: Any, *, allocates: bool | None, lean: bool, **options: Any) -> Any:
    """Without wrappers for Python. One that `allocates` nothing counts no references."""
    options |= {} if allocates is None else {"_nrt": allocates}
    pipeline = LeanCompiler if lean else Compiler
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(pipeline_class=pipeline, **wrappers, **options)(function)


def routine_address(function: Any, sources: tuple[Source, ...], **options: Any) -> int:
    dispatcher = compile_entry(function, sources, no_cfunc_wrapper=False, **options)
    _kept_alive.append(dispatcher)
    dispatcher.compile(_ROUTINE_ARGUMENTS)
    compiled = dispatcher.overloads[_ROUTINE_ARGUMENTS]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name))


def routine_is_stored(function: Any, sources: tuple[Source, ...]) -> bool | None:
    """None if it never can be."""
    return is_on_disk(compile_entry(function, sources), _ROUTINE_ARGUMENTS)
