"""How the project's numerical code is compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from lgsbf_env.notices import tell

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-add is allowed: the solver detects a breakdown by NaN and infinity.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
INNER: dict[str, Any] = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _ForgivingCache(FunctionCache):
    """Machine code on disk only saves time, so no fault in it may stop a run."""

    digest = ""  # of the other files that the machine code was made from

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), self.digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # damage shows up as any error of unpickling, or of LLVM
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(sig, data)


def entry(function: Function, release_gil: bool = False, digest: str = "") -> Function:
    """Compile a function that Python calls, and keep the machine code on disk if possible."""
    compiled = numba.njit(nogil=release_gil, **_ARITHMETIC)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _ForgivingCache(function)
        compiled._cache.digest = digest
    return cast(Function, compiled)


def entry_over(*sources: str | Path, release_gil: bool = False) -> Callable[[Function], Function]:
    """An `entry` that uses code from these modules or packages, each by its path or by its name
    within `lgsbf_env`. Numba's cache watches only the function's own file.
    """
    return partial(entry, release_gil=release_gil, digest=_digest(sources))


@cache
def _digest(sources: tuple[str | Path, ...]) -> str:
    files = [Path(__file__)]
    for source in sources:
        path = (
            Path(__file__).parent.joinpath(*source.split("."))
            if isinstance(source, str)
            else source
        )
        files += sorted(path.glob("*.py")) or [path.with_suffix(".py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _CompileNotice(event.Listener):
    """Explains the pause when numba finds no machine code in its cache."""

    def on_start(self, started: Any) -> None:
        if name := getattr(started.data["dispatcher"], "announced_as", None):
            tell(f"compiling {name}, once; this takes under a minute")

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _CompileNotice())


def slow_to_compile(name: str) -> Callable[[Function], Function]:
    """Have the user told when this entry is being compiled."""

    def announced(compiled: Function) -> Function:
        vars(compiled)["announced_as"] = name
        return compiled

    return announced


def allocating(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that may create arrays."""
    return cast(Function, numba.njit(_nrt=True, **INNER)(function))


def merged(function: Function) -> Function:
    """Paste a large function into its one caller: each level of calls is optimised over again."""
    return cast(Function, numba.njit(inline="always", **INNER)(function))


def step(function: Function) -> Function:
    """Compile an inner function without reference counting, so it cannot create arrays."""
    return cast(Function, numba.njit(_nrt=False, **INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a `step` that is too short to be worth a call."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **INNER)(function))
