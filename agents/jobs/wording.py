"""Name an argument as its user would type it: a flag in a command, a keyword in Python."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_command = ContextVar("in_command", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def spelled(name: str, value: object = None) -> str:
    """Return an argument as the user would type it: `--name value` or `name=value`."""
    if not _in_command.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {value}"


def start_afresh() -> str:
    return f"choose another {spelled('out')}, or {spelled('overwrite', True)}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def warn_no_effect(names: Iterable[str], cause: str) -> None:
    """Warn that these settings have no effect. `cause` says where or why."""
    if listed := ", ".join(names):
        warnings.warn(f"no effect {cause}: {listed}", stacklevel=3)
