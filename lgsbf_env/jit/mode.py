"""The three ways in which the numerical code runs. All give the same results.

- By default it is compiled with our additions to numba, which rest on numba's internals.
- With LGSBF_STOCK_NUMBA=1, or on a numba that we have not tried, numba's own compiler and cache
  are used. That compiles and runs more slowly.
- With NUMBA_DISABLE_JIT=1 it runs in Python, for a debugger.
"""

import math
import os
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_TRIED_NUMBAS = ("0.61.", "0.68.")
INTERPRETED = bool(numba.config.DISABLE_JIT)
STOCK = os.environ.get("LGSBF_STOCK_NUMBA", "0") not in ("", "0") or not (
    numba.__version__.startswith(_TRIED_NUMBAS)
)

_RAISING = ("exp", "expm1", "log", "log10", "log1p", "log2", "sqrt")
_LENIENT_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _RAISING})


def as_if_compiled(function: Function) -> Function:
    """Where Python would raise or warn, go on with NaN or infinity, as compiled code does."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _LENIENT_MATH
    return np.errstate(all="ignore")(function)
