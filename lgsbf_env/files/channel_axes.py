"""Bring an array of channels, in any order of axes, to [user, station, antenna]."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.errors import InputError, unknown_name

_OURS = ("user", "station", "antenna")
_SIONNA = "user,_,station,antenna,_,_"
_NAMES = dict(zip(_OURS, _OURS, strict=True)) | {
    "rx": "user",
    "position": "user",
    "tx": "station",
    "tx_ant": "antenna",
    "part": "part",
    **dict.fromkeys(("_", "rx_ant", "time", "frequency", "subcarrier", "batch"), "_"),
}


def arrange(array: NDArray[Any], axes: str) -> NDArray[Any]:
    """`axes` names each axis: ours, `part` for real and imaginary, `_` for one of length 1.

    A number in place of a name picks that index, such as one subcarrier.
    """
    words = re.split(r"[\s,]+", {"sionna": _SIONNA}.get(axes.lower(), axes.lower()).strip("[] "))
    # MATLAB drops trailing axes of length 1.
    array = array.reshape(array.shape + (1,) * (len(words) - array.ndim))
    if len(words) != array.ndim:
        raise InputError(f"axes {axes!r} names {len(words)} axes, but the shape is {array.shape}")
    names: list[str] = []
    picks: list[int | slice] = []
    for word, length in zip(words, map(int, array.shape), strict=True):
        if not word.isdecimal() and word not in _NAMES:
            raise unknown_name("axis", word, _NAMES)
        if _NAMES.get(word) == "_" and length != 1:
            raise InputError(
                f"shape {array.shape} has {length} entries where axes {','.join(words)!r} expects"
                " one; put the index to use, such as 0, in that place"
            )
        if word.isdecimal() and int(word) >= length:
            raise InputError(f"axes picks index {word} from an axis of length {length}")
        if word.isdecimal() or _NAMES[word] == "_":
            picks.append(int(word) if word.isdecimal() else 0)
        else:
            picks.append(slice(None))
            names.append(_NAMES[word])
    if len(set(names)) < len(names) or "user" not in names or not {*_OURS[1:]} & {*names}:
        raise InputError(f"axes {axes!r} must name user, and station or antenna or both, once each")
    lacking = [name for name in _OURS if name not in names]  # one station, or one antenna each
    names += lacking
    array = array[(*picks, *[None] * len(lacking))]
    array = array.transpose([names.index(name) for name in (*_OURS, "part") if name in names])
    if "part" not in names:
        return array
    if array.shape[3] != 2 or np.iscomplexobj(array):
        raise InputError("the axis 'part' must hold two real numbers: real, then imaginary")
    return array[..., 0] + 1j * array[..., 1]


def evident_axes(array: NDArray[Any]) -> tuple[str, str | None]:
    """Our order or Sionna's, where the shape leaves little doubt; and any doubt that is left."""
    shape = array.shape
    complex_valued = np.iscomplexobj(array)
    parts = not complex_valued and array.ndim in (4, 7) and shape[-1] == 2
    core = shape[:-1] if parts else shape
    # A pool has more positions than stations or antennas. Stations and antennas cannot be told
    # apart by their numbers, so fewer stations than antennas is asked about too.
    ours = len(core) == 3 and core[0] > core[1] >= core[2]
    if ours and (complex_valued or parts or core[2] != 2):  # a real last pair may be the parts
        return ",".join(_OURS) + ",part" * parts, None
    if len(core) == 6:
        return _SIONNA + ",part" * parts, None
    if complex_valued and len(core) in (4, 5) and core[1] == 1 < core[2]:
        return _SIONNA, (
            f"shape {shape} was read as {shape[2]} stations of {shape[3]} antennas, but could be"
            f" one station of {shape[2]} antennas; say which with axes='user,_,station,antenna' or"
            " axes='user,station,antenna,0' (--channel-axes)"
        )
    example = "user,antenna" if array.ndim == 2 else ",".join(_OURS)
    raise InputError(
        f"the axes of a {'complex' if complex_valued else 'real'} array of shape {shape} are"
        f" ambiguous; name them in order, as in axes={example!r} (--channel-axes), with 'part' for"
        " real and imaginary parts"
    )
