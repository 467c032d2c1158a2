"""What an agent sees: float32 arrays of order 1, padded with zeros to fixed sizes."""

import math
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit import allocating, entry, entry_over, inlined, merged
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.network.derived import Groups, power_gain
from lgsbf_env.network.packed import SOURCES, PackedInstance, Site, Users, groups_of, network_of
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
_SMALL_RATIO = 1e-4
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
    """The dimensions to which observations and actions are padded."""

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
        """Return whether the instance fits these sizes."""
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
    """The spaces of `network_space`, and those that partial service on aged channels adds."""
    return network_space(sizes) | {
        "path_gain": spaces.Box(0, _MOST_SNR, (sizes.users, sizes.stations)),
        "csi_correlation": spaces.Box(0, 1, (1,)),
        "drop_cost": spaces.Box(0, 30, (1,)),
    }


def queue_space(sizes: Sizes) -> dict[str, spaces.Space]:
    """The spaces of `outlook_space`, and those that a queue adds."""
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
    return _observe(instance, sizes, observe_network)


def observe_outlook(instance: Instance, sizes: Sizes) -> Observation:
    """An instance as the arrays of `outlook_space`."""
    return _observe(instance, sizes, observe_outlook)


def observe_queue(instance: Instance, sizes: Sizes) -> Observation:
    """An instance as the arrays of `queue_space`. Outside a queue, every patience is 0."""
    return _observe(instance, sizes, observe_queue)


Observe = Callable[[Instance, Sizes], Observation]
SPACE_OF = {
    observe_network: network_space,
    observe_outlook: outlook_space,
    observe_queue: queue_space,
}


def _observe(instance: Instance, sizes: Sizes, observe: Observe) -> Observation:
    if not sizes.hold(instance):  # compiled code checks no bounds
        raise InputError(f"{instance!r} does not fit {sizes}")
    seen = blank_observations(sizes, 1)
    _run_observation(_observation.address, (network_of(instance), seen[:]))
    return {key: getattr(seen, key)[0] for key in keys_of(observe)}


def blank_observations(sizes: Sizes, count: int) -> "Observations":
    shapes = _shapes(sizes)
    return Observations(*(np.zeros((count, *shapes[key]), _SHOWN) for key in Observations._fields))


@cache
def _shapes(sizes: Sizes) -> dict[str, Any]:
    return {key: space.shape for key, space in queue_space(sizes).items()}


@cache
def keys_of(observe: Observe) -> tuple[str, ...]:
    """Return the keys of `observe_network`, `observe_outlook` or `observe_queue`."""
    return tuple(SPACE_OF[observe](Sizes(1, 1, 1, 1)))  # type: ignore[index]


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


# The rest is compiled: it runs at every step, where numpy would take as long as the solve.
@inlined
def _on_log_scale(scale: LogScale, value: float) -> float:
    ratio = value / scale.unit
    # Except near 0, `log` is as exact as a float32 can show, and twice as fast.
    logarithm = math.log(1.0 + ratio) if ratio > _SMALL_RATIO else math.log1p(ratio)
    return logarithm / (scale.decades * _LOG_TEN)


@inlined
def _as_cost(watts: float) -> float:
    return math.asinh(watts / COST_W.unit)


class Observations(NamedTuple):
    """The arrays of `queue_space` for a batch. Each has the environment as its first axis."""

    direction: Annotated[Shown, 5]
    gain: Annotated[Shown, 3]
    path_gain: Annotated[Shown, 3]
    noise: Annotated[Shown, 2]
    user_mask: Annotated[Shown, 2]
    patience: Annotated[Shown, 2]
    member: Annotated[Shown, 3]
    group_mask: Annotated[Shown, 2]
    sinr: Annotated[Shown, 2]
    cached: Annotated[Shown, 3]
    fetch_cost: Annotated[Shown, 3]
    fetch_load: Annotated[Shown, 3]
    station: Annotated[Shown, 3]
    network: Annotated[Shown, 2]
    csi_correlation: Annotated[Shown, 2]
    drop_cost: Annotated[Shown, 2]
    wait_cost: Annotated[Shown, 2]
    arrivals: Annotated[Shown, 2]


class _Request(NamedTuple):
    network: PackedInstance
    seen: Observations


_call, _unpack = calling(_Request)


@entry_over(*SOURCES)
def _run_observation(address: Address, request: Any) -> None:
    _call(address, request)


@routine(*SOURCES)
def _observation(address: Address) -> int:
    network, seen = _unpack(address)
    show(network, seen, np.int64(0))
    return DONE


@allocating
def show(network: PackedInstance, seen: Observations, n: Any) -> None:
    """Write the observation of environment n. The network must fit its sizes."""
    groups = groups_of(network.site, network.users.requests)
    _clear(seen, n)
    _write_users(network.users, network.site.max_power_w, seen, n)
    _write_groups(network.site, groups, seen, n)
    _write_stations(network.site, network.was_active, seen.station[n])
    site = network.site
    seen.network[n, 0] = math.sin(2 * math.pi * network.time_of_day)
    seen.network[n, 1] = math.cos(2 * math.pi * network.time_of_day)
    seen.network[n, 2] = min(1.0, site.max_stations_per_group / len(network.was_active))
    seen.csi_correlation[n, 0] = site.csi_correlation
    seen.drop_cost[n, 0] = _as_cost(site.drop_w)
    seen.wait_cost[n, 0] = _as_cost(site.wait_w)
    seen.arrivals[n, 0] = _on_log_scale(COUNT, network.arrivals)


@merged
def _clear(seen: Observations, n: int) -> None:
    """Zero environment n's padded arrays."""
    seen.direction[n].fill(0.0)
    for vector in (seen.noise, seen.user_mask, seen.patience, seen.group_mask, seen.sinr):
        vector[n].fill(0.0)
    for by_user in (seen.gain, seen.path_gain, seen.member):
        by_user[n].fill(0.0)
    for by_link in (seen.cached, seen.fetch_cost, seen.fetch_load):
        by_link[n].fill(0.0)


@merged
def _write_users(users: Users, max_power_w: Reals, seen: Observations, n: int) -> None:
    count, stations, antennas = users.channels.shape
    for k in range(count):
        noise_w = users.noise_w[k]
        seen.noise[n, k] = math.log10(noise_w) / 10
        seen.user_mask[n, k] = 1.0
        seen.patience[n, k] = _on_log_scale(COUNT, users.patience[k])
        for j in range(stations):
            link_gain = power_gain(users.channels, k, j)
            seen.gain[n, k, j] = _on_log_scale(SNR, link_gain / noise_w * max_power_w[j])
            mean_snr = antennas * users.path_gain[k, j] / noise_w * max_power_w[j]
            seen.path_gain[n, k, j] = min(_on_log_scale(SNR, mean_snr), _MOST_SNR)
            by = 1.0 / math.sqrt(link_gain) if link_gain else 0.0
            for a in range(antennas):
                unit = users.channels[k, j, a] * by
                seen.direction[n, k, j, a, 0] = min(1.0, max(-1.0, unit.real))
                seen.direction[n, k, j, a, 1] = min(1.0, max(-1.0, unit.imag))


@merged
def _write_groups(site: Site, groups: Groups, seen: Observations, n: int) -> None:
    for k, m in enumerate(groups.group):
        seen.member[n, k, m] = 1.0
    latest_w = latest_cost = 0.0  # most fetches cost the same, and `_as_cost` is slow
    for m, file in enumerate(groups.group_file):
        seen.group_mask[n, m] = 1.0
        seen.sinr[n, m] = site.sinr_db[file] / SINR_UNIT_DB
        for j in range(len(groups.cached)):
            load = groups.rate_bps[m] / max(site.backhaul_capacity_bps[j], 1e-30)
            seen.cached[n, j, m] = groups.cached[j, m]
            fetch_w = groups.fetch_cost_w[j, m]
            if fetch_w not in (0.0, latest_w):
                latest_w, latest_cost = fetch_w, _as_cost(fetch_w)
            seen.fetch_cost[n, j, m] = latest_cost if fetch_w else 0.0
            seen.fetch_load[n, j, m] = min(load, _MOST_LOAD)


@merged
def _write_stations(site: Site, was_active: Bools, station: Shown) -> None:
    for j in range(len(station)):
        station[j, 0] = _as_cost(site.static_w[j])
        station[j, 1] = _as_cost(site.wake_w[j])
        station[j, 2] = _as_cost(site.amplifier_slope[j] * site.max_power_w[j])
        station[j, 3] = math.asinh(site.max_power_w[j])
        station[j, 4] = was_active[j]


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
