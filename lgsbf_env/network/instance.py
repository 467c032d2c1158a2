"""One delivery interval of one network: everything that a controller may know."""

import warnings
import zlib
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network.fading import rayleigh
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
ESTIMATED_PATH_GAIN = (
    "these channels come without a path gain, so it is estimated from each link's antennas; that"
    " includes their fading, and is rough with few antennas"
)
DROP_RANGE_W = (0.0, 1e9)
_LARGEST_SNR = 1e20
_CACHED_PROPERTIES = ("unit_noise_channels", "link_slope", "link_power_share")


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
    path_gain: Any = None  # [user, station]: the mean |h|^2 per antenna; by default from `channels`
    csi_correlation: float = 1.0  # rho, between `channels` and those that Stage III will meet
    drop_w: float = 50.0  # the charge for each user whom partial service drops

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
        self._check_snr()

    def _check_snr(self) -> None:
        if not self.gain.max() <= _LARGEST_SNR:
            raise InputError(
                "channels and noise_w give an SNR above 200 dB; channels are linear amplitudes and"
                " noise_w is in watts"
            )
        if self.csi_correlation < 1 and (_LARGEST_SNR * self.noise_w < self.path_gain.T).any():
            raise InputError("path_gain and noise_w give an SNR above 200 dB; both are linear")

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
        correlation = checks.number("csi_correlation", self.csi_correlation, 0.0, 1.0)
        if self.path_gain is None and correlation < 1:
            warnings.warn(ESTIMATED_PATH_GAIN, stacklevel=5)
        path_gain = estimated_path_gain(channels) if self.path_gain is None else self.path_gain
        return checked | {
            "path_gain": checks.path_gain(path_gain, channels),
            "csi_correlation": correlation,
            "drop_w": checks.number("drop_w", self.drop_w, *DROP_RANGE_W),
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
            "station_cost_w": self._station_cost_w(),
            "fetch_cost_w": self.backhaul_j_per_bit[:, None] * rate_bps * ~cached,
        }

    def _station_cost_w(self) -> Reals:
        return self.static_w + self.wake_w * ~self.was_active

    def replace(self, **changes: Any) -> Self:
        """A changed copy. A path gain that was estimated, or no longer fits, is estimated anew."""
        if changes.keys() & {"channels", "csi_correlation"} and "path_gain" not in changes:
            shape = checks.numeric("channels", changes.get("channels", self.channels), "iufc").shape
            estimated = np.array_equal(self.path_gain, estimated_path_gain(self.channels))
            if estimated or shape[:2] != self.path_gain.shape:
                changes["path_gain"] = None
        return super().replace(**changes)

    def _compared(self) -> dict[str, Any]:
        """With exact channels the path gain has no effect."""
        return self.arguments() | ({"path_gain": None} if self.csi_correlation == 1 else {})

    def draw_truth(self, rng: np.random.Generator) -> Self:
        """Channels that Stage III might meet: rho h + sqrt((1 - rho^2) path_gain) CN(0, 1).

        They are exact, so the truth's own `csi_correlation` is 1.
        """
        if not isinstance(rng, np.random.Generator):
            raise InputError(f"rng must be a numpy Generator, as from default_rng(0), not {rng!r}")
        correlation = self.csi_correlation
        if correlation == 1:
            return self
        spread = np.sqrt((1 - correlation**2) * self.path_gain)[..., None]
        channels = correlation * self.channels + spread * rayleigh(rng, *self.channels.shape)
        return self._unchecked(channels=checks.frozen(channels), csi_correlation=1.0)

    def only(self, users: Bools) -> Self:
        """The same network with just these users [user]. Its groups are those that remain."""
        users = checks.bits("users", users, "[user]", (self.users,))
        if not users.any():
            raise InputError("users must keep at least one user")
        by_user = ("channels", "noise_w", "requests", "path_gain", "user_xy")
        arrays = {name: array for name in by_user if (array := getattr(self, name)) is not None}
        return self._unchecked(**{name: checks.frozen(a[users]) for name, a in arrays.items()})

    def _unchecked(self, **changes: Any) -> Self:
        """`replace` for values that are valid by construction: checking would rival a solve."""
        copy = object.__new__(type(self))
        kept = {name: value for name, value in vars(self).items() if name not in _CACHED_PROPERTIES}
        vars(copy).update(kept, **changes)
        vars(copy).update({name: checks.frozen(a) for name, a in copy._derived().items()})
        return copy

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


Value = TypeVar("Value", bound=InstanceValue)


def redrawn(instance: Value, **drawn: Any) -> Value:
    """The same stations at another interval. `drawn` has the checked fields' types and shapes."""
    for name, value in drawn.items():
        if isinstance(value, np.ndarray):
            drawn[name] = checks.frozen(value.copy())
    following = instance._unchecked(**drawn)
    following._check_snr()
    return following


def after(instance: Value, was_active: Bools) -> Value:
    """`replace(was_active=...)`, without checking and deriving all the rest again."""
    copy = object.__new__(type(instance))
    vars(copy).update(vars(instance), was_active=checks.frozen(was_active.astype(bool)))
    vars(copy)["station_cost_w"] = checks.frozen(copy._station_cost_w())
    return copy


def estimated_path_gain(channels: Complexes) -> Reals:
    """[user, station]: the mean over each link's antennas, where nothing better is known."""
    with np.errstate(over="ignore"):  # reported as too large an SNR
        return (channels.real**2 + channels.imag**2).mean(2)


def fingerprint(instance: InstanceValue) -> int:
    """Tells networks apart. It hashes ranks, which are the same on every processor."""
    ranks = np.argsort(instance.gain, axis=None, kind="stable")
    return zlib.crc32(np.concatenate([ranks, instance.requests]).astype("<i8").tobytes())
