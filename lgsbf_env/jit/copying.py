"""Copy arrays in compiled code."""

from typing import Any

from lgsbf_env.jit import step


@step
def copy_into(target: Any, source: Any) -> None:
    """`target[...] = source`, which numba is slow to compile."""
    for index in range(source.size):
        target.flat[index] = source.flat[index]
