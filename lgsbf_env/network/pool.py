"""Measured or ray-traced channels, from which users are drawn in place of the paper's model."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.network.value import ArrayValue


@dataclass(frozen=True, eq=False, repr=False)
class PoolValue(ArrayValue):
    """The fields of `lgsbf_env.ChannelPool`, which adds loading."""

    channels: Complexes  # [position, station, antenna], linear amplitude; a user hears h^H v
    station_xy: Reals | None = None  # [station, 2] in metres, for drawing only
    user_xy: Reals | None = None  # [position, 2], likewise
    covered: Ints = field(init=False)  # the positions with at least one link

    def __post_init__(self) -> None:
        vars(self)["channels"] = channels = checks.channels(self.channels, pool=True)
        vars(self)["covered"] = checks.frozen(np.flatnonzero(channels.any((1, 2))))
        for name, count in (("station_xy", channels.shape[1]), ("user_xy", len(channels))):
            if getattr(self, name) is not None:
                vars(self)[name] = checks.positions(name, getattr(self, name), count)

    @cached_property
    def digest(self) -> str:
        """Identifies the channels, whatever file they came from."""
        content = str(self.channels.shape).encode() + (self.channels + 0).tobytes()
        return hashlib.sha256(content).hexdigest()

    def __repr__(self) -> str:
        positions, stations, antennas = self.channels.shape
        return (
            f"ChannelPool({positions} positions, {positions - len(self.covered)} without coverage;"
            f" {stations} stations of {antennas} antennas)"
        )
