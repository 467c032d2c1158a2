"""Hexagonal cells, and where users stand in them."""

import math
from functools import cache

import numpy as np

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry, entry_over, step
from lgsbf_env.network.stream import Stream, below, uniform

_HALF_WIDTH = math.sqrt(3) / 2  # from the centre to a side, in radii; one side faces east
_ROUNDS = 1000
_TRIES_IN_A_CELL = 100_000
NO_AREA_FOR_USERS = "exclusion_m leaves no room for users; lower it or raise radius_m"


@cache
def hexagonal_sites(stations: int, radius_m: float) -> Reals:
    """[station, 2]: the centre, then ring after ring anticlockwise. The radius is to a corner."""
    turn = np.exp(1j * np.pi / 3)
    sites = [0j]
    ring = 0
    while len(sites) < stations:
        ring += 1
        for side in range(6):
            sites += [ring * turn**side + step * turn ** (side + 2) for step in range(ring)]
    chosen = np.sqrt(3) * radius_m * np.array(sites[:stations])
    return frozen(np.column_stack([chosen.real, chosen.imag]))


def distances_m(user_xy: Reals, station_xy: Reals) -> Reals:
    """[user, station]."""
    offset = user_xy[:, None] - station_xy
    return np.hypot(offset[..., 0], offset[..., 1])


@step
def _cell_of(
    x: float, y: float, station_xy: Reals, radius_m: float, exclusion_m: float
) -> int | None:
    """The first cell that holds this point, unless none does or it is too near to a station."""
    cell = None
    for j in range(len(station_xy) - 1, -1, -1):
        east = abs(x - station_xy[j, 0])
        north = abs(y - station_xy[j, 1])
        if east**2 + north**2 < exclusion_m**2:
            return None
        if max(east, 0.5 * east + _HALF_WIDTH * north) <= _HALF_WIDTH * radius_m:
            cell = j
    return cell


def may_stand(xy: Reals, station_xy: Reals, radius_m: float, exclusion_m: float) -> Bools:
    """[point]: inside some cell, and outside every station's exclusion circle."""
    free = np.empty(len(xy), bool)
    _fill_free(xy, station_xy, radius_m, exclusion_m, free)
    return free


@entry
def _fill_free(
    xy: Reals, station_xy: Reals, radius_m: float, exclusion_m: float, free: Bools
) -> None:
    for i in range(len(xy)):
        free[i] = _cell_of(xy[i, 0], xy[i, 1], station_xy, radius_m, exclusion_m) is not None


def drop_users(
    stream: Stream, users: int, station_xy: Reals, radius_m: float, exclusion_m: float
) -> Reals:
    """[user, 2]: independent and uniform over the union of the cells, less the exclusions."""
    xy = np.empty((users, 2))
    if not fill_positions(stream, station_xy, radius_m, exclusion_m, xy):
        raise InputError(NO_AREA_FOR_USERS)
    return xy


@entry_over("network.stream")
def fill_positions(
    stream: Stream, station_xy: Reals, radius_m: float, exclusion_m: float, xy: Reals
) -> bool:
    """Fill `xy` as `drop_users` describes, by rejection sampling. False if too few points pass.

    Each round draws a cell for every try, and then a point in the square around each.
    """
    cells = np.empty(2 * len(xy) + 8, np.int64)
    placed = 0
    for _ in range(_ROUNDS):
        for i in range(len(cells)):
            cells[i] = below(stream, len(station_xy))
        for cell in cells:
            x = station_xy[cell, 0] + radius_m * (2 * uniform(stream) - 1)
            y = station_xy[cell, 1] + radius_m * (2 * uniform(stream) - 1)
            if placed == len(xy):
                continue
            # Where cells overlap, only the first one counts, or the overlap would be denser.
            holder = _cell_of(x, y, station_xy, radius_m, exclusion_m)
            if holder is not None and holder == cell:
                xy[placed, 0], xy[placed, 1] = x, y
                placed += 1
        if placed == len(xy):
            return True
    return False


def drop_users_by_load(
    stream: Stream, users: int, loads: Reals, station_xy: Reals, radius_m: float, exclusion_m: float
) -> Reals:
    """[user, 2]: each picks a station by `loads`, and stands where that one is the nearest."""
    xy = np.empty((users, 2))
    if not fill_positions_by_load(stream, loads, station_xy, radius_m, exclusion_m, xy):
        raise InputError(NO_AREA_FOR_USERS)
    return xy


@entry_over("network.stream")
def fill_positions_by_load(
    stream: Stream, loads: Reals, station_xy: Reals, radius_m: float, exclusion_m: float, xy: Reals
) -> bool:
    """Fill `xy` as `drop_users_by_load` describes. False if a station has no area of its own."""
    for k in range(len(xy)):
        station = _draw_station(stream, loads)
        tries = 0
        while True:
            xy[k, 0] = x = station_xy[station, 0] + radius_m * (2 * uniform(stream) - 1)
            xy[k, 1] = y = station_xy[station, 1] + radius_m * (2 * uniform(stream) - 1)
            is_nearest = _is_nearest(x, y, station_xy, station)
            if is_nearest and _cell_of(x, y, station_xy, radius_m, exclusion_m) is not None:
                break
            tries += 1
            if tries == _TRIES_IN_A_CELL:
                return False
    return True


@step
def _draw_station(stream: Stream, loads: Reals) -> int:
    total = 0.0
    for load in loads:
        total += load
    left, chosen = total * uniform(stream), 0
    for j in range(len(loads)):
        if left >= 0 and loads[j] > 0:
            chosen = j
        left -= loads[j]
    return chosen


@step
def _is_nearest(x: float, y: float, station_xy: Reals, station: int) -> bool:
    own = (x - station_xy[station, 0]) ** 2 + (y - station_xy[station, 1]) ** 2
    for j in range(len(station_xy)):
        if j != station and (x - station_xy[j, 0]) ** 2 + (y - station_xy[j, 1]) ** 2 < own:
            return False
    return True
