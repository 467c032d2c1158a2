"""How the project's numerical code is compiled. All that rests on numba's internals is in here.

With NUMBA_DISABLE_JIT=1 the same code runs in Python, for a debugger. With NUMBA_BOUNDSCHECK=1 it
is compiled with every index checked.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.extending import intrinsic

from lgsbf_env.jit.cache import keep_on_disk
from lgsbf_env.jit.interpreted import INTERPRETED, as_if_compiled
from lgsbf_env.jit.pipeline import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-add is allowed: the solver detects a breakdown by NaN and infinity.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_OPTIONS = _ARITHMETIC | {"pipeline_class": Compiler, "no_cfunc_wrapper": True}


def entry(
    function: Function, release_gil: bool = False, sources: tuple[str | Path, ...] = ()
) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk if possible.

    It may return only numbers, and writes any array into an argument. To hand back an array or a
    named tuple, numba runs Python code, in which Ctrl-C is lost or crashes the process.
    """
    if not is_plain(function.__annotations__.get("return")):
        raise TypeError(f"the entry {function.__name__} may return only numbers")
    if INTERPRETED:
        return as_if_compiled(function)
    # Unless it is told, numba counts references only if the first caller to compile it does.
    compiled = numba.njit(nogil=release_gil, _nrt=True, **_OPTIONS)(function)
    keep_on_disk(compiled, sources)
    return cast(Function, compiled)


def is_plain(annotation: Any) -> bool:
    if get_origin(annotation) is tuple:
        return all(map(is_plain, get_args(annotation)))
    return annotation in (None, bool, int, float)


def entry_over(*sources: str | Path, release_gil: bool = False) -> Callable[[Function], Function]:
    """An `entry` that uses code from these modules or packages, each by its path or by its name
    within `lgsbf_env`. Numba's cache watches only the function's own file.
    """
    return partial(entry, release_gil=release_gil, sources=sources)


def slow_to_compile(name: str) -> Callable[[Function], Function]:
    """Have the user told when this entry is being compiled."""

    def announced(compiled: Function) -> Function:
        vars(compiled)["announced_as"] = name
        return compiled

    return announced


def inner(function: Function, **options: Any) -> Function:
    """Compile a function that only compiled code calls."""
    if INTERPRETED:
        return as_if_compiled(function)
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS | options)(function))


def allocating(function: Function) -> Function:
    """An inner function that may create arrays."""
    return inner(function, _nrt=True)


def merged(function: Function) -> Function:
    """Paste a large function into its one caller: each level of calls is optimised over again."""
    return inner(function, inline="always")


def step(function: Function) -> Function:
    """An inner function without reference counting, so it cannot create arrays."""
    return inner(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A `step` that is too short to be worth a call."""
    return inner(function, _nrt=False, forceinline=True)


def primitive(meaning: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with what it means in Python."""
    return (lambda _: meaning) if INTERPRETED else intrinsic


def record(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A dtype whose fields are attributes, as they are in compiled code."""
    aligned = np.dtype(list(fields), align=True)
    return np.dtype((np.record, aligned)) if INTERPRETED else aligned
