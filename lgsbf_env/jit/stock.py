"""Compile through numba's public interface alone. `tuned.py` has the same names."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from lgsbf_env.jit.sources import Source, version_of

_kept_alive: list[Any] = []  # callers hold only their addresses


def compile_entry(function: Any, sources: tuple[Source, ...], **options: Any) -> Any:
    return _with_cache(numba.njit, function, sources, options)


def compile_inner(function: Any, *, allocates: bool | None, lean: bool, **options: Any) -> Any:
    """`allocates` and `lean` only allow shortcuts, which are not taken here."""
    return numba.njit(**options)(function)


def routine_address(function: Any, sources: tuple[Source, ...], **options: Any) -> int:
    def as_c_function(**all_options: Any) -> Any:
        return numba.cfunc(numba.int64(numba.int64), **all_options)

    _kept_alive.append(_with_cache(as_c_function, function, sources, options))
    return int(_kept_alive[-1].address)


def routine_is_stored(function: Any, sources: tuple[Source, ...]) -> bool | None:
    """None, since numba does not tell."""
    return None


def _with_cache(
    decorator: Callable[..., Any],
    function: Any,
    sources: tuple[Source, ...],
    options: dict[str, Any],
) -> Any:
    """Numba's cache watches only the function's own file, so its name tells of the others."""
    with suppress(RuntimeError, OSError):  # no folder is writable
        function.__qualname__ = f"{function.__name__}_{version_of(function, sources)}"
        return decorator(cache=True, **options)(function)
    return decorator(**options)(function)
