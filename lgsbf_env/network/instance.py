"""One delivery interval of one network: everything that a controller may know."""

import warnings
import zlib
from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network import derived
from lgsbf_env.network.depths import checked_state
from lgsbf_env.network.fading import age, rayleigh
from lgsbf_env.network.plug_ins import check_plug_in
from lgsbf_env.network.stream import Stream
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
"""The lowest and the highest target that an instance may have."""
ESTIMATED_PATH_GAIN = (
    "these channels come without a path gain, so it is estimated from each link's antennas; that"
    " includes their fading, and is rough with few antennas"
)
NOBODY_WAITS = "nobody is waiting, so there is nothing to plan; check instance.users"
DROP_RANGE_W = (0.0, 1e9)
TARGET_RANGES = {"max_dropped": (0.0, 1.0), "max_delay_ms": (0.0, 1e12)}
INTERVAL_RANGE_S = (1e-3, 1e7)
MOST_PATIENCE = 1000
MOST_ARRIVALS = 1e4
LARGEST_SNR = 1e20
SNR_TOO_LARGE = (
    "channels and noise_w give an SNR above 200 dB; channels are linear amplitudes and noise_w is"
    " in watts"
)
Array = TypeVar("Array")


def default_static_w(stations: int) -> Reals:
    return 5.6 + np.arange(stations, dtype=np.float64) % 7


def check_snr(channels: Complexes, path_gain: Reals, noise_w: Reals, correlation: float) -> None:
    largest, largest_mean = derived.largest_snrs(channels, path_gain, noise_w)
    if largest > LARGEST_SNR:
        raise InputError(SNR_TOO_LARGE)
    if correlation < 1 and largest_mean > LARGEST_SNR:
        raise InputError("path_gain and noise_w give an SNR above 200 dB; both are linear")


class _Derived(Generic[Array]):
    """A read-only array that is worked out when it is first read, as a step reads few of them.

    `derive` returns it by name, with any others that come from the same work.
    """

    def __init__(self, derive: Callable[[Any], dict[str, Any]], about: str) -> None:
        self.derive = derive
        self.__doc__ = about

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Array:
        if instance is None:
            return self  # type: ignore[return-value]
        fields = vars(instance)
        for name, array in self.derive(instance).items():
            fields[name] = checks.frozen(array)
        return fields[self.name]


def _of_requests(instance: "InstanceValue") -> dict[str, Any]:
    groups = derived.empty_groups(instance.users, instance.stations, instance.groups)
    library = instance.cache, instance.sinr_db, instance.bandwidth_hz, instance.backhaul_j_per_bit
    derived.fill_groups(instance.requests, *library, groups[:])
    return groups._asdict()


def _of_channels(instance: "InstanceValue") -> dict[str, Any]:
    gain, group_gain = np.empty(instance.path_gain.shape), np.zeros(instance.cached.shape)
    derived.fill_gains(instance.channels, instance.noise_w, instance.group, gain, group_gain)
    return {"gain": gain, "group_gain": group_gain}


def _of_stations(instance: "InstanceValue") -> dict[str, Any]:
    return {"station_cost_w": instance.static_w + instance.wake_w * ~instance.was_active}


def _for_the_solver(instance: "InstanceValue") -> dict[str, Any]:
    users, stations, antennas = instance.channels.shape
    channels = np.empty((users, stations * antennas), complex)
    slope = np.empty((stations, instance.groups))
    share = np.empty((1, *slope.shape))
    radios = instance.amplifier_slope, instance.max_power_w
    derived.fill_for_solver(instance.channels, instance.noise_w, *radios, channels, slope, share)
    return {"unit_noise_channels": channels, "link_slope": slope, "link_power_share": share}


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
    patience: Any = None  # [user]: in a queue, the intervals that each can wait after this one
    wait_w: float | None = None  # in a queue, the charge for each user who waits on
    arrivals: float | None = None  # in a queue, the mean new requests per interval at this hour
    room: int | None = None  # in a queue, the most users that may wait
    power_model: Any = None  # a function that changes what is charged
    max_dropped: float | None = None  # the service target for the share of requests dropped
    max_delay_ms: float | None = None  # the service target for their mean delay
    interval_s: float | None = None  # given with `max_delay_ms`, to count that in intervals
    # The rest are given only with depths of sleep.
    depth: Any = None  # [station]: from 0, the lightest; one that wakes keeps its old depth
    notice: Any = None  # [station]: the intervals until it could serve
    depth_w: Any = None  # [depth, station]: drawn asleep
    depth_delay: Any = None  # [depth]: the intervals that waking takes
    depth_wake_w: Any = None  # [depth, station]: the energy to wake, spread over one interval
    least_patience: int | None = None  # with which a request is known to arrive
    depth_sink: Any = None  # [depth]: the intervals that sinking takes; by default none
    wake_requested: Any = (
        None  # [station]: with `depth_sink`, whether it will wake once it has sunk
    )
    max_depth: Any = None  # [station]: the deepest sleep that each may enter; by default any

    group = _Derived[Ints](_of_requests, "[user]: its group.")
    group_file = _Derived[Ints](_of_requests, "[group]: its file.")
    sinr = _Derived[Reals](_of_requests, "[group]: the target gamma, linear.")
    rate_bps = _Derived[Reals](_of_requests, "[group]: R.")
    cached = _Derived[Bools](_of_requests, "[station, group]: whether it caches the group's file.")
    fetch_cost_w = _Derived[Reals](_of_requests, "[station, group]: beta, or zero where cached.")
    gain = _Derived[Reals](_of_channels, "[user, station]: SNR per radiated watt.")
    group_gain = _Derived[Reals](_of_channels, "[station, group]: kappa, its users' |h|^2 summed.")
    station_cost_w = _Derived[Reals](_of_stations, "[station]: P^D, plus waking if it slept.")
    unit_noise_channels = _Derived[Complexes](
        _for_the_solver, "[user, antenna of any station]: the channels over the noise amplitude."
    )
    link_slope = _Derived[Reals](
        _for_the_solver, "[station, group]: watts drawn per watt radiated, Stage III's weights."
    )
    link_power_share = _Derived[Reals](
        _for_the_solver, "[1, station, group]: the share of a station's limit that a watt takes."
    )

    def __post_init__(self) -> None:
        vars(self).update(self._checked())
        check_snr(self.channels, self.path_gain, self.noise_w, self.csi_correlation)
        for name in ("group", "gain", "station_cost_w"):  # so that no decision is timed for them
            getattr(self, name)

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
        checked |= self._checked_queue(users) | checked_state(given, stations)
        checked |= self._checked_targets()
        check_plug_in("power_model", self.power_model)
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

    def _checked_queue(self, users: int) -> dict[str, Any]:
        if self.patience is None:
            if any(value is not None for value in (self.wait_w, self.arrivals, self.room)):
                raise InputError("wait_w, arrivals and room describe a queue; give patience too")
            return {}
        patience = checks.per("patience", self.patience, "user", users, 0, MOST_PATIENCE)
        wait_w, arrivals = (0.0 if v is None else v for v in (self.wait_w, self.arrivals))
        room = checks.MAX_USERS if self.room is None else self.room
        return {
            "room": checks.integer("room", room, users, checks.MAX_USERS),
            "patience": checks.integers("patience", patience, 0, MOST_PATIENCE),
            "wait_w": checks.number("wait_w", wait_w, *DROP_RANGE_W),
            "arrivals": checks.number("arrivals", arrivals, 0.0, MOST_ARRIVALS),
        }

    def _checked_targets(self) -> dict[str, Any]:
        if self.max_delay_ms is not None and self.interval_s is None:
            raise InputError("max_delay_ms needs interval_s, the length of an interval")
        return {
            name: checks.number(name, value, *limits)
            for name, limits in (TARGET_RANGES | {"interval_s": INTERVAL_RANGE_S}).items()
            if (value := getattr(self, name)) is not None
        }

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
        return aged_by(self, rng)

    def only(self, users: Bools) -> Self:
        """The same network with just these users [user]. Its groups are those that remain."""
        users = checks.bits("users", users, "[user]", (self.users,))
        if not users.any():
            raise InputError("users must keep at least one user")
        by_user = ("channels", "noise_w", "requests", "path_gain", "user_xy", "patience")
        arrays = {name: array for name in by_user if (array := getattr(self, name)) is not None}
        return changed(type(self), self, {n: checks.frozen(a[users]) for n, a in arrays.items()})

    @property
    def has_targets(self) -> bool:
        return self.max_dropped is not None or self.max_delay_ms is not None

    @property
    def max_wait(self) -> float | None:
        """`max_delay_ms`, in intervals."""
        if self.max_delay_ms is None or self.interval_s is None:
            return None
        return self.max_delay_ms / (1000 * self.interval_s)

    @property
    def users(self) -> int:
        return len(self.requests)

    @property
    def stations(self) -> int:
        return len(self.max_power_w)

    @property
    def antennas(self) -> int:
        return int(self.channels.shape[2])

    @property
    def groups(self) -> int:
        derived_sinr = self.__dict__.get("sinr")  # counting them is quicker than deriving them
        return len(set(self.requests.tolist()) if derived_sinr is None else derived_sinr)

    def __repr__(self) -> str:
        return (
            f"Instance({self.users} users, {self.groups} groups, {self.stations} stations of"
            f" {self.antennas} antennas)"
        )


Value = TypeVar("Value", bound=InstanceValue)


_DERIVED = {name for name, value in vars(InstanceValue).items() if isinstance(value, _Derived)}
_OF_CHANNELS = ("gain", "group_gain", "unit_noise_channels")


def changed(
    kind: type[Value],
    instance: InstanceValue,
    changes: dict[str, Any],
    outdated: Collection[str] = _DERIVED,
) -> Value:
    """`replace` for values that are valid by construction: checking would rival a solve."""
    fields = instance.__dict__ | changes
    for name in fields.keys() & outdated:
        del fields[name]
    copy = object.__new__(kind)
    object.__setattr__(copy, "__dict__", fields)
    return copy


def aged_by(instance: Value, source: np.random.Generator | Stream) -> Value:
    """Return `instance.draw_truth(source)`, where `source` may also be a stream."""
    if instance.csi_correlation == 1:
        return instance
    channels = rayleigh(source, instance.channels.shape)
    age(instance.channels, instance.path_gain, instance.csi_correlation, channels)
    return with_truth(instance, channels)


def redrawn(kind: type[Value], instance: InstanceValue, drawn: dict[str, Any]) -> Value:
    """Return the instance with other users, from `drawn` fields that need no checking."""
    following = changed(kind, instance, drawn)
    check_snr(following.channels, following.path_gain, following.noise_w, following.csi_correlation)
    return following


def with_truth(instance: Value, channels: Complexes) -> Value:
    """The same users on their true channels, which are exact."""
    exact = {"channels": checks.frozen(channels), "csi_correlation": 1.0}
    return changed(type(instance), instance, exact, outdated=_OF_CHANNELS)


def copy_of(instance: Value) -> Value:
    """`replace()`, without the checks. It shares no array with the original."""
    arrays = {
        name: checks.frozen(value.copy())
        for name, value in vars(instance).items()
        if isinstance(value, np.ndarray)
    }
    return changed(type(instance), instance, arrays, outdated=())


def estimated_path_gain(channels: Complexes) -> Reals:
    """[user, station]: the mean over each link's antennas, where nothing better is known."""
    with np.errstate(over="ignore"):  # reported as too large an SNR
        return (channels.real**2 + channels.imag**2).mean(2)


def fingerprint(instance: InstanceValue) -> int:
    """Return a hash that tells networks apart. It uses ranks, which every processor agrees on."""
    ranks = np.argsort(instance.gain, axis=None, kind="stable")
    return zlib.crc32(np.concatenate([ranks, instance.requests]).astype("<i8").tobytes())
