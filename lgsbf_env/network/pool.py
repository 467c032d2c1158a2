"""Measured or ray-traced channels, from which users are drawn in place of the paper's model."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network.geometry import distances_m
from lgsbf_env.network.value import ArrayValue

_SPLITS = ("train", "test")


@dataclass(frozen=True, eq=False, repr=False)
class PoolValue(ArrayValue):
    """The fields of `lgsbf_env.ChannelPool`, which adds loading."""

    channels: Complexes  # [position, station, antenna], linear amplitude; a user hears h^H v
    station_xy: Reals | None = None  # [station, 2] in metres, for drawing only
    user_xy: Reals | None = None  # [position, 2], likewise
    split: str | None = None  # which `part` of a larger pool this is
    covered: Ints = field(init=False)  # the positions with at least one link

    def __post_init__(self) -> None:
        vars(self)["channels"] = channels = checks.channels(self.channels, pool=True)
        vars(self)["covered"] = checks.frozen(np.flatnonzero(channels.any((1, 2))))
        for name, count in (("station_xy", channels.shape[1]), ("user_xy", len(channels))):
            if getattr(self, name) is not None:
                vars(self)[name] = checks.positions(name, getattr(self, name), count)

    def part(self, split: str) -> Self:
        """The "train" or the "test" positions: three quarters and a quarter, with none in both."""
        if split not in _SPLITS:
            raise unknown_name("split", split, _SPLITS)
        # By a hash, since a generator's stream may change with numpy's version.
        order = sorted(self.covered.tolist(), key=lambda n: hashlib.sha256(b"%d" % n).digest())
        held_out = len(order) // 4
        chosen = sorted(order[:held_out] if split == "test" else order[held_out:])
        if not chosen:
            raise InputError(f"{len(order)} positions with coverage are too few to split")
        user_xy = None if self.user_xy is None else self.user_xy[chosen]
        return self.replace(channels=self.channels[chosen], user_xy=user_xy, split=split)

    @cached_property
    def positions_by_cell(self) -> list[Ints]:
        """[station]: the covered positions to which it is nearest; or without places, strongest."""
        if self.station_xy is None or self.user_xy is None:
            cell = (abs(self.channels[self.covered]) ** 2).sum(2).argmax(1)
        else:
            cell = distances_m(self.user_xy[self.covered], self.station_xy).argmin(1)
        return [self.covered[cell == station] for station in range(self.channels.shape[1])]

    def positions_by_load(self, rng: np.random.Generator, users: int, loads: Reals) -> Ints:
        """[user]: each picks a station by `loads`, and then one of the positions in its cell."""
        stations = rng.choice(len(loads), users, p=loads / loads.sum())
        return np.array([rng.choice(self.positions_by_cell[station]) for station in stations])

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
