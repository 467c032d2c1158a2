"""Machine code on disk. It only saves time, so no fault in it may stop a run or change a result."""

import hashlib
import pickle
import sys
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event, serialize
from numba.core.caching import FunctionCache

from lgsbf_env.notices import tell

_PACKAGE = Path(__file__).parents[1]
_OF_EVERY_ENTRY = ("jit.__init__", "jit.lanes", "jit.lean", "jit.pipeline", "jit.routine")
_NAME_LENGTH = 16  # of each hash in a file's name


def keep_on_disk(compiled: Any, sources: tuple[str | Path, ...]) -> None:
    with suppress(RuntimeError, OSError):  # no folder is writable
        own_file = Path(compiled.py_func.__code__.co_filename)
        compiled._cache = _Cache(compiled.py_func, (own_file, *sources, *_OF_EVERY_ENTRY))


def is_on_disk(compiled: Any, signature: Any) -> bool | None:
    """None if it never can be."""
    if not isinstance(compiled._cache, _Cache):
        return None
    return compiled._cache.file_of(signature, compiled.targetctx.codegen()).exists()


class _Cache(FunctionCache):
    """A file is named by all that its code was made from, so there is no index to go stale."""

    def __init__(self, function: Any, sources: tuple[str | Path, ...]) -> None:
        super().__init__(function)
        python = sys.implementation.cache_tag  # such as cpython-314; each has files of its own
        self.stem = f"{function.__module__}.{function.__qualname__}.{python}"
        self.version = _hash_of(numba.__version__, *map(_digest, sources))

    def file_of(self, signature: Any, codegen: Any) -> Path:
        options = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.DEBUGINFO_DEFAULT
        variant = _hash_of(self._index_key(signature, codegen), options)
        return Path(self.cache_path, f"{self.stem}.{self.version}.{variant}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self.file_of(signature, context.codegen()).read_bytes()
            return self._impl.rebuild(context, pickle.loads(stored))  # numba's own format
        except Exception:  # damage shows up as any error of unpickling, or of LLVM
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        file = self.file_of(signature, compiled.codegen)
        partial = file.with_suffix(f".{uuid.uuid4().hex}")  # other processes may be writing too
        with suppress(OSError):  # a full disk
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(serialize.dumps(self._impl.reduce(compiled)))
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
            for other in file.parent.glob(f"{self.stem}.*"):
                if self.version not in other.name:
                    other.unlink()


def _hash_of(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_NAME_LENGTH]


@cache
def _digest(source: str | Path) -> str:
    path = _PACKAGE.joinpath(*source.split(".")) if isinstance(source, str) else source
    files = sorted(path.glob("*.py")) or [path.with_suffix(".py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Notice(event.Listener):
    """Explains the pause when numba finds no machine code in its cache."""

    def on_start(self, started: Any) -> None:
        if name := getattr(started.data["dispatcher"], "announced_as", None):
            announce(name)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


def announce(name: str) -> None:
    tell(f"compiling {name}, once; this takes under a minute")


class _Stopwatch(event.Listener):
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
            self.spent_s += time.process_time() - self.started_s


_stopwatch = _Stopwatch()
event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _stopwatch)


def working_time_s() -> float:
    """The process's CPU time, without what went into compiling or loading machine code."""
    return time.process_time() - _stopwatch.spent_s
