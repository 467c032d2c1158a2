"""One delivery interval of one network: everything that a controller may know."""

import zlib
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network.value import ArrayValue

# The ranges of the fields that may differ by station. `Scenario` shares them.
STATION_FIELDS = {
    "max_power_w": (1e-9, 1e6),
    "amplifier_slope": (1e-6, 1e6),
    "static_w": (0.0, 1e9),
    "sleep_w": (0.0, 1e9),
    "backhaul_j_per_bit": (0.0, 1.0),
    "backhaul_capacity_bps": (0.0, np.inf),
}
SINR_RANGE_DB = (-60.0, 60.0)
_LARGEST_SNR = 1e20


def default_static_w(stations: int) -> Reals:
    return 5.6 + np.arange(stations, dtype=np.float64) % 7


@dataclass(frozen=True, eq=False, repr=False)
class InstanceValue(ArrayValue):
    """The fields of `lgsbf_env.Instance`, which adds saving and loading."""

    channels: Complexes  # [user, station, antenna], linear amplitude; user k hears h[k]^H v
    noise_w: Any  # [user]
    requests: Ints  # [user]: the file, from 0
    cache: Bools  # [file, station]
    sinr_db: Any = 5.0  # [file]
    _: KW_ONLY
    max_power_w: Any = 1.0  # [station]: P^TX
    amplifier_slope: Any = 4.0  # [station]: delta
    static_w: Any = None  # [station]: P^D, awake less asleep; by default 5.6 + (j mod 7)
    sleep_w: Any = 5.05  # [station]: station and backhaul link asleep
    backhaul_j_per_bit: Any = 1e-7  # [station]: E^BH
    backhaul_capacity_bps: Any = 500e6  # [station]: C^BH
    bandwidth_hz: float = 10e6
    max_stations_per_group: int | None = None
    wake_w: Any = 0.0  # [station]: the energy to wake it, spread over the interval
    was_active: Any = None  # [station]: on in the previous interval; by default all
    time_of_day: float = 0.0  # from 0 to 1
    station_xy: Reals | None = None  # [station, 2] in metres, for drawing only
    user_xy: Reals | None = None  # [user, 2], likewise
    redraws: int = 0  # how many unservable draws were discarded before this one

    group: Ints = field(init=False)  # [user]
    group_file: Ints = field(init=False)  # [group]
    sinr: Reals = field(init=False)  # [group]: gamma, linear
    rate_bps: Reals = field(init=False)  # [group]: R
    cached: Bools = field(init=False)  # [station, group]
    gain: Reals = field(init=False)  # [user, station]: SNR per radiated watt
    group_gain: Reals = field(init=False)  # [station, group]: kappa, the sum of its users' |h|^2
    station_cost_w: Reals = field(init=False)  # [station]: P^D, plus waking if it slept
    fetch_cost_w: Reals = field(init=False)  # [station, group]: beta, or zero where cached

    def __post_init__(self) -> None:
        vars(self).update(self._checked())
        vars(self).update({name: checks.frozen(a) for name, a in self._derived().items()})
        if not self.gain.max() <= _LARGEST_SNR:
            raise InputError(
                "channels and noise_w give an SNR above 200 dB; channels are linear amplitudes and"
                " noise_w is in watts"
            )

    def _checked(self) -> dict[str, Any]:
        channels = checks.channels(self.channels)
        users, stations, _ = channels.shape
        cache = checks.bits("cache", self.cache, "[file, station]", (None, stations))
        if not len(cache):
            raise InputError("cache must have a row for each file, all false if nothing is cached")
        requests = checks.integers("requests (rows of cache)", self.requests, 0, len(cache) - 1)
        if requests.shape != (users,):
            raise InputError(
                f"requests must have one file per user ({users}), not {requests.shape}"
            )
        given = dict(vars(self))
        if self.static_w is None:
            given["static_w"] = default_static_w(stations)
        was_active = np.ones(stations, bool) if self.was_active is None else self.was_active
        checked = {
            name: checks.per(name, given[name], "station", stations, *limits)
            for name, limits in (STATION_FIELDS | {"wake_w": (0.0, 1e9)}).items()
        }
        for name, count in (("station_xy", stations), ("user_xy", users)):
            if given[name] is not None:
                checked[name] = checks.positions(name, given[name], count)
        limit = self.max_stations_per_group
        if limit is not None:
            limit = checks.integer("max_stations_per_group", limit, 1, checks.MAX_ANTENNAS)
        return checked | {
            "channels": channels,
            "noise_w": checks.per("noise_w", self.noise_w, "user", users, 1e-100, 1e100),
            "requests": requests,
            "cache": cache,
            "sinr_db": checks.per("sinr_db", self.sinr_db, "file", len(cache), *SINR_RANGE_DB),
            "bandwidth_hz": checks.number("bandwidth_hz", self.bandwidth_hz, 1.0, 1e12),
            "max_stations_per_group": limit,
            "was_active": checks.bits("was_active", was_active, "[station]", (stations,)),
            "time_of_day": checks.number("time_of_day", self.time_of_day, 0.0, 1.0),
            "redraws": checks.integer("redraws", self.redraws, 0, 10**9),
        }

    def _derived(self) -> dict[str, Any]:
        group_file = np.flatnonzero(np.bincount(self.requests))
        group = np.searchsorted(group_file, self.requests)
        sinr = 10 ** (self.sinr_db[group_file] / 10)
        rate_bps = self.bandwidth_hz * np.log2(1 + sinr)
        cached = np.ascontiguousarray(self.cache[group_file].T)
        with np.errstate(over="ignore", invalid="ignore"):  # reported as too large an SNR
            power_gain = (self.channels.real**2 + self.channels.imag**2).sum(2)
            gain = power_gain / self.noise_w[:, None]
            group_gain = power_gain.T @ (group[:, None] == np.arange(len(group_file)))
        return {
            "group": group,
            "group_file": group_file,
            "sinr": sinr,
            "rate_bps": rate_bps,
            "cached": cached,
            "gain": gain,
            "group_gain": group_gain,
            "station_cost_w": self.static_w + self.wake_w * ~self.was_active,
            "fetch_cost_w": self.backhaul_j_per_bit[:, None] * rate_bps * ~cached,
        }

    @cached_property
    def unit_noise_channels(self) -> Complexes:
        """[user, antenna of any station]: the channels divided by the noise amplitude."""
        flat = self.channels.reshape(self.users, -1)
        return checks.frozen(flat * self.noise_w[:, None] ** -0.5)

    @cached_property
    def link_slope(self) -> Reals:
        """[station, group]: watts drawn per watt radiated, Stage III's weights."""
        return checks.frozen(self.amplifier_slope.repeat(self.groups).reshape(-1, self.groups))

    @cached_property
    def link_power_share(self) -> Reals:
        """[1, station, group]: the share of a station's limit that one radiated watt takes."""
        share = 1 / self.max_power_w
        return checks.frozen(share.repeat(self.groups).reshape(1, -1, self.groups))

    @property
    def users(self) -> int:
        return len(self.requests)

    @property
    def stations(self) -> int:
        return len(self.cached)

    @property
    def antennas(self) -> int:
        return int(self.channels.shape[2])

    @property
    def groups(self) -> int:
        return len(self.group_file)

    def __repr__(self) -> str:
        return (
            f"Instance({self.users} users, {self.groups} groups, {self.stations} stations of"
            f" {self.antennas} antennas)"
        )


def fingerprint(instance: InstanceValue) -> int:
    """Tells networks apart. It hashes ranks, which are the same on every processor."""
    ranks = np.argsort(instance.gain, axis=None, kind="stable")
    return zlib.crc32(np.concatenate([ranks, instance.requests]).astype("<i8").tobytes())
