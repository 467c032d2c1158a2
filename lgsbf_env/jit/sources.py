"""Tell versions of compiled code apart by all the source files that went into it."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba

Source: TypeAlias = str | Path  # a module or a package: its path, or its name within `lgsbf_env`

_PACKAGE = Path(__file__).parents[1]
_OF_EVERY_ENTRY = (
    "jit.__init__",
    "jit.copying",
    "jit.lanes",
    "jit.lean",
    "jit.pipeline",
    "jit.structs",
)
_NAME_LENGTH = 16  # of each hash in a file's name


def version_of(function: Callable[..., Any], sources: tuple[Source, ...]) -> str:
    own_file = Path(function.__code__.co_filename)
    return short_hash(numba.__version__, *map(_digest, (own_file, *sources, *_OF_EVERY_ENTRY)))


def short_hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_NAME_LENGTH]


@cache
def _digest(source: Source) -> str:
    path = _PACKAGE.joinpath(*source.split(".")) if isinstance(source, str) else source
    files = sorted(path.glob("*.py")) or [path.with_suffix(".py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
