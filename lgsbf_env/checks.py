"""Turn what users pass into read-only arrays of a known shape, or say what is wrong with it."""

import dataclasses
import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.errors import InputError, UnknownKeywordError, hint

__all__ = ["integer", "integers", "number"]
Class = TypeVar("Class", bound=type)

# A solve's memory grows with groups x antennas x (users + antennas): under 2 GB at these limits.
MAX_USERS = 256
MAX_ANTENNAS = 512
MAX_FILES = 100_000


def check_size(users: int, stations: int, antennas: int) -> None:
    if users > MAX_USERS or stations * antennas > MAX_ANTENNAS:
        raise InputError(
            f"network too large: {users} users and {stations} stations x {antennas} antennas; the"
            f" limits are {MAX_USERS} users and {MAX_ANTENNAS} antennas in all"
        )


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    # This is `write`, which takes three times as long by keyword.
    array.setflags(False)  # type: ignore[call-arg]
    return array


def numeric(name: str, value: object, kinds: str = "iuf") -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be numbers in rows of equal length") from None
    if array.dtype.kind not in kinds:
        shown = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{name} must be {'' if 'c' in kinds else 'real '}numbers, not {shown}")
    return array


def in_range(name: str, values: NDArray[Any], low: float, high: float) -> None:
    inside = (values >= low) & (values <= high)
    if not inside.all():
        allowed = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {values[~inside].flat[0]:g}")


def per(name: str, value: object, axis: str, length: int, low: float, high: float) -> Reals:
    """One number for all, or one for each `axis`."""
    if type(value) is float and low <= value <= high:  # the usual case, without numpy's overhead
        return frozen(np.full(length, value))
    array = numeric(name, value)
    if array.shape not in ((), (length,)):
        raise InputError(
            f"{name} must be one number or one per {axis} ({length}), not shape {array.shape}"
        )
    in_range(name, array, low, high)
    return frozen(np.full(length, array, float))


def number(name: str, value: object, low: float, high: float) -> float:
    """One number from `low` to `high`, or an `InputError` that gives its `name`."""
    array = numeric(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not shape {array.shape}")
    in_range(name, array, low, high)
    return float(array)


def integers(name: str, value: object, low: int, high: int) -> Ints:
    """As `number`, for an array of whole numbers."""
    array = numeric(name, value)
    in_range(name, array, low, high)
    if array.dtype.kind == "f" and (array % 1).any():
        raise InputError(f"{name} must be whole numbers, not {array[array % 1 != 0].flat[0]:g}")
    return frozen(array.astype(np.int64, order="C"))


def integer(name: str, value: object, low: int, high: int) -> int:
    """As `number`, for a whole one."""
    number(name, value, low, high)
    return int(integers(name, value, low, high))


def seed(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
        raise InputError(f"seed must be a whole number from 0, not {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Text is refused, as Python takes "no" for true."""
    if not isinstance(value, bool | np.bool_ | int | None) or value not in (None, 0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def bits(name: str, value: object, axes: str, shape: tuple[int | None, ...]) -> Bools:
    """True and false, or 0 and 1. None in `shape` allows any length."""
    array = numeric(name, value, "biuf")
    if array.shape != shape and not _matches(array.shape, shape):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} must have shape {axes} = ({wanted}), not {array.shape}")
    flags = array.astype(bool, order="C")
    if array.tobytes() != flags.tobytes() and not (array == flags).all():  # the first is quicker
        raise InputError(f"{name} must hold only true and false, or 0 and 1")
    return frozen(flags)


def _matches(shape: tuple[int, ...], pattern: tuple[int | None, ...]) -> bool:
    return len(shape) == len(pattern) and all(
        wanted in (None, length) for wanted, length in zip(pattern, shape, strict=True)
    )


def channels(value: object, pool: bool = False) -> Complexes:
    """[user, station, antenna]. A pool's positions are not all users at once, so have no limit."""
    array = numeric("channels", value, "iufc")
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(f"channels must have shape [user, station, antenna], not {array.shape}")
    check_size(1 if pool else len(array), *array.shape[1:])
    if not np.isfinite(array).all():
        raise InputError("channels hold NaN or infinity; use 0 for a link without coverage")
    return frozen(array.astype(complex, order="C"))


def path_gain(value: object, channels: Complexes) -> Reals:
    array = numeric("path_gain", value)
    if array.shape != channels.shape[:2]:
        raise InputError(
            f"path_gain must have shape [user, station] = {channels.shape[:2]}, not {array.shape}"
        )
    in_range("path_gain (linear, not in dB)", array, 0.0, np.inf)
    return frozen(array.astype(float, order="C"))


def positions(name: str, value: object, count: int) -> Reals:
    array = numeric(name, value)
    if array.shape != (count, 2):
        raise InputError(f"{name} must be {count} pairs of x and y in metres, not {array.shape}")
    in_range(name, array, -1e8, 1e8)
    return frozen(array.astype(float, order="C"))


def known_fields(kind: type, keywords: dict[str, Any]) -> None:
    names = [field.name for field in dataclasses.fields(kind) if field.init]
    for keyword in keywords:
        if keyword not in names:
            raise UnknownKeywordError(
                f"{kind.__name__} got an unexpected keyword argument {keyword!r};"
                f" {hint(keyword, names)}"
            )


def checked_keywords(kind: Class) -> Class:
    """Make a dataclass answer a misspelt keyword with the right one. Its signature stays."""
    construct = kind.__init__  # type: ignore[misc]

    @functools.wraps(construct)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        try:
            construct(self, *arguments, **keywords)
        except TypeError:
            known_fields(kind, keywords)
            raise

    kind.__init__ = checked  # type: ignore[misc]
    return kind
