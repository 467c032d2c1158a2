"""Large compiled functions that are called by their address, so that each is compiled once.

Numba would otherwise copy the whole solver into every caller, and optimise it again. A routine
takes the address of one struct (`structs.calling`), and returns `DONE` or another number but 0.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any

import numba

from lgsbf_env.jit import ARITHMETIC, backend
from lgsbf_env.jit.compile_events import announce
from lgsbf_env.jit.mode import INTERPRETED, as_if_compiled
from lgsbf_env.jit.sources import Source
from lgsbf_env.jit.structs import Address, objects_at

DONE = 1
_alone = ContextVar("compiling_alone", default=False)


class Routine:
    def __init__(
        self, function: Any, sources: tuple[Source, ...], announced_as: str | None
    ) -> None:
        self._function = function
        self._sources = sources
        self.announced_as = function.announced_as = announced_as
        self.helper: subprocess.Popen[bytes] | None = None

    @cached_property
    def address(self) -> Address:
        """The first use loads the machine code, or compiles it."""
        if INTERPRETED:
            objects_at[id(self)] = as_if_compiled(self._function)
            return id(self)
        if self.helper is not None:
            self.helper.wait()
        return backend.routine_address(self._function, self._sources, **ARITHMETIC)

    def is_on_disk(self) -> bool | None:
        """None if it never can be, or if there is no telling."""
        return None if INTERPRETED else backend.routine_is_stored(self._function, self._sources)

    def is_missing(self) -> bool:
        """Whether another process could save this one from compiling it."""
        return not (self.helper or "address" in vars(self)) and self.is_on_disk() is False

    def statement(self) -> str:
        """The Python that compiles it."""
        return f"import {self._function.__module__} as m; m.{self._function.__name__}.address"


def _compile_aside(routines: Sequence[Routine]) -> None:
    """In turn, in another process. If that fails, `address` compiles each here after all."""
    program = "; ".join(each.statement() for each in routines)
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-P", "-c", program]
    helper = subprocess.Popen(command, env=os.environ | paths, **silent)
    atexit.register(helper.kill)
    for each in routines:
        each.helper = helper
        if each.announced_as:
            announce(each.announced_as)


def routine(
    *sources: Source, announced_as: str | None = None
) -> Callable[[Callable[[Address], int]], Routine]:
    """`sources` are as for `entry_over`. `announced_as` names one that is slow to compile."""
    return partial(Routine, sources=sources, announced_as=announced_as)


def compile_ahead(*routines: Routine) -> None:
    """Share those that will be needed among the other cores. If they are few, leave one here."""
    missing = [each for each in routines if each.is_missing()]
    helpers = {each.helper for each in routines} - {None}
    spare = 0 if _alone.get() else cores() - 1 - len(helpers)
    if spare < len(missing):
        missing = missing[:-1]
    for first in range(min(spare, len(missing))):
        _compile_aside(missing[first::spare])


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
