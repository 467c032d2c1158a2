"""An episode's requests from a user's function or log: checked, and completed by draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network import geometry, propagation
from lgsbf_env.network.channel_model import draw_by
from lgsbf_env.network.fading import rayleigh
from lgsbf_env.network.instance import MOST_PATIENCE, estimated_path_gain
from lgsbf_env.network.plug_ins import blamed
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.replay import Replay
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import streaming

_COLUMNS = ("interval", "file", "patience", "x_m", "y_m", "user")
_FARTHEST_M = 1e8


class Schedule(NamedTuple):
    """The requests in order of arrival, but for those that even an empty queue has no room for."""

    arrived: Ints  # [interval]
    file: Ints  # [request]
    patience: Ints
    xy: Reals | None
    surroundings: Any  # [request]: its position in a pool, or else its shadowing [station]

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
    scenario: ScenarioValue, rng: np.random.Generator, field: ShadowingField | None
) -> Schedule:
    rows = _rows(scenario, rng)
    interval = rows["interval"]
    arrived = np.bincount(interval, minlength=scenario.intervals)
    order = np.argsort(interval, kind="stable")
    place_in_line = np.arange(len(order)) - (arrived.cumsum() - arrived)[interval[order]]
    rows = {name: column[order[place_in_line < scenario.users]] for name, column in rows.items()}
    count = len(rows["interval"])
    file = rows.get("file")
    if file is None:
        file = scenario.request_quantiles.searchsorted(rng.random(count), "right")
    patience = rows.get("patience", scenario.patience_by_file[file])
    user = np.unique(rows.get("user", np.arange(count)), return_inverse=True)[1]
    xy = np.column_stack([rows["x_m"], rows["y_m"]]) if "x_m" in rows else None
    return Schedule(arrived, file, patience, *_places(scenario, rng, field, user, xy))


def _rows(scenario: ScenarioValue, rng: np.random.Generator) -> dict[str, Any]:
    traffic = scenario.traffic
    assert traffic is not None
    if isinstance(traffic, Replay):
        step_s, _ = traffic.pace(scenario.arrivals, scenario.interval_s)
        return traffic.stretch(rng, scenario.intervals, step_s, scenario.files)
    with blamed("traffic", traffic):
        return _checked(traffic(rng.spawn(1)[0], scenario.intervals), scenario)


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
) -> tuple[Reals | None, Any]:
    """A user keeps one place and one shadowing, unless it is given several places."""
    users = user.max(initial=0) + 1
    if (pool := scenario.channels) is not None:
        position = rng.choice(pool.covered, users)[user]
        if xy is not None and pool.user_xy is not None:
            from scipy.spatial import KDTree

            position = pool.covered[KDTree(pool.user_xy[pool.covered]).query(xy)[1]]
        return None if pool.user_xy is None else pool.user_xy[position], position
    if xy is None:
        cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
        with streaming(rng) as stream:
            xy = geometry.drop_users(stream, users, *cells)[user]
    else:
        xy = _clear_of_masts(xy, scenario.station_xy, scenario.exclusion_m)
    return xy, field.at(xy) if field else rng.normal(size=(users, scenario.stations))[user]


def _clear_of_masts(xy: Reals, station_xy: Reals, exclusion_m: float) -> Reals:
    """The law of path loss does not hold nearer than `exclusion_m`, so a place moves out."""
    nearest = station_xy[geometry.distances_m(xy, station_xy).argmin(1)]
    east, north = (xy - nearest).T
    angle = np.arctan2(north, east)
    moved = nearest + exclusion_m * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.where((np.hypot(east, north) < exclusion_m)[:, None], moved, xy)
