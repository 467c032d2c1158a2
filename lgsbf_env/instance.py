"""`Instance` and `ChannelPool` as users hold them: the values, joined to their files."""

import os
from dataclasses import dataclass
from typing import Any

from lgsbf_env.checks import checked_keywords
from lgsbf_env.files.channel_file import load_pool
from lgsbf_env.files.instance_file import load_instance, save_instance
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.pool import PoolValue


@checked_keywords
@dataclass(frozen=True, eq=False, repr=False)
class Instance(InstanceValue):
    """A network, its channels and its requests. Immutable.

    A field that may vary is given as one number or as an array, and is read back as an array.
    Group m is the users who request the m-th smallest requested file.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this instance as an .npz file that `load` reads back exactly."""
        save_instance(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str], power_model: Any = None) -> "Instance":
        """Read a file that `save` wrote. It only names a `power_model`, so pass that again."""
        return load_instance(Instance, path, power_model)


@checked_keywords
@dataclass(frozen=True, eq=False, repr=False)
class ChannelPool(PoolValue):
    """Channels to many positions. Each draw takes distinct positions that have coverage."""

    @staticmethod
    def load(
        path: str | os.PathLike[str],
        *,
        axes: str | None = None,
        variable: str | None = None,
        conjugate: bool = False,
        scale: float = 1.0,
        split: str | None = None,
    ) -> "ChannelPool":
        """Read a .npy, .npz or .mat file. docs/own-data.md explains the options."""
        return load_pool(ChannelPool, path, axes, variable, conjugate, scale, split)
