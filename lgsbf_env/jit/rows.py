"""A batch's arrays, which have a row for each environment, and one environment's row of them."""

import math
from collections.abc import Callable
from typing import Any, Generic, Self

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.jit.structs import Packed, Struct

CACHE_LINE = 64  # bytes


def zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Records of whole cache lines begin at one, since SIMD loads across two are slow."""
    if (itemsize := np.dtype(dtype).itemsize) % CACHE_LINE:
        return np.zeros(shape, dtype)
    size = math.prod(shape) * itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def mapped(function: Callable[..., Any], *structs: Any) -> Any:
    """Apply it to each array of a named tuple, at any depth; or to each set of like arrays."""
    if not isinstance(structs[0], tuple):
        return function(*structs)
    return type(structs[0])(*[mapped(function, *parts) for parts in zip(*structs, strict=True)])


class Batch(Generic[Struct]):
    """A named tuple of `arrays` [environment, ...], which compiled code finds at `address`."""

    def __init__(self, arrays: Struct) -> None:
        self.replace(arrays)

    def replace(self, arrays: Struct) -> None:
        self.arrays = arrays
        self._packed = Packed(arrays)
        self.address = self._packed.address

    def blank(self, count: int) -> "Batch[Struct]":
        """One of the same shapes, for so many environments."""
        return Batch(
            mapped(lambda array: zeros((count, *array.shape[1:]), array.dtype), self.arrays)
        )


class Row(Generic[Struct]):
    """One environment's part of a batch. A copy of it is a batch of one."""

    def __init__(self, arrays: Struct) -> None:
        """The arrays are those of a batch of one."""
        self._bind(Batch(arrays), 0)

    def _bind(self, batch: Batch[Struct], index: int) -> None:
        self.batch, self.index = batch, index

    @property
    def shapes(self) -> Any:
        return mapped(lambda array: array.shape[1:], self.batch.arrays)

    def move_to(self, batch: Batch[Struct], index: int) -> None:
        """From now on it is that row of that batch, whose arrays have the same shapes."""
        if batch is not self.batch:
            mapped(np.copyto, _only(index, batch.arrays), _only(self.index, self.batch.arrays))
            self._bind(batch, index)

    def __deepcopy__(self, _: Any) -> Self:
        return _copied(type(self), _only(self.index, self.batch.arrays))

    def __reduce__(self) -> tuple[Any, ...]:
        return _copied, (type(self), _only(self.index, self.batch.arrays))


def _only(index: int, arrays: Any) -> Any:
    return mapped(lambda array: array[index : index + 1], arrays)


def _copied(kind: type, arrays: Any) -> Any:
    own = mapped(lambda array: zeros(array.shape, array.dtype), arrays)
    mapped(np.copyto, own, arrays)
    return kind(own)
