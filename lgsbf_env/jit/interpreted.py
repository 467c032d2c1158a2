"""Compiled code's arithmetic, where NUMBA_DISABLE_JIT=1 leaves that code to Python."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
_RAISING = ("exp", "expm1", "log", "log10", "log1p", "log2", "sqrt")
_LENIENT_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _RAISING})


def as_if_compiled(function: Function) -> Function:
    """Where Python would raise or warn, it goes on with NaN or infinity."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _LENIENT_MATH
    return np.errstate(all="ignore")(function)
