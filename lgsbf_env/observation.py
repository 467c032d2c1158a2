"""What an agent sees: float32 arrays of order 1, padded with zeros to fixed sizes."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry, entry_over, inlined
from lgsbf_env.network.derived import groups_of, power_gain
from lgsbf_env.network.instance import demand_of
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
"""Arrays by name, as a `Dict` space describes them."""

_SHOWN = np.dtype(np.float32)
_LOG_TEN = math.log(10)
_MOST_PRICE = 4.0
_MOST_SNR = 6.0
_MOST_LOAD = 2.0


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
"""How an SNR at full power is shown. `show` and `read` convert to and from this scale."""
POWER_SHARE = LogScale(1e-6, 6)
"""How a link's radiated power is shown, as a share of its station's limit."""
PRICE_W = LogScale(1e-4, 5)
"""How a multiplier is shown."""
COUNT = LogScale(1.0, 1)
"""How a number of intervals is shown."""
COST_W = AsinhScale(10.0)
"""How the watts of a station, a fetch or a drop are shown."""
SINR_UNIT_DB = 20.0
"""The SINR target that is shown as 1."""


class Sizes(NamedTuple):
    """What observations and actions have room for."""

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
        users, stations, antennas = instance.channels.shape
        same = stations == self.stations and antennas == self.antennas
        return (
            same
            and users <= self.users
            and (users <= self.groups or instance.groups <= self.groups)
        )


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
        "fetch_load": spaces.Box(0, _MOST_LOAD, (stations, groups)),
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


def queue_space(sizes: Sizes) -> dict[str, spaces.Space]:
    """The outlook, and what waiting adds to it."""
    return outlook_space(sizes) | {
        "patience": spaces.Box(0, 4, (sizes.users,)),
        "wait_cost": spaces.Box(0, 30, (1,)),
        "arrivals": spaces.Box(0, 5, (1,)),
    }


def solution_space(sizes: Sizes) -> dict[str, spaces.Space]:
    """What `SwitchOff-v0` adds to the network: the decision so far, its solve and the mask."""
    users, stations, _, groups = sizes
    return {
        "active": spaces.Box(0, 1, (stations,)),
        "backhaul": spaces.Box(0, 1, (stations, groups)),
        "link_power": spaces.Box(0, 1.01, (stations, groups)),
        "user_price": spaces.Box(0, _MOST_PRICE, (users,)),
        "station_price": spaces.Box(0, _MOST_PRICE, (stations,)),
        "action_mask": spaces.Box(0, 1, (sizes.bits + 1,)),
    }


def observe_network(instance: Instance, sizes: Sizes) -> Observation:
    """An instance as the arrays of `network_space`."""
    if not sizes.hold(instance):  # compiled code checks no bounds
        raise InputError(f"{instance!r} does not fit {sizes}")
    users, stations, antennas, groups = sizes
    seen = {
        "direction": np.zeros((users, stations, antennas, 2), _SHOWN),
        "gain": np.zeros((users, stations), _SHOWN),
        "noise": np.zeros(users, _SHOWN),
        "member": np.zeros((users, groups), _SHOWN),
        "user_mask": np.zeros(users, _SHOWN),
        "group_mask": np.zeros(groups, _SHOWN),
        "sinr": np.zeros(groups, _SHOWN),
        "cached": np.zeros((stations, groups), _SHOWN),
        "fetch_cost": np.zeros((stations, groups), _SHOWN),
        "fetch_load": np.zeros((stations, groups), _SHOWN),
        "station": np.zeros((stations, 5), _SHOWN),
        "network": np.zeros(3, _SHOWN),
    }
    fill_users(
        instance.channels,
        instance.noise_w,
        instance.max_power_w,
        seen["direction"],
        seen["gain"],
        seen["noise"],
        seen["user_mask"],
    )
    fill_groups(
        demand_of(instance),
        instance.backhaul_capacity_bps,
        seen["member"],
        seen["group_mask"],
        seen["sinr"],
        seen["cached"],
        seen["fetch_cost"],
        seen["fetch_load"],
    )
    fill_stations(
        instance.static_w,
        instance.wake_w,
        instance.amplifier_slope,
        instance.max_power_w,
        instance.was_active,
        instance.time_of_day,
        instance.max_stations_per_group or stations,
        seen["station"],
        seen["network"],
    )
    return seen


def observe_outlook(instance: Instance, sizes: Sizes) -> Observation:
    """An instance as the arrays of `outlook_space`."""
    seen = observe_network(instance, sizes)
    seen["path_gain"] = shown = np.zeros((sizes.users, sizes.stations), _SHOWN)
    fill_mean_snr(instance.path_gain, instance.noise_w, instance.max_power_w, sizes.antennas, shown)
    seen["csi_correlation"] = np.array([instance.csi_correlation], _SHOWN)
    seen["drop_cost"] = np.array([math.asinh(instance.drop_w / COST_W.unit)], _SHOWN)
    return seen


def observe_queue(instance: Instance, sizes: Sizes) -> Observation:
    """An instance as the arrays of `queue_space`. Outside a queue, everybody is due."""
    seen = observe_outlook(instance, sizes)
    seen["patience"] = np.zeros(sizes.users, np.float32)
    if instance.patience is not None:
        seen["patience"][: instance.users] = COUNT.show(instance.patience)
    seen["wait_cost"] = np.array([math.asinh((instance.wait_w or 0) / COST_W.unit)], np.float32)
    seen["arrivals"] = np.array([math.log10(1 + (instance.arrivals or 0))], np.float32)
    return seen


def observe_solution(descent: Descent, sizes: Sizes) -> Observation:
    """A state of the descent as the arrays of `solution_space`."""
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


# The rest runs at every step, where numpy's cost per call would rival the solve.
@inlined
def _on_log_scale(scale: LogScale, value: float) -> float:
    return math.log1p(value / scale.unit) / (scale.decades * _LOG_TEN)


@inlined
def _as_cost(watts: float) -> float:
    return math.asinh(watts / COST_W.unit)


@entry_over("network.derived")
def fill_users(
    channels: Complexes,
    noise_w: Reals,
    max_power_w: Reals,
    direction: Shown,
    gain: Shown,
    noise: Shown,
    user_mask: Shown,
) -> None:
    users, stations, antennas = channels.shape
    for k in range(users):
        noise[k] = math.log10(noise_w[k]) / 10
        user_mask[k] = 1.0
        for j in range(stations):
            heard = power_gain(channels, k, j)
            gain[k, j] = _on_log_scale(SNR, heard / noise_w[k] * max_power_w[j])
            by = 1.0 / math.sqrt(heard) if heard else 0.0
            for a in range(antennas):
                direction[k, j, a, 0] = min(1.0, max(-1.0, channels[k, j, a].real * by))
                direction[k, j, a, 1] = min(1.0, max(-1.0, channels[k, j, a].imag * by))


@entry_over("network.derived")
def fill_groups(
    demand: tuple[Ints, Bools, Reals, float, Reals],
    capacity_bps: Reals,
    member: Shown,
    group_mask: Shown,
    sinr: Shown,
    cached: Shown,
    fetch_cost: Shown,
    fetch_load: Shown,
) -> None:
    _, _, sinr_db, _, _ = demand
    groups = groups_of(*demand)
    for k, m in enumerate(groups.group):
        member[k, m] = 1.0
    for m, file in enumerate(groups.group_file):
        group_mask[m] = 1.0
        sinr[m] = sinr_db[file] / SINR_UNIT_DB
        for j in range(len(cached)):
            cached[j, m] = groups.cached[j, m]
            fetch_cost[j, m] = _as_cost(groups.fetch_cost_w[j, m])
            fetch_load[j, m] = min(groups.rate_bps[m] / max(capacity_bps[j], 1e-30), _MOST_LOAD)


@entry
def fill_stations(
    static_w: Reals,
    wake_w: Reals,
    amplifier_slope: Reals,
    max_power_w: Reals,
    was_active: Bools,
    time_of_day: float,
    stations_per_group: int,
    station: Shown,
    network: Shown,
) -> None:
    for j in range(len(station)):
        station[j, 0] = _as_cost(static_w[j])
        station[j, 1] = _as_cost(wake_w[j])
        station[j, 2] = _as_cost(amplifier_slope[j] * max_power_w[j])
        station[j, 3] = math.asinh(max_power_w[j])
        station[j, 4] = was_active[j]
    network[0] = math.sin(2 * math.pi * time_of_day)
    network[1] = math.cos(2 * math.pi * time_of_day)
    network[2] = min(1.0, stations_per_group / len(station))


@entry
def fill_mean_snr(
    path_gain: Reals, noise_w: Reals, max_power_w: Reals, antennas: int, shown: Shown
) -> None:
    for k in range(len(path_gain)):
        for j in range(len(max_power_w)):
            snr = antennas * path_gain[k, j] / noise_w[k] * max_power_w[j]
            shown[k, j] = min(_on_log_scale(SNR, snr), _MOST_SNR)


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
            link_power[j, m] = _on_log_scale(POWER_SHARE, link_power_w[j, m] / limits_w[j])
    users = len(multipliers) - stations
    for i in range(len(multipliers)):
        price = _on_log_scale(PRICE_W, multipliers[i])
        if i < users:
            user_price[i] = min(price, _MOST_PRICE)
        else:
            station_price[i - users] = min(price, _MOST_PRICE)
