"""The flat layout of decisions, actions and moves: a bit per station, then per [station, group]."""

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.network.instance import InstanceValue


def flatten(active: NDArray, backhaul: NDArray) -> NDArray:
    """[station] and [station, group] as one row."""
    return np.concatenate([active, backhaul.ravel()])


def split(bits: NDArray, stations: int) -> tuple[NDArray, NDArray]:
    """Views of the station bits and the [station, group] bits."""
    return bits[:stations], bits[stations:].reshape(stations, -1)


def pad(bits: Bools, stations: int, groups: int) -> Bools:
    """Return the bits, padded with zeros to the layout for `groups` groups."""
    padded = np.zeros(stations * (1 + groups), bool)
    active, backhaul = split(bits, stations)
    padded[:stations] = active
    padded[stations:].reshape(stations, groups)[:, : backhaul.shape[1]] = backhaul
    return padded


def unpad(bits: NDArray, instance: InstanceValue) -> NDArray:
    """Return the bits without the padding for groups that this instance does not have."""
    active, backhaul = split(bits, instance.stations)
    return flatten(active, backhaul[:, : instance.groups])
