"""What the frozen dataclasses that hold arrays share."""

import dataclasses
from typing import Any, Self

import numpy as np


class ArrayValue:
    """Compared by content. Copies are rebuilt through the constructor, so they stay read-only."""

    def arguments(self) -> dict[str, Any]:
        """The keywords that would build this value again."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.arguments() | changes)

    def _compared(self) -> dict[str, Any]:
        return self.arguments()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        theirs = other._compared()
        return all(np.array_equal(value, theirs[name]) for name, value in self._compared().items())

    def __hash__(self) -> int:
        arrays = (value for value in self._compared().values() if isinstance(value, np.ndarray))
        return hash(tuple((array + 0).tobytes() for array in arrays))  # -0.0 + 0 is 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.arguments())


def _rebuild(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)
