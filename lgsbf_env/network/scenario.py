"""A distribution over networks: the paper's simulation settings, and extensions to them."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network import caching, day
from lgsbf_env.network.channel_model import ChannelModel
from lgsbf_env.network.depths import HARDWARE_FIELDS, MOST_DEPTHS, checked_sleep_modes
from lgsbf_env.network.geometry import hexagonal_sites
from lgsbf_env.network.instance import (
    DROP_RANGE_W,
    ESTIMATED_PATH_GAIN,
    INTERVAL_RANGE_S,
    MOST_ARRIVALS,
    MOST_PATIENCE,
    SINR_RANGE_DB,
    STATION_FIELDS,
    TARGET_RANGES,
    InstanceValue,
    default_static_w,
)
from lgsbf_env.network.plug_ins import PLUG_INS, check_plug_in
from lgsbf_env.network.pool import PoolValue
from lgsbf_env.network.presets import PRESETS
from lgsbf_env.network.replay import Replay

Numbers = float | Sequence[float]
PARTIAL_SERVICE_FIELDS = ("csi_correlation", "drop_w", "max_dropped")
QUEUE_FIELDS = ("arrivals", "patience", "wait_w", "traffic", "cell_load")
_MANY_EMPTY = 0.25  # of a log's episodes
_PRESET_ARRIVALS = {fields.get("arrivals") for fields in PRESETS.values()}
_LAYOUT_FIELDS = ("radius_m", "exclusion_m", "sites")
_PROPAGATION_FIELDS = ("path_loss_1km_db", "path_loss_slope_db", "antenna_gain_db", "shadowing_db")
_CACHING_FIELDS = ("caching", "cache_size")
_POPULARITY_FIELDS = ("popularity", "zipf_exponent")
_CORRELATION_FIELDS = ("shadowing_distance_m", "fading_correlation")


def _setting(
    default: Any,
    about: str,
    limits: tuple[float, float] | None = None,
    per: str | None = None,
    since: int = 1,
) -> Any:
    """A field with its line of help, its range, and the first format of files that holds it.

    A range of integers asks for an integer.
    """
    rules = {"about": about, "limits": limits, "per": per, "since": since}
    return field(default=default, metadata=rules)


def _by_station(name: str, default: Any, about: str) -> Any:
    return _setting(default, about, STATION_FIELDS[name], "station")


@dataclass(frozen=True, kw_only=True)
class ScenarioValue:
    """The fields of `lgsbf_env.Scenario`, which adds reading files and drawing networks."""

    stations: int = _setting(7, "base stations, one per cell", (1, 10**6))
    antennas: int = _setting(2, "antennas per station", (1, 10**6))
    users: int = _setting(15, "single-antenna users; the peak under a load curve", (1, 10**6))
    radius_m: float = _setting(200.0, "from a cell's centre to its corners", (1.0, 1e6))
    exclusion_m: float = _setting(20.0, "no user is nearer to a station", (0.1, 1e6))
    sites: Sequence[Sequence[float]] | None = _setting(
        None, "[x, y] in metres per station, or a CSV file; unset: a hexagonal grid"
    )
    path_loss_1km_db: float = _setting(148.1, "path loss at 1 km", (0.0, 300.0))
    path_loss_slope_db: float = _setting(37.6, "more loss per tenfold distance", (0.0, 100.0))
    antenna_gain_db: float = _setting(10.0, "transmit antenna gain", (-100.0, 100.0))
    shadowing_db: float = _setting(8.0, "standard deviation of shadowing", (0.0, 30.0))
    channels: PoolValue | None = _setting(
        None, "a .npy, .npz or .mat file of channels, in place of the model above"
    )
    channel_model: ChannelModel | None = _setting(
        None,
        "a function in place of the model above; a file only names it, so pass it again",
        since=3,
    )
    noise_dbm_per_hz: float = _setting(-172.0, "noise power density", (-300.0, 100.0))
    bandwidth_hz: float = _setting(10e6, "bandwidth", (1.0, 1e12))
    files: int = _setting(100, "files in the library", (1, checks.MAX_FILES))
    zipf_exponent: float = _setting(1.2, "skew of the requests", (0.0, 20.0))
    popularity: Sequence[float] | None = _setting(
        None, "a weight per file, or a CSV file, in place of Zipf's law"
    )
    sinr_db: Numbers = _setting(5.0, "SINR target", SINR_RANGE_DB, "file")
    caching: str = _setting("most-popular", "most-popular or probabilistic")
    cache_size: int | Sequence[int] = _setting(
        10, "files that a station caches", (0, checks.MAX_FILES), "station"
    )
    placement: Sequence[Sequence[int]] | None = _setting(
        None, "each station's cached files, from 0, in place of caching and cache_size"
    )
    cache_model: Callable[..., Any] | None = _setting(
        None, "a function that changes the caches as time goes on; a file only names it", since=4
    )
    max_power_w: Numbers = _by_station("max_power_w", 1.0, "limit on radiated power")
    amplifier_slope: Numbers = _by_station("amplifier_slope", 4.0, "watts drawn per watt radiated")
    static_w: Numbers | None = _by_station(
        "static_w", None, "power awake less power asleep; unset: 5.6 + (station mod 7)"
    )
    sleep_w: Numbers = _by_station("sleep_w", 5.05, "power asleep, reported beside the score")
    backhaul_j_per_bit: Numbers = _by_station("backhaul_j_per_bit", 1e-7, "backhaul energy")
    backhaul_capacity_bps: Numbers = _by_station("backhaul_capacity_bps", 500e6, "backhaul limit")
    power_model: Callable[..., Any] | None = _setting(
        None, "a function that changes the watts above; a file only names it", since=4
    )
    max_stations_per_group: int | None = _setting(
        None, "most stations that may serve one group; unset: all", (1, checks.MAX_ANTENNAS)
    )
    intervals: int = _setting(16, "delivery intervals in an episode of Delivery", (1, 10**6))
    interval_s: float = _setting(1800.0, "length of an interval", INTERVAL_RANGE_S)
    step_m: float | None = _setting(
        None, "how far a user walks per interval; unset: new users each interval", (0.0, 1e6)
    )
    shadowing_distance_m: float = _setting(
        0.0, "distance at which shadowing's correlation is 1/e; 0: independent", (0.0, 1e6)
    )
    fading_correlation: float = _setting(0.0, "of fading, between two intervals", (0.0, 1.0))
    load_curve: Sequence[float] | None = _setting(
        None, "share of the users present, at even times from midnight; or a CSV trace"
    )
    request_intervals: float = _setting(1.0, "mean intervals that a request lasts", (1.0, 1e9))
    wake_j: Numbers = _setting(0.0, "energy to wake a station", (0.0, 1e6), "station")
    max_redraws: int = _setting(500, "unservable draws in a row before an error", (0, 10**6))
    csi_correlation: float = _setting(
        1.0,
        "partial service: of the channels that a controller sees with the true ones",
        (0.0, 1.0),
        since=2,
    )
    drop_w: float = _setting(
        50.0, "partial service: the charge for a dropped user", DROP_RANGE_W, since=2
    )
    arrivals: float | None = _setting(
        None,
        "queue: mean new requests per interval; at most `users` wait",
        (1e-3, MOST_ARRIVALS),
        since=3,
    )
    traffic: Replay | Callable[..., Any] | None = _setting(
        None, "queue: a log of requests, or a function, in place of Poisson arrivals", since=4
    )
    patience: int | Sequence[int] = _setting(
        0, "queue: intervals that a request can wait", (0, MOST_PATIENCE), "file", since=3
    )
    wait_w: float = _setting(
        0.0, "queue: the charge for a request that waits on", DROP_RANGE_W, since=3
    )
    depth_power: Sequence[float] | None = _setting(
        None, "sleep: the relative power of each depth; the first stands for sleep_w", since=4
    )
    depth_delay_ms: Sequence[float] | None = _setting(
        None, "sleep: the time to wake from each depth; it is rounded up to intervals", since=4
    )
    depth_energy: Sequence[float] | None = _setting(
        None, "sleep: the energy to wake from each depth, in relative power times ms", since=4
    )
    depth_sink_ms: Sequence[float] | None = _setting(
        None, "sleep: the time to sink into each depth, before waking can begin", since=5
    )
    backhaul_sleep_w: Numbers = _setting(
        0.0, "sleep: the part of sleep_w that no depth lowers", (0.0, 1e9), "station", since=5
    )
    max_depth: int | Sequence[int] | None = _setting(
        None, "sleep: the deepest allowed; unset: any", (0, MOST_DEPTHS - 1), "station", since=5
    )
    max_dropped: float | None = _setting(
        None,
        "target: the largest share of requests that may be dropped, as in 0.01",
        TARGET_RANGES["max_dropped"],
        since=5,
    )
    max_delay_ms: float | None = _setting(
        None, "target, in a queue: the longest mean delay", TARGET_RANGES["max_delay_ms"], since=5
    )
    cell_load: Sequence[Sequence[float]] | None = _setting(
        None, "queue: [time of day, station], at even times from midnight; or a CSV trace", since=5
    )
    start_hour: float | str = _setting(
        0.0, 'when an episode starts; or "spread", so that 24 episodes cover the day', since=5
    )

    def __post_init__(self) -> None:
        for setting in sorted(dataclasses.fields(self), key=lambda f: bool(f.metadata["per"])):
            value = getattr(self, setting.name)
            if setting.metadata["limits"] and not (value is None and setting.default is None):
                vars(self)[setting.name] = self._checked(setting.name, value, setting.metadata)
            if setting.name == "users":
                checks.check_size(self.users, self.stations, self.antennas)
        if self.caching not in caching.STRATEGIES:
            raise unknown_name("caching", self.caching, caching.STRATEGIES)
        if self.exclusion_m >= 0.85 * self.radius_m:
            raise InputError(f"exclusion_m must be below 0.85 radius_m, not {self.exclusion_m:g}")
        self._check_tables()
        self._check_pool()
        vars(self)["start_hour"] = day.checked_start_hour(self.start_hour)
        if self.max_delay_ms is not None and not self.has_arrivals:
            raise InputError("max_delay_ms needs a queue, as nobody waits otherwise; set arrivals")
        vars(self).update(checked_sleep_modes(vars(self)))
        for name in PLUG_INS:
            if not isinstance(given := getattr(self, name), Replay) or name != "traffic":
                check_plug_in(name, given)
        self._check_replay()
        for cause, names in self._overruled():
            if idle := self.changed_among(names):
                warnings.warn(f"no effect {cause}: {', '.join(idle)}", stacklevel=5)
        self._warn_of_sudden_wakes()
        if self.channels is not None and self.csi_correlation < 1:
            warnings.warn(ESTIMATED_PATH_GAIN, stacklevel=5)

    def _warn_of_sudden_wakes(self) -> None:
        """`wake_j` is spread over one interval, which may have been shortened since it was set."""
        static_w = default_static_w(self.stations) if self.static_w is None else self.static_w
        full_w = (
            np.multiply(self.amplifier_slope, self.max_power_w) + static_w + np.array(self.sleep_w)
        )
        wake_w = np.divide(self.wake_j, self.interval_s)
        if self.changed_among(["interval_s"]) and (wake_w > full_w).any():
            warnings.warn(
                f"wake_j over interval_s is {np.max(wake_w):.4g} W, which is more than a station"
                " draws at full power; lower wake_j, or use the preset sleep for short intervals",
                stacklevel=6,
            )

    def _overruled(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The settings that others leave without effect, and why."""
        if self.channels is not None:
            yield "on channels from a file", _LAYOUT_FIELDS + _PROPAGATION_FIELDS
        if self.channel_model is not None:
            yield "beside channel_model", _PROPAGATION_FIELDS + _CORRELATION_FIELDS
        if self.popularity is not None:
            yield "beside popularity", ("zipf_exponent",)
        if self.placement is not None:
            yield "beside placement", ("caching",) if self.cache_model else _CACHING_FIELDS
        if self.traffic is not None:
            yield "beside traffic", ("load_curve", "cell_load")
        if self.loads_by_cell is not None:
            yield "beside cell_load", ("load_curve",)
        if self.depth_power is None:
            yield "without depths of sleep", HARDWARE_FIELDS
        if self.arrivals not in _PRESET_ARRIVALS and callable(self.traffic):
            yield "beside a traffic function, but on what controllers are told", ("arrivals",)
        if self.arrivals not in _PRESET_ARRIVALS and self.replay and self.replay.speed:
            yield "beside a log's speed", ("arrivals",)
        if self.replay is not None:
            yield "beside a log, whose training part ranks the files", _POPULARITY_FIELDS
        if not self.shadowing_db:
            yield "without shadowing", ("shadowing_distance_m",)
        if not self.has_arrivals:
            yield "without arrivals", QUEUE_FIELDS
        elif not np.any(self.patience) and not callable(self.traffic):
            yield "without patience", ("wait_w",)
        if not self.changes_over_time and not self.has_arrivals:
            yield "in a network that does not change", ("interval_s",)
        if not self.has_clock:
            yield "in a network that does not change", ("start_hour",)
        if (self.max_stations_per_group or 0) >= self.stations:
            yield f"with {self.stations} stations", ("max_stations_per_group",)

    def changed_among(self, names: Sequence[str]) -> list[str]:
        """Those of these fields that are not at their defaults."""
        fields = self.__dataclass_fields__
        return [name for name in names if getattr(self, name) != fields[name].default]

    def _checked(self, name: str, value: Any, rules: Mapping[str, Any]) -> Any:
        whole = isinstance(rules["limits"][0], int)
        if rules["per"] and checks.numeric(name, value).ndim:
            length = self.files if rules["per"] == "file" else self.stations
            values = checks.per(name, value, rules["per"], length, *rules["limits"])
            each = checks.integers(name, values, *rules["limits"]) if whole else values
            return tuple(each.tolist())
        return (checks.integer if whole else checks.number)(name, value, *rules["limits"])

    def _check_tables(self) -> None:
        if self.sites is not None:
            sites = checks.positions("sites", self.sites, self.stations)
            vars(self)["sites"] = tuple(map(tuple, sites.tolist()))
        if self.popularity is not None:
            weights = checks.per("popularity", self.popularity, "file", self.files, 0.0, 1e18)
            if not weights.any():
                raise InputError("popularity is zero for every file; give some file a weight")
            vars(self)["popularity"] = tuple(weights.tolist())
        if self.load_curve is not None:
            curve = checks.numeric("load_curve", self.load_curve)
            if curve.ndim != 1 or not len(curve):
                raise InputError("load_curve must be a list of shares between 0 and 1")
            checks.in_range("load_curve", curve, 0.0, 1.0)
            vars(self)["load_curve"] = tuple(curve.astype(float).tolist())
        if self.cell_load is not None:
            vars(self)["cell_load"] = day.checked_cell_load(self.cell_load, self.stations)
        if self.placement is not None:
            vars(self)["placement"] = self._checked_placement(self.placement)

    def _checked_placement(self, placement: Any) -> tuple[tuple[int, ...], ...]:
        if isinstance(placement, np.ndarray) and placement.dtype == bool:
            shape = (self.files, self.stations)
            cache = checks.bits("placement", placement, "[file, station]", shape)
            placement = [np.flatnonzero(column) for column in cache.T]
        if not hasattr(placement, "__len__") or len(placement) != self.stations:
            raise InputError(
                f"placement must list the files of each of the {self.stations} stations, or be a"
                " boolean array [file, station]"
            )
        held = [checks.integers("placement", files, 0, self.files - 1) for files in placement]
        if any(len(np.unique(files)) != files.size for files in held):
            raise InputError(
                "placement lists a file twice at a station; give file numbers, not bits"
            )
        return tuple(tuple(np.unique(files).tolist()) for files in held)

    def _check_replay(self) -> None:
        if (replay := self.replay) is None:
            return
        if self.arrivals is None and replay.speed is None:
            raise InputError("a log needs arrivals, to which its time is scaled, or else a speed")
        step_s, mean = replay.pace(self.arrivals, self.interval_s)
        if mean > MOST_ARRIVALS:
            raise InputError(f"traffic: {mean:.3g} requests arrive in an interval; lower its speed")
        if (held := replay.intervals_held(step_s)) < self.intervals:
            warnings.warn(
                f"the {replay.part} part of the log lasts {held:.3g} intervals, so an episode of"
                f" {self.intervals} repeats it",
                stacklevel=6,
            )
        if (empty := replay.empty_share(self.intervals, step_s)) > _MANY_EMPTY:
            warnings.warn(
                f"the {replay.part} part of the log has long silences, so about {empty:.0%} of the"
                " episodes have no request; cut out any stray times, or the silences",
                stacklevel=6,
            )

    def _check_pool(self) -> None:
        if self.channels is None:
            return
        if not isinstance(self.channels, PoolValue):
            raise InputError("channels must be a ChannelPool; Scenario.preset also takes a path")
        if self.channel_model is not None:
            raise InputError("channels and channel_model both give the channels; keep one")
        shape = self.channels.channels.shape[1:]
        if shape != (self.stations, self.antennas):
            raise InputError(
                f"channels have {shape[0]} stations of {shape[1]} antennas, but stations is"
                f" {self.stations} and antennas is {self.antennas}"
            )
        if len(self.channels.covered) < self.users:
            raise InputError(
                f"channels cover {len(self.channels.covered)} positions, but users is {self.users};"
                " lower users"
            )
        if self.cell_load is not None:
            is_empty = [not len(positions) for positions in self.channels.positions_by_cell]
            for station in np.flatnonzero(np.any(self.cell_load, axis=0) & is_empty):
                raise InputError(
                    f"cell_load gives station {station} a load, but no position of the channels is"
                    " in its cell; give it a load of 0"
                )
        if self.step_m or self.shadowing_distance_m or self.fading_correlation:
            raise InputError(
                "channels from a file cannot move or fade; set step_m, shadowing_distance_m and"
                " fading_correlation to 0"
            )

    @cached_property
    def changes_over_time(self) -> bool:
        """Whether an interval depends on the time of day or on the one before it."""
        return (
            self.step_m is not None
            or self.load_curve is not None
            or self.loads_by_cell is not None
            or self.fading_correlation > 0
            or self.request_intervals > 1
            or bool(np.any(self.wake_j))
            or self.cache_model is not None
            or self.depth_power is not None
        )

    @property
    def has_clock(self) -> bool:
        """Otherwise it is always midnight."""
        return self.changes_over_time or self.plays_in_real_time

    @property
    def plays_in_real_time(self) -> bool:
        """Whether it plays a log at the log's own speed, and so shows the log's clock."""
        return self.replay is not None and self.replay.speed == 1

    @property
    def spreads_hours(self) -> bool:
        return self.start_hour == day.SPREAD and self.has_clock

    @property
    def start_hour_code(self) -> float:
        """`start_hour`, as compiled code takes it."""
        if not self.has_clock:
            return 0.0
        return day.BY_SEED if self.spreads_hours else float(self.start_hour)

    def start_of(self, seed: int) -> float:
        """The time of day at which this seed's episode starts, from 0 to 1."""
        if not self.start_hour_code:
            return 0.0
        return day.start_of_episode(self.start_hour_code, day.seed_in_cycle(seed))

    def time_of_day(self, interval: int, start: float = 0.0) -> float:
        """From 0 to 1, in an episode that began at the time of day `start`."""
        return (start + interval * self.interval_s / day.DAY_S) % 1.0 if self.has_clock else 0.0

    @cached_property
    def loads_by_cell(self) -> Reals | None:
        """`cell_load` as shares of the network's load at its busiest time, where it is played."""
        if self.cell_load is None or self.arrivals is None or self.traffic is not None:
            return None
        load = np.array(self.cell_load)
        return checks.frozen(load / load.sum(1).max())

    @cached_property
    def loads_of_a_queue(self) -> Reals:
        """[time of day, curve]: shares of `arrivals`, for each cell or for the whole network."""
        if self.loads_by_cell is not None:
            return self.loads_by_cell
        return checks.frozen(np.array(self.load_curve or [1.0])[:, None])

    @property
    def has_targets(self) -> bool:
        return self.max_dropped is not None or self.max_delay_ms is not None

    @property
    def pools_requests(self) -> bool:
        """Whether results are totals over all requests and all time, and not means of episodes.

        Then every controller plays the same intervals after the last arrival, and they count.
        """
        return self.has_targets or self.spreads_hours

    @property
    def max_groups(self) -> int:
        return min(self.users, self.files + self.files_beyond)

    @property
    def has_arrivals(self) -> bool:
        return self.arrivals is not None or self.traffic is not None

    @property
    def has_fixed_placement(self) -> bool:
        """Whether every episode starts with the same files in the caches."""
        return self.placement is not None or self.caching == "most-popular"

    @property
    def replay(self) -> Replay | None:
        return self.traffic if isinstance(self.traffic, Replay) else None

    @property
    def files_beyond(self) -> int:
        """How many of a log's files the library lacks. They are numbered after the library's."""
        return self.replay.files_beyond(self.files) if self.replay else 0

    def _by_file(self, value: Any) -> Any:
        """Extend a value per file to the files beyond the library, which copy its last."""
        return np.pad(np.broadcast_to(value, self.files), (0, self.files_beyond), "edge")

    @cached_property
    def patience_by_file(self) -> Ints:
        return checks.frozen(self._by_file(self.patience if self.has_arrivals else 0))

    def with_files_beyond(self, cache: Bools) -> Bools:
        return np.pad(cache, ((0, self.files_beyond), (0, 0)))

    @property
    def noise_w(self) -> float:
        return float(10 ** ((self.noise_dbm_per_hz - 30) / 10) * self.bandwidth_hz)

    @cached_property
    def station_xy(self) -> Reals:
        if self.sites is None:
            return hexagonal_sites(self.stations, self.radius_m)
        return checks.frozen(np.array(self.sites))

    @cached_property
    def request_probability(self) -> Reals:
        if self.replay is not None:
            counts = np.pad(self.replay.log.counts, (0, self.files))[: self.files]
            return checks.frozen(counts / counts.sum())
        if self.popularity is None:
            return checks.frozen(caching.zipf(self.files, self.zipf_exponent))
        return checks.frozen(np.array(self.popularity) / sum(self.popularity))

    @cached_property
    def request_quantiles(self) -> Reals:
        """[file]: the chance of a request for it or for an earlier file."""
        cumulative = self.request_probability.cumsum()
        return checks.frozen(cumulative / cumulative[-1])

    @cached_property
    def blank(self) -> InstanceValue:
        """What every draw shares, checked once. Its users hear nothing.

        Its cache is every draw's too, unless files are placed at random.
        """
        if self.placement is None:
            sizes = np.full(self.stations, self.cache_size)
            cache = caching.most_popular(self.request_probability, sizes)
        else:
            cache = caching.placed(self.placement, self.files)
        pool = self.channels
        return InstanceValue(
            channels=np.zeros((self.users, self.stations, self.antennas), complex),
            path_gain=np.zeros((self.users, self.stations)),
            requests=np.zeros(self.users, np.int64),
            noise_w=self.noise_w,
            cache=self.with_files_beyond(cache),
            sinr_db=self._by_file(self.sinr_db),
            **{name: getattr(self, name) for name in STATION_FIELDS},
            bandwidth_hz=self.bandwidth_hz,
            max_stations_per_group=self.max_stations_per_group,
            wake_w=np.divide(self.wake_j, self.interval_s).tolist(),
            station_xy=self.station_xy if pool is None or self.sites else pool.station_xy,
            csi_correlation=self.csi_correlation,
            drop_w=self.drop_w,
            power_model=self.power_model,
            max_dropped=self.max_dropped,
            max_delay_ms=self.max_delay_ms,
            interval_s=None if self.max_delay_ms is None else self.interval_s,
        )
