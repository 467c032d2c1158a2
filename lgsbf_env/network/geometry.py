"""Hexagonal cells, and where users stand in them."""

from functools import cache

import numpy as np

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError

# Unit vectors from a cell's centre to the middles of three of its sides.
_SIDES = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(3) * np.pi / 3])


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


def _cells_holding(xy: Reals, station_xy: Reals, radius_m: float) -> Bools:
    reach = np.abs((xy[:, None] - station_xy) @ _SIDES.T).max(2)
    return reach <= radius_m * np.sqrt(3) / 2


def may_stand(xy: Reals, station_xy: Reals, radius_m: float, exclusion_m: float) -> Bools:
    """[point]: inside some cell, and outside every station's exclusion circle."""
    inside = _cells_holding(xy, station_xy, radius_m).any(1)
    return inside & (distances_m(xy, station_xy).min(1) >= exclusion_m)


def drop_users(
    rng: np.random.Generator, users: int, station_xy: Reals, radius_m: float, exclusion_m: float
) -> Reals:
    """[user, 2]: independent and uniform over the union of the cells, less the exclusions."""
    placed = np.empty((0, 2))
    tries = 2 * users + 8
    for _ in range(1000):
        cell = rng.integers(len(station_xy), size=tries)
        xy = station_xy[cell] + rng.uniform(-radius_m, radius_m, (tries, 2))
        holding = _cells_holding(xy, station_xy, radius_m)
        # Where cells overlap, only the first one counts, or the overlap would be denser.
        keep = holding[np.arange(tries), cell] & (holding.argmax(1) == cell)
        keep &= distances_m(xy, station_xy).min(1) >= exclusion_m
        placed = np.concatenate([placed, xy[keep]])
        if len(placed) >= users:
            return placed[:users]
    raise InputError("exclusion_m leaves no room for users; lower it or raise radius_m")
