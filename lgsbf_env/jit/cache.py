"""Machine code on disk. It only saves time, so no fault in it may stop a run or change a result."""

import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache

from lgsbf_env.jit.sources import Source, short_hash, version_of


def keep_on_disk(compiled: Any, sources: tuple[Source, ...]) -> None:
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _Cache(compiled.py_func, sources)


def is_on_disk(compiled: Any, signature: Any) -> bool | None:
    """None if it never can be."""
    if not isinstance(compiled._cache, _Cache):
        return None
    return compiled._cache.file_of(signature, compiled.targetctx.codegen()).exists()


class _Cache(FunctionCache):
    """A file is named by all that its code was made from, so there is no index to go stale."""

    def __init__(self, function: Any, sources: tuple[Source, ...]) -> None:
        super().__init__(function)
        python = sys.implementation.cache_tag  # such as cpython-314; each has files of its own
        self.stem = f"{function.__module__}.{function.__qualname__}.{python}"
        self.version = version_of(function, sources)

    def file_of(self, signature: Any, codegen: Any) -> Path:
        options = numba.config.BOUNDSCHECK, numba.config.OPT, numba.config.DEBUGINFO_DEFAULT
        variant = short_hash(self._index_key(signature, codegen), options)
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
