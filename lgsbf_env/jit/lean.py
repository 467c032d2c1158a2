"""Compile the kernel's inner functions for loops of one to a few turns.

Numba lets an index count from the end, and LLVM unrolls and vectorises every loop. On rows this
short both cost more than the arithmetic. So here a computed index must not be negative, and loops
stay as they are written.
"""

from lgsbf_env.jit import inner
from lgsbf_env.jit.mode import Function

# As their namesakes in `jit`.


def allocating(function: Function) -> Function:
    return inner(function, allocates=True, lean=True)


def step(function: Function) -> Function:
    return inner(function, allocates=False, lean=True)


def inlined(function: Function) -> Function:
    return inner(function, allocates=False, lean=True, forceinline=True)
