"""Instances as .npz files: one array per constructor argument, and a format version."""

import io
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lgsbf_env import checks
from lgsbf_env.errors import InputError
from lgsbf_env.files.array_file import open_arrays
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.reading import about, check_version
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.plug_ins import name_of

# Version 1 lacks path_gain, csi_correlation and drop_w.
FORMAT_VERSION = 5
_SINCE = {"patience": 3, "power_model": 4, "depth": 4}
_SINCE |= dict.fromkeys(("max_dropped", "max_delay_ms", "interval_s", "depth_sink", "max_depth"), 5)
Loaded = TypeVar("Loaded", bound=InstanceValue)
_REQUIRED = ("channels", "noise_w", "requests", "cache", "format_version")


def save_instance(instance: InstanceValue, path: str | os.PathLike[str]) -> None:
    arrays = {name: value for name, value in instance.arguments().items() if value is not None}
    content = io.BytesIO()
    version = max(_SINCE.get(name, 2) for name in arrays)
    arrays = {name: name_of(value) if callable(value) else value for name, value in arrays.items()}
    np.savez_compressed(content, format_version=version, **arrays)
    with about(path):
        write_atomically(Path(path), content.getvalue())


def load_instance(kind: type[Loaded], path: str | os.PathLike[str], power_model: Any) -> Loaded:
    with about(path):
        with open_arrays(Path(path)) as stored:
            if missing := [name for name in _REQUIRED if name not in stored]:
                raise InputError(f"not a saved instance: it lacks {', '.join(missing)}")
            check_version(stored.pop("format_version").read().tolist(), FORMAT_VERSION)
            checks.known_fields(kind, stored)
            arrays: dict[str, Any] = {name: array.read() for name, array in stored.items()}
        named = str(arrays.pop("power_model", "")) or None
        return kind(**arrays, power_model=power_model or named)
