"""An episode's requests from a user's function or log: checked, and completed by draws."""

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network import geometry, propagation
from lgsbf_env.network.channel_model import draw_by
from lgsbf_env.network.fading import rayleigh
from lgsbf_env.network.instance import MOST_PATIENCE, estimated_path_gain
from lgsbf_env.network.memory import memory_for
from lgsbf_env.network.plug_ins import blamed
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.replay import Replay
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import streaming

_COLUMNS = ("interval", "file", "patience", "x_m", "y_m", "user")
_FARTHEST_M = 1e8
_FAR_RADII = 5  # of a cell; hardly anybody can be served from so far
# At the peak, while a schedule is drawn.
_BYTES_A_REQUEST = 120
_BYTES_A_LINK = 16


class Schedule(NamedTuple):
    """The requests in order of arrival, but for those that even an empty queue has no room for."""

    arrived: Ints  # [interval], with the one after the last, which is only shown
    file: Ints  # [request]
    patience: Ints
    xy: Reals | None
    surroundings: Any  # [request]: its position in a pool, or else its shadowing [station]
    played: int  # the requests before that last interval
    true_offset_s: float = 0.0  # where in a log the episode starts; in a fork, the true episode
    start: float = 0.0  # the time of day at which it starts

    def radio(
        self, scenario: ScenarioValue, rows: slice, rng: np.random.Generator
    ) -> tuple[Complexes, Reals]:
        """Channels and path gain."""
        if scenario.channels is not None:
            channels = scenario.channels.channels[self.surroundings[rows]]
            return channels, estimated_path_gain(channels)
        assert self.xy is not None
        xy, sites, antennas = self.xy[rows], scenario.station_xy, scenario.antennas
        if scenario.channel_model is not None:
            return draw_by(scenario.channel_model, rng, xy, sites, antennas)
        fading = rayleigh(rng, (len(xy), scenario.stations, antennas))
        return propagation.propagate(scenario, xy, self.surroundings[rows], fading)


def schedule_of(
    scenario: ScenarioValue,
    rng: np.random.Generator,
    field: ShadowingField | None,
    start: float,
    fork_of: tuple[Schedule, int] | None = None,
) -> Schedule:
    """Draw an episode's requests. `start` is the time of day that `start_hour` asks for.

    `fork_of` has the true episode's schedule, and how many intervals of it have been played.
    """
    traffic: Any = scenario.traffic
    if not isinstance(traffic, Replay):
        with blamed("traffic", traffic):
            rows = _checked(traffic(rng.spawn(1)[0], scenario.intervals), scenario)
        with _room_for(len(rows["interval"]), scenario):
            return _completed(rows, scenario, rng, field)._replace(start=start)
    step_s, mean = traffic.pace(scenario.arrivals, scenario.interval_s)
    true_offset_s = offset_s = traffic.draw_offset_s(rng, scenario.intervals, step_s)
    if scenario.plays_in_real_time:
        if scenario.changed_among(["start_hour"]):
            true_offset_s = offset_s = traffic.draw_offset_at(rng, start)
        start = traffic.time_of_day(offset_s)
    if fork_of is not None:
        true_offset_s, remaining = fork_of[0].true_offset_s, scenario.intervals - fork_of[1]
        offset_s = traffic.clear_of(true_offset_s, offset_s, max(0, remaining) * step_s, rng)
    with _room_for(mean * scenario.intervals, scenario):
        rows = traffic.stretch(rng, offset_s, scenario.intervals, step_s, scenario.files)
        schedule = _completed(rows, scenario, rng, field)
    return schedule._replace(true_offset_s=true_offset_s, start=start)


def _room_for(requests: float, scenario: ScenarioValue) -> AbstractContextManager[None]:
    kept = min(requests, scenario.users * scenario.intervals)
    size = _BYTES_A_REQUEST * requests + _BYTES_A_LINK * kept * scenario.stations
    return memory_for(
        f"an episode of {requests:,.0f} requests", size, "lower intervals or the load"
    )


def _completed(
    rows: dict[str, Any],
    scenario: ScenarioValue,
    rng: np.random.Generator,
    field: ShadowingField | None,
) -> Schedule:
    interval = rows["interval"]
    arrived = np.bincount(interval, minlength=scenario.intervals + 1)
    order = np.argsort(interval, kind="stable")
    place_in_line = np.arange(len(order)) - (arrived.cumsum() - arrived)[interval[order]]
    rows = {name: column[order[place_in_line < scenario.users]] for name, column in rows.items()}
    count = len(rows["interval"])
    played = int(np.count_nonzero(rows["interval"] < scenario.intervals))
    file = rows.get("file")
    if file is None:
        file = scenario.request_quantiles.searchsorted(rng.random(count), "right")
    patience = rows.get("patience", scenario.patience_by_file[file])
    user = rows.get("user", np.arange(count))
    xy = np.column_stack([rows["x_m"], rows["y_m"]]) if "x_m" in rows else None
    places = _places(scenario, rng, field, user[:played], xy)
    if played < count:
        of_newcomers = _places(scenario, rng.spawn(1)[0], field, user[played:], None)
        row = _first_row_of_each(user)[played:]
        places = tuple(_with_rows(*pair, row) for pair in zip(places, of_newcomers, strict=True))
    xy, surroundings = places
    return Schedule(arrived, file, patience, xy, surroundings, played)


def _first_row_of_each(user: Ints) -> Ints:
    """[request]: the earliest request of the same user."""
    _, firsts, inverse = np.unique(user, return_index=True, return_inverse=True)
    return firsts[inverse]


def _with_rows(played: Any, shown: Any, row: Ints) -> Any:
    """`played`, and then these rows of the two joined."""
    if played is None:
        return None
    return np.concatenate([played, np.concatenate([played, shown])[row]])


def _checked(table: Any, scenario: ScenarioValue) -> dict[str, Any]:
    """`table` is a mapping of columns, or a data frame."""
    if not (isinstance(table, Mapping) or hasattr(table, "columns")) or "interval" not in table:
        raise InputError('it must return columns, such as {"interval": [0, 0, 4]}')
    for name in set(table.keys()) - set(_COLUMNS):
        raise unknown_name("column", name, _COLUMNS)
    if ("x_m" in table) != ("y_m" in table):
        raise InputError("a place needs both x_m and y_m")
    if "x_m" in table and scenario.channels is not None and scenario.channels.user_xy is None:
        raise InputError("the channels' file has no user_xy, so x_m and y_m mean nothing there")
    most = {"interval": scenario.intervals - 1, "file": scenario.files - 1}
    most |= {"patience": MOST_PATIENCE, "user": np.iinfo(np.int64).max}
    rows: dict[str, Any] = {}
    for name in [name for name in _COLUMNS if name in table]:
        column = checks.numeric(name, table[name])
        if column.ndim != 1 or len(column) != len(rows.get("interval", column)):
            raise InputError(
                f"{name} must have one value for each request, not shape {column.shape}"
            )
        low, high = (0, most[name]) if name in most else (-_FARTHEST_M, _FARTHEST_M)
        wrong = ~((column >= low) & (column <= high))
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(
                f"row {row}: {name} must be from {low:g} to {high:g}, not {column[row]}"
            )
        rows[name] = checks.integers(name, column, 0, most[name]) if name in most else column + 0.0
    return rows


def _places(
    scenario: ScenarioValue,
    rng: np.random.Generator,
    field: ShadowingField | None,
    user: Ints,
    xy: Reals | None,
) -> Any:
    """The schedule's `xy` and `surroundings`.

    A user keeps one place and one shadowing, unless it is given several places.
    """
    user = np.unique(user, return_inverse=True)[1]
    users = user.max(initial=0) + 1
    if (pool := scenario.channels) is not None:
        position = rng.choice(pool.covered, users)[user]
        if xy is not None and pool.user_xy is not None:
            known_xy = pool.user_xy[pool.covered]
            extent_m = float(np.hypot(*np.ptp(known_xy, axis=0)))
            position = pool.covered[_nearest(xy, known_xy, extent_m, "position of the channels")]
        return None if pool.user_xy is None else pool.user_xy[position], position
    if xy is None:
        cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
        with streaming(rng) as stream:
            xy = geometry.drop_users(stream, users, *cells)[user]
    else:
        nearest = _nearest(xy, scenario.station_xy, _FAR_RADII * scenario.radius_m, "station")
        xy = _clear_of_masts(xy, scenario.station_xy[nearest], scenario.exclusion_m)
    return xy, field.at(xy) if field else rng.normal(size=(users, scenario.stations))[user]


def _nearest(xy: Reals, known_xy: Reals, far_m: float, kind: str) -> Ints:
    """[request]: the nearest of the known places. One that is far from all is probably a slip."""
    from scipy.spatial import KDTree

    distance_m, nearest = KDTree(known_xy).query(xy)
    if (distance_m > far_m).any():
        warnings.warn(
            f"traffic places requests more than {far_m:,.0f} m from any {kind}; x_m and y_m are"
            " metres from the same origin as station_xy",
            stacklevel=1,
        )
    return np.asarray(nearest)


def _clear_of_masts(xy: Reals, nearest: Reals, exclusion_m: float) -> Reals:
    """The law of path loss does not hold nearer than `exclusion_m`, so a place moves out."""
    east, north = (xy - nearest).T
    angle = np.arctan2(north, east)
    moved = nearest + exclusion_m * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.where((np.hypot(east, north) < exclusion_m)[:, None], moved, xy)
