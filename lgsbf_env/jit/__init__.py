"""Decorators that compile the project's numerical code. `mode.py` says in which ways.

With NUMBA_BOUNDSCHECK=1, every index is checked.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, cast, get_args, get_origin

import numpy as np
from numba import typeof
from numba.extending import intrinsic

import lgsbf_env.jit.compile_events  # noqa: F401  (it listens to numba from here on)
from lgsbf_env.jit.mode import INTERPRETED, STOCK, Function, as_if_compiled
from lgsbf_env.jit.sources import Source

# Only the one that is used is imported, as the other may not work on this numba.
backend: Any = import_module(f"lgsbf_env.jit.{'stock' if STOCK else 'tuned'}")
# Only fused multiply-add is allowed: the solver detects a breakdown by NaN and infinity.
ARITHMETIC: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


def entry(
    function: Function, release_gil: bool = False, sources: tuple[Source, ...] = ()
) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk if possible.

    It may return only numbers, and writes any array into an argument. To hand back an array or a
    named tuple, numba runs Python code, in which Ctrl-C is lost or crashes the process.
    """
    if not is_plain(function.__annotations__.get("return")):
        raise TypeError(f"the entry {function.__name__} may return only numbers")
    if INTERPRETED:
        return as_if_compiled(function)
    return cast(Function, backend.compile_entry(function, sources, nogil=release_gil, **ARITHMETIC))


def is_plain(annotation: Any) -> bool:
    if get_origin(annotation) is tuple:
        return all(map(is_plain, get_args(annotation)))
    return annotation in (None, bool, int, float)


def entry_over(*sources: Source, release_gil: bool = False) -> Callable[[Function], Function]:
    """An `entry` that uses code from other modules, which the cache must then watch too."""
    return partial(entry, release_gil=release_gil, sources=sources)


def compile_for(compiled: Any, *examples: Any) -> None:
    """Have an entry ready for arguments of these types, without calling it."""
    if not INTERPRETED:
        compiled.compile(tuple(map(typeof, examples)))


def slow_to_compile(name: str) -> Callable[[Function], Function]:
    """Have the user told when this entry is being compiled."""

    def announced(compiled: Function) -> Function:
        vars(getattr(compiled, "py_func", compiled))["announced_as"] = name
        return compiled

    return announced


def inner(
    function: Function, allocates: bool | None, lean: bool = False, **options: Any
) -> Function:
    """Compile a function that only compiled code calls."""
    if INTERPRETED:
        return as_if_compiled(function)
    shortcuts = {"allocates": allocates, "lean": lean}
    return cast(Function, backend.compile_inner(function, **shortcuts, **ARITHMETIC, **options))


def allocating(function: Function) -> Function:
    """An inner function that may create arrays."""
    return inner(function, allocates=True)


def merged(function: Function) -> Function:
    """Paste a large function into its one caller: each level of calls is optimised over again."""
    return inner(function, allocates=None, inline="always")


def step(function: Function) -> Function:
    """An inner function without reference counting, so it cannot create arrays."""
    return inner(function, allocates=False)


def inlined(function: Function) -> Function:
    """A `step` that is too short to be worth a call."""
    return inner(function, allocates=False, forceinline=True)


def primitive(meaning: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with what it means in Python."""
    return (lambda _: meaning) if INTERPRETED else intrinsic


def record(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A dtype whose fields are attributes, as they are in compiled code."""
    aligned = np.dtype(list(fields), align=True)
    return np.dtype((np.record, aligned)) if INTERPRETED else aligned
