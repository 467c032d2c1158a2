"""Refuse what this machine has no memory for, before the system kills the process for it."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from lgsbf_env.errors import InputError


@contextmanager
def memory_for(what: str, size_bytes: float, advice: str) -> Iterator[None]:
    """Guard an allocation of about `size_bytes`: raise `InputError` if it does not fit."""
    if size_bytes <= _installed_bytes():
        try:
            yield
            return
        except MemoryError:
            pass
    raise InputError(
        f"{what} needs about {size_bytes / 2**30:,.1f} GiB of memory, which is more than is free;"
        f" {advice}"
    )


@cache
def _installed_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, which promises no memory that it lacks
        return math.inf
