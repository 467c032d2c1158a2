"""The error that bad input raises."""

import difflib
from collections.abc import Iterable

__all__ = ["InputError", "unknown_name"]


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names it, and the fix."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a misspelt name, with the nearest right one or else the whole list."""
    return InputError(f"unknown {kind} {name!r}; {hint(name, known)}")


def hint(name: object, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"


class UnservableError(InputError):
    """No decision was found that serves every user."""


class PlugInError(InputError):
    """A function that changes the model failed. No controller is to blame."""


class UnknownKeywordError(InputError, TypeError):
    """In Python's own wording, which libraries read to find out what an environment takes."""
