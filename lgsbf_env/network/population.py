"""The users of a scenario at one interval, and how they become those of the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry_over, step
from lgsbf_env.network import geometry, propagation
from lgsbf_env.network.channel_model import draw_by
from lgsbf_env.network.fading import PER_PART, rayleigh
from lgsbf_env.network.instance import estimated_path_gain
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import (
    Stream,
    continuing,
    fill_normal,
    fill_uniform,
    normal,
    stream_of,
    uniform,
)

SOURCES = ("network.stream", "network.fading", "network.geometry", "network.propagation")
ANYWHERE = np.zeros(0)  # in place of loads: users are uniform over all cells
_TURN_RAD = 0.5  # standard deviation of a walker's change of heading per interval


class Population(NamedTuple):
    """All `scenario.users`, including those whom the load curve makes absent."""

    channels: Complexes  # [user, station, antenna]
    requests: Ints  # [user]
    path_gain: Reals  # [user, station]
    xy: Reals | None  # [user, 2]
    heading: Reals | None = None  # [user]
    fading: Complexes | None = None  # [user, station, antenna]


class RandomSource:
    """One sequence of random numbers, which compiled code and numpy draw from in turns."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.stream = stream_of(seed)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @contextmanager
    def as_generator(self) -> Iterator[np.random.Generator]:
        with continuing(self.stream, self._rng):
            yield self._rng


def next_population(
    scenario: ScenarioValue,
    chance: RandomSource,
    field: ShadowingField | None,
    before: Population | None,
    users: int,
    loads: Reals = ANYWHERE,
) -> Population:
    """Draw the next interval's users, keeping from `before` what the scenario lets persist.

    `loads` [station] says how likely each cell is.
    """
    stream = chance.stream
    if is_memoryless(scenario):
        return _fresh_population(scenario, stream, users, loads)
    requests = scenario.request_quantiles.searchsorted(_uniforms(stream, 1.0, users), "right")
    if before is not None and scenario.request_intervals > 1:
        ends = _uniforms(stream, 1.0, users) < 1 / scenario.request_intervals
        requests = np.where(ends, requests, before.requests)
    if (pool := scenario.channels) is not None:
        if before is not None and scenario.step_m is not None:
            return before._replace(requests=requests)
        with chance.as_generator() as rng:
            if len(loads):
                chosen = pool.positions_by_load(rng, users, loads)
            else:
                chosen = rng.choice(pool.covered, users, replace=False)
        xy = None if pool.user_xy is None else pool.user_xy[chosen]
        channels = pool.channels[chosen]
        return Population(channels, requests, estimated_path_gain(channels), xy)
    xy, heading = _positions(scenario, stream, before, users, loads)
    if (model := scenario.channel_model) is not None:
        with chance.as_generator() as rng:
            channels, path_gain = draw_by(model, rng, xy, scenario.station_xy, scenario.antennas)
        return Population(channels, requests, path_gain, xy, heading)
    shadowing = field.at(xy) if field else _normals(stream, 1.0, users, scenario.stations)
    fading = rayleigh(stream, (users, scenario.stations, scenario.antennas))
    memory = scenario.fading_correlation
    if memory and before is not None and before.fading is not None:
        fading = memory * before.fading + np.sqrt(1 - memory**2) * fading
    channels, path_gain = propagation.propagate(scenario, xy, shadowing, fading)
    return Population(channels, requests, path_gain, xy, heading, fading)


def is_memoryless(scenario: ScenarioValue) -> bool:
    """Return whether every interval's users are drawn independently, by the paper's model."""
    own = scenario.channels, scenario.channel_model, scenario.step_m
    lasting = scenario.shadowing_distance_m, scenario.fading_correlation
    return (
        all(each is None for each in own) and not any(lasting) and scenario.request_intervals == 1
    )


def _fresh_population(
    scenario: ScenarioValue, stream: Stream, users: int, loads: Reals
) -> Population:
    shape = users, scenario.stations, scenario.antennas
    channels, path_gain = np.empty(shape, complex), np.empty(shape[:2])
    requests, xy = np.empty(users, np.int64), np.empty((users, 2))
    if not fill_users(stream, user_law_of(scenario), loads, requests, xy, path_gain, channels):
        raise InputError(geometry.NO_AREA_FOR_USERS)
    return Population(channels, requests, path_gain, xy)


class UserLaw(NamedTuple):
    """The parameters of the paper's distribution of requests, positions and channels."""

    request_quantiles: Annotated[Reals, 1]
    station_xy: Annotated[Reals, 2]
    radius_m: float
    exclusion_m: float
    gain_1km_db: float
    slope_db: float
    shadowing_db: float


def user_law_of(scenario: ScenarioValue) -> Any:
    """Return the scenario's `UserLaw`, as a plain tuple."""
    cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
    return scenario.request_quantiles, *cells, *propagation.law_of(scenario)


@entry_over(*SOURCES)
def fill_users(
    stream: Stream,
    law: UserLaw,
    loads: Reals,
    requests: Ints,
    xy: Reals,
    path_gain: Reals,
    channels: Complexes,
) -> bool:
    """Draw users into the arrays, with the same random numbers as `next_population` would use.

    Returns false if the exclusion circles leave no area for them.
    """
    quantiles, station_xy, radius_m, exclusion_m, gain_1km_db, slope_db, shadowing_db = law
    for k in range(len(requests)):
        requests[k] = _search_sorted(quantiles, uniform(stream))
    cells = station_xy, radius_m, exclusion_m
    if len(loads):
        is_placed = geometry.fill_positions_by_load(stream, loads, *cells, xy)
    else:
        is_placed = geometry.fill_positions(stream, *cells, xy)
    if not is_placed:
        return False
    for _ in range(len(requests)):  # an unused heading, drawn to keep the sequence
        uniform(stream)
    shadowing, fading = path_gain, channels  # each is drawn where its result will be
    fill_normal(stream, 1.0, shadowing)
    for index in range(fading.size):
        fading.flat[index] = complex(PER_PART * normal(stream), PER_PART * normal(stream))
    path_loss = gain_1km_db, slope_db, shadowing_db
    propagation.fill_channels(*path_loss, xy, station_xy, shadowing, fading, channels, path_gain)
    return True


@step
def _search_sorted(rising: Reals, value: float) -> int:
    """`rising.searchsorted(value, "right")`, which numba is slow to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


def _uniforms(stream: Stream, high: float, count: int) -> Reals:
    values = np.empty(count)
    fill_uniform(stream, 0.0, high, values)
    return values


def _normals(stream: Stream, scale: float, *shape: int) -> Reals:
    values = np.empty(shape)
    fill_normal(stream, scale, values)
    return values


def _positions(
    scenario: ScenarioValue, stream: Stream, before: Population | None, users: int, loads: Reals
) -> tuple[Reals, Reals]:
    cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
    if len(loads):
        xy = geometry.drop_users_by_load(stream, users, loads, *cells)
        return xy, _uniforms(stream, 2 * np.pi, users)
    if scenario.step_m is None or before is None or before.xy is None or before.heading is None:
        xy = geometry.drop_users(stream, users, *cells)
        return xy, _uniforms(stream, 2 * np.pi, users)
    heading = before.heading + _normals(stream, _TURN_RAD, users)
    ahead = before.xy + scenario.step_m * np.column_stack([np.cos(heading), np.sin(heading)])
    free = geometry.may_stand(ahead, *cells)
    # A blocked walker turns round where it stands.
    return np.where(free[:, None], ahead, before.xy), np.where(free, heading, heading + np.pi)


def users_present(scenario: ScenarioValue, time_of_day: float) -> int:
    return max(1, round(load_at(scenario, time_of_day) * scenario.users))


def load_at(scenario: ScenarioValue, time_of_day: float) -> float:
    """Return the load at a time of day, as a share of the peak."""
    if (curve := scenario.load_curve) is None:
        return 1.0
    return float(np.interp(time_of_day, np.arange(len(curve)) / len(curve), curve, period=1.0))
