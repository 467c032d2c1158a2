"""How the project's numerical code is compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-add is allowed: the solver detects a breakdown by NaN and infinity.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_INNER: dict[str, Any] = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def entry(function: Function, release_gil: bool = False) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return cast(Function, numba.njit(cache=True, nogil=release_gil, **_ARITHMETIC)(function))


def allocating(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that may create arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))


def merged(function: Function) -> Function:
    """Paste a large function into its one caller: each level of calls is optimised over again."""
    return cast(Function, numba.njit(inline="always", **_INNER)(function))


def step(function: Function) -> Function:
    """Compile an inner function without reference counting, so it cannot create arrays."""
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a `step` that is too short to be worth a call."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_INNER)(function))


def source_digest(folder: Path) -> str:
    """Hash a folder's Python files: numba's cache watches only the entry point's own file."""
    files = [*sorted(folder.glob("*.py")), Path(__file__)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
