"""Channel pools from and to files."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lgsbf_env import checks
from lgsbf_env.errors import InputError
from lgsbf_env.files.array_file import Stored, open_arrays
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.channel_axes import arrange, evident_axes
from lgsbf_env.files.reading import about
from lgsbf_env.network.pool import PoolValue
from lgsbf_env.notices import tell

Loaded = TypeVar("Loaded", bound=PoolValue)
_PAIRS = (("real", "imag"), ("re", "im"), ("Real", "Imag"), ("Re", "Im"), ("r", "i"))


def load_pool(
    kind: type[Loaded],
    path: str | os.PathLike[str],
    axes: str | None,
    variable: str | None,
    conjugate: bool,
    scale: float,
    split: str | None,
) -> Loaded:
    with about(path):
        if not isinstance(conjugate, bool):
            raise InputError(f"conjugate must be true or false, not {conjugate!r}")
        if not isinstance(axes, str | None) or not isinstance(variable, str | None):
            raise InputError("axes and variable must be text, as in axes='user,station,antenna'")
        scale = checks.number("scale", scale, 1e-100, 1e100)
        with open_arrays(Path(path)) as arrays:
            names = variable.split(",") if variable else _evident_variable(arrays)
            stored_channels = _read(arrays, [name.strip() for name in names])
            axes, second_reading = evident_axes(stored_channels) if axes is None else (axes, None)
            channels = arrange(stored_channels, axes)
            counts = {"user_xy": len(channels), "station_xy": channels.shape[1]}
            positions: dict[str, Any] = {
                name: stored.read()
                for name, count in counts.items()
                for full_name, stored in arrays.items()
                if full_name.rpartition(".")[2] == name and stored.shape == (count, 2)
            }
        with np.errstate(invalid="ignore"):  # NaN and infinity are reported next
            scaled = scale * channels.astype(complex)
        pool = kind(scaled.conj() if conjugate else scaled, **positions)
        if split is not None:
            pool = pool.part(split)
    for doubt in (_implausible(pool), second_reading):
        if doubt:
            warnings.warn(f"{path}: {doubt}", stacklevel=4)
    part = f", of which the {split} part is used" if split else ""
    tell(f"{path}: {' and '.join(names)} of shape {stored_channels.shape}{part}: {pool!r}")
    return pool


def save_pool(pool: PoolValue, path: Path) -> None:
    """Write the channels, and any positions, as an .npz file that `ChannelPool.load` reads."""
    content = io.BytesIO()
    arrays = {name: a for name, a in pool.arguments().items() if name != "split" and a is not None}
    np.savez(content, **arrays)
    write_atomically(path, content.getvalue())


def _listing(arrays: dict[str, Stored]) -> str:
    listed = [f"{name} {stored.shape}" for name, stored in arrays.items()]
    return ", ".join(listed[:20]) or "no numeric array"


def _evident_variable(arrays: dict[str, Stored]) -> list[str]:
    """The only array with enough axes, or the only pair of real and imaginary parts."""
    # MATLAB stores even a number as a matrix.
    matrices = [n for n, each in arrays.items() if len(each.shape) == 2 and min(each.shape) > 1]
    names = [name for name, stored in arrays.items() if len(stored.shape) >= 3]
    names = names or [name for name in matrices if not name.endswith("_xy")] or list(arrays)
    if len(names) == 1:
        return names
    if len(names) == 2:
        for one, other in (names, names[::-1]):
            for real, imaginary in _PAIRS:
                if other in (
                    re.sub(rf"(?<![^.]){real}(?=[^.]*$)", imaginary, one),
                    re.sub(f"{real}$", imaginary, one),
                ):
                    return [one, other]
    raise InputError(
        f"cannot tell which variable holds the channels; found {_listing(arrays)}; name it, or a"
        " pair 'real,imaginary', with variable= (--channel-variable)"
    )


def _read(arrays: dict[str, Stored], names: list[str]) -> NDArray[Any]:
    if len(names) > 2 or any(name not in arrays for name in names):
        raise InputError(f"there is no variable {','.join(names)!r}; found {_listing(arrays)}")
    parts = [checks.numeric(name, arrays[name].read(), "iufc") for name in names]
    if len(parts) == 1:
        return parts[0]
    if parts[0].shape != parts[1].shape or any(map(np.iscomplexobj, parts)):
        raise InputError(f"{' and '.join(names)} must be real arrays of one shape")
    return parts[0] + 1j * parts[1]


def _implausible(pool: PoolValue) -> str | None:
    if not len(pool.covered):
        return None
    channels = pool.channels[pool.covered]
    strongest_db = 20 * np.log10(np.median(abs(channels).max((1, 2))))
    real = not channels.imag.any()
    if real and strongest_db > 20:
        return "the values are real and large, so probably in decibels; give linear amplitudes"
    if strongest_db > -20:
        return (
            f"a typical strongest link gains {strongest_db:.0f} dB, so the channels were probably"
            " normalised or already divided by the noise; undo that with scale= (--channel-scale)"
        )
    if real and (channels.real >= 0).all():
        return "the values have no phase, so are probably magnitudes or powers; give complex ones"
    if strongest_db < -170:
        return (
            f"a typical strongest link gains {strongest_db:.0f} dB, so these are probably powers,"
            " or path loss was applied twice; give linear amplitudes"
        )
    return None
