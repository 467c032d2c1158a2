"""Tell the user when a compilation makes them wait, and keep that time off every CPU clock."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from lgsbf_env.notices import tell

_announced_ahead: set[str] = set()


def announce(name: str) -> None:
    if name not in _announced_ahead:
        tell(f"compiling {name}, once; this takes under a minute")


def announce_ahead(seconds: Mapping[str, int]) -> None:
    """Say once that these will be compiled, given the seconds that each takes, by its name."""
    _announced_ahead.update(seconds)
    tell(f"will compile, once: {', '.join(seconds)}; allow about {sum(seconds.values())} s")


def working_time_s() -> float:
    """The process's CPU time, without what went into compiling or loading machine code."""
    return time.process_time() - _CompilerTime.spent_s


class _Announcer:
    """Numba sends this event only when it finds no machine code in its cache."""

    def on_start(self, started: Any) -> None:
        if name := getattr(started.data["dispatcher"].py_func, "announced_as", None):
            announce(name)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


class _CompilerTime:
    """Numba holds its lock, many times over, while it compiles or loads machine code."""

    depth = 0
    started_s = spent_s = 0.0

    def on_start(self, started: Any) -> None:
        if not self.depth:
            self.started_s = time.process_time()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth = max(0, self.depth - 1)
        if not self.depth:
            _CompilerTime.spent_s += time.process_time() - self.started_s


# This is numba's documented event API. Nothing but notices and CPU times depends on it.
with suppress(ImportError, AttributeError, ValueError):
    from numba.core import event

    for kind, listener in (("numba:compile", _Announcer), ("numba:compiler_lock", _CompilerTime)):
        event.register(kind, type(listener.__name__, (listener, event.Listener), {})())
