"""What an agent sees: float32 arrays of order 1, padded with zeros to fixed sizes."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry
from lgsbf_env.network.reach import mean_gain
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.search.descent import Descent

__all__ = [
    "COST_W",
    "POWER_SHARE",
    "PRICE_W",
    "SINR_UNIT_DB",
    "SNR",
    "Observation",
    "Sizes",
    "network_space",
    "observe_network",
    "observe_outlook",
    "observe_solution",
    "outlook_space",
    "solution_space",
]
Shown = NDArray[np.float32]
Observation = dict[str, Shown]

_LOG_TEN = math.log(10)
_MOST_PRICE = 4.0
_MOST_SNR = 6.0


class LogScale(NamedTuple):
    """Shows a quantity that spans many decades as log10(1 + value / unit) / decades."""

    unit: float
    decades: int

    def show(self, value: Reals) -> Reals:
        return np.log1p(value / self.unit) / (self.decades * _LOG_TEN)

    def read(self, shown: Any, library: ModuleType = np) -> Any:
        """The inverse of `show`. `library` is numpy or torch."""
        return library.expm1(shown * (self.decades * _LOG_TEN)) * self.unit


class AsinhScale(NamedTuple):
    """Shows a quantity that may be zero or huge as asinh(value / unit)."""

    unit: float

    def show(self, value: Reals) -> Reals:
        return np.arcsinh(value / self.unit)

    def read(self, shown: Any, library: ModuleType = np) -> Any:
        return library.sinh(shown) * self.unit


SNR = LogScale(1.0, 5)
POWER_SHARE = LogScale(1e-6, 6)  # of a station's limit
PRICE_W = LogScale(1e-4, 5)
COST_W = AsinhScale(10.0)
SINR_UNIT_DB = 20.0


class Sizes(NamedTuple):
    users: int
    stations: int
    antennas: int
    groups: int

    @classmethod
    def of(cls, instance: Instance) -> "Sizes":
        return cls(instance.users, instance.stations, instance.antennas, instance.groups)

    @classmethod
    def of_scenario(cls, scenario: ScenarioValue) -> "Sizes":
        return cls(scenario.users, scenario.stations, scenario.antennas, scenario.max_groups)

    @property
    def bits(self) -> int:
        return self.stations * (1 + self.groups)

    def hold(self, instance: Instance) -> bool:
        same = (instance.stations, instance.antennas) == (self.stations, self.antennas)
        return same and instance.users <= self.users and instance.groups <= self.groups


def network_space(sizes: Sizes) -> dict[str, spaces.Space]:
    """The bounds hold for every valid `Instance`."""
    users, stations, antennas, groups = sizes
    return {
        "direction": spaces.Box(-1, 1, (users, stations, antennas, 2)),
        "gain": spaces.Box(0, _MOST_SNR, (users, stations)),
        "noise": spaces.Box(-11, 11, (users,)),
        "member": spaces.Box(0, 1, (users, groups)),
        "user_mask": spaces.Box(0, 1, (users,)),
        "group_mask": spaces.Box(0, 1, (groups,)),
        "sinr": spaces.Box(-3, 3, (groups,)),
        "cached": spaces.Box(0, 1, (stations, groups)),
        "fetch_cost": spaces.Box(0, 30, (stations, groups)),
        "fetch_load": spaces.Box(0, 2, (stations, groups)),
        "station": spaces.Box(0, 30, (stations, 5)),
        "network": spaces.Box(-1, 1, (3,)),
    }


def outlook_space(sizes: Sizes) -> dict[str, spaces.Space]:
    """The network, and what partial service on aged channels adds to it."""
    return network_space(sizes) | {
        "path_gain": spaces.Box(0, _MOST_SNR, (sizes.users, sizes.stations)),
        "csi_correlation": spaces.Box(0, 1, (1,)),
        "drop_cost": spaces.Box(0, 30, (1,)),
    }


def solution_space(sizes: Sizes) -> dict[str, spaces.Space]:
    users, stations, _, groups = sizes
    return {
        "active": spaces.Box(0, 1, (stations,)),
        "backhaul": spaces.Box(0, 1, (stations, groups)),
        "link_power": spaces.Box(0, 1.01, (stations, groups)),
        "user_price": spaces.Box(0, _MOST_PRICE, (users,)),
        "station_price": spaces.Box(0, _MOST_PRICE, (stations,)),
        "action_mask": spaces.Box(0, 1, (sizes.bits + 1,)),
    }


def _padded(values: NDArray, *shape: int) -> Shown:
    padded = np.zeros(shape, np.float32)
    padded[tuple(map(slice, values.shape))] = values
    return padded


def observe_network(instance: Instance, sizes: Sizes) -> Observation:
    users, stations, antennas, groups = sizes
    channels = instance.unit_noise_channels.reshape(instance.channels.shape)
    direction = channels / np.sqrt(instance.gain + 1e-300)[..., None]
    parts = direction.view(float).reshape(*direction.shape, 2).clip(-1, 1)
    full_power_w = instance.amplifier_slope * instance.max_power_w
    costs_w = np.array([instance.static_w, instance.wake_w, full_power_w])
    station = [*COST_W.show(costs_w), np.arcsinh(instance.max_power_w), instance.was_active]
    load = instance.rate_bps / np.maximum(instance.backhaul_capacity_bps, 1e-30)[:, None]
    angle = 2 * np.pi * instance.time_of_day
    cluster = min(1.0, (instance.max_stations_per_group or stations) / stations)
    return {
        "direction": _padded(parts, users, stations, antennas, 2),
        "gain": _padded(SNR.show(instance.gain * instance.max_power_w), users, stations),
        "noise": _padded(np.log10(instance.noise_w) / 10, users),
        "member": _padded(instance.group[:, None] == np.arange(instance.groups), users, groups),
        "user_mask": _padded(np.ones(instance.users), users),
        "group_mask": _padded(np.ones(instance.groups), groups),
        "sinr": _padded(instance.sinr_db[instance.group_file] / SINR_UNIT_DB, groups),
        "cached": _padded(instance.cached, stations, groups),
        "fetch_cost": _padded(COST_W.show(instance.fetch_cost_w), stations, groups),
        "fetch_load": _padded(np.minimum(load, 2), stations, groups),
        "station": np.array(station, np.float32).T.copy(),
        "network": np.array([np.sin(angle), np.cos(angle), cluster], np.float32),
    }


def observe_outlook(instance: Instance, sizes: Sizes) -> Observation:
    mean_snr = np.minimum(SNR.show(mean_gain(instance) * instance.max_power_w), _MOST_SNR)
    return observe_network(instance, sizes) | {
        "path_gain": _padded(mean_snr, sizes.users, sizes.stations),
        "csi_correlation": np.array([instance.csi_correlation], np.float32),
        "drop_cost": COST_W.show(np.array([instance.drop_w])).astype(np.float32),
    }


def observe_solution(descent: Descent, sizes: Sizes) -> Observation:
    result = descent.result
    users, stations, _, groups = sizes
    assert result.link_power_w is not None and result.multipliers is not None
    active = np.zeros(stations, np.float32)
    backhaul = np.zeros((stations, groups), np.float32)
    link_power = np.zeros((stations, groups), np.float32)
    user_price = np.zeros(users, np.float32)
    station_price = np.zeros(stations, np.float32)
    mask = np.zeros(stations + stations * groups + 1, np.float32)
    _fill_bits(descent.kept, descent.pinned, active, backhaul, mask)
    limits_w = descent.instance.max_power_w
    _fill_levels(
        result.link_power_w, limits_w, result.multipliers, link_power, user_price, station_price
    )
    return {
        "active": active,
        "backhaul": backhaul,
        "link_power": link_power,
        "user_price": user_price,
        "station_price": station_price,
        "action_mask": mask,
    }


# These two run at every step, where numpy's cost per call would rival the solve.
@entry
def _fill_bits(kept: Bools, pinned: Bools, active: Shown, backhaul: Shown, mask: Shown) -> None:
    stations, groups = backhaul.shape
    used = len(kept) // stations - 1
    for j in range(stations):
        active[j] = kept[j]
        mask[j] = kept[j] > pinned[j]
        for m in range(used):
            bit = stations + j * used + m
            backhaul[j, m] = kept[bit]
            mask[stations + j * groups + m] = kept[bit] > pinned[bit]
    mask[-1] = 1.0


@entry
def _fill_levels(
    link_power_w: Reals,
    limits_w: Reals,
    multipliers: Reals,
    link_power: Shown,
    user_price: Shown,
    station_price: Shown,
) -> None:
    stations, groups = link_power_w.shape
    for j in range(stations):
        for m in range(groups):
            share = link_power_w[j, m] / limits_w[j]
            link_power[j, m] = math.log1p(share / POWER_SHARE.unit) / (
                POWER_SHARE.decades * _LOG_TEN
            )
    users = len(multipliers) - stations
    for i in range(len(multipliers)):
        price = math.log1p(multipliers[i] / PRICE_W.unit) / (PRICE_W.decades * _LOG_TEN)
        if i < users:
            user_price[i] = min(price, _MOST_PRICE)
        else:
            station_price[i - users] = min(price, _MOST_PRICE)
