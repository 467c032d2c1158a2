"""Build the advice in messages about tables: how to pass an option in Python, TOML or a shell."""

import json
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_MOST_NAMED = 8
_FLAG_PREFIXES = {"load_curve": "load", "cell_load": "load"}
# The options that the user has passed already, whether that was in TOML, and to which field.
_source: ContextVar[tuple[Mapping[str, Any], bool, str]] = ContextVar("source")


@contextmanager
def advising_on(source: object, in_toml: bool, field: str) -> Iterator[None]:
    """Within the block, `passing` includes the options of `source`, a path or a mapping."""
    token = _source.set((source if isinstance(source, Mapping) else {}, in_toml, field))
    try:
        yield
    finally:
        _source.reset(token)


def passing(field: str, **options: Any) -> str:
    """Return the text that follows "pass" in a message, for these options of `field`.

    A value of `...` is left for the user to fill in.
    """
    earlier, in_toml, field = _source.get(({}, False, field))  # two fields share one reader
    if "columns" in options:
        options["columns"] = dict(earlier.get("columns", {})) | options["columns"]
    whole = {"path": ...} | {name: earlier[name] for name in earlier if name != "path"} | options
    if in_toml:
        return f"{field} = {_as_toml(whole)}"
    prefix = _FLAG_PREFIXES.get(field, field)
    flags = [
        f"--{prefix}-{name.removeprefix('load_').replace('_', '-')} {_as_words(value)}"
        for name, value in options.items()
    ]
    return f"{field}={_as_python(whole)} ({' '.join(flags)})"


def names(headers: Iterable[str]) -> str:
    """Return the first few headers, quoted and joined for a message."""
    return " and ".join(repr(header[:40]) for header in list(headers)[:_MOST_NAMED])


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", stacklevel=3)


def _as_python(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_as_python(each)}" for key, each in value.items()) + "}"
    return "..." if value is ... else repr(value)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_toml(each)}" for key, each in value.items()) + " }"
    return "..." if value is ... else json.dumps(value, ensure_ascii=False, default=str)


def _as_words(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={_as_words(each)}" for key, each in value.items())
    if isinstance(value, list):
        return " ".join(map(_as_words, value))
    return "..." if value is ... else shlex.quote(str(value))
