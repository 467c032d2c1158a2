"""The time of day, and the load of the network and of each cell through the day.

A day has millions of short intervals, so it is sampled: each episode is a stretch at one hour.
"""

from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry, inlined, step

DAY_S = 86_400
HOURS = 24
SPREAD = "spread"
BY_SEED = -1.0  # `SPREAD`, as compiled code has it
# Each seed starts this many hours after the one before. It shares no factor with 24, so 24 seeds in
# a row meet every hour once, and fewer still lie far apart.
_HOUR_STRIDE = 7
# Likewise within the hour, so that a trace with finer steps is sampled evenly.
_PARTS_OF_AN_HOUR, _PART_STRIDE = 25, 9
_MOST_LOAD = 1e30


def checked_start_hour(start_hour: Any) -> float | str:
    if isinstance(start_hour, str):
        if start_hour != SPREAD:
            raise InputError(f'start_hour must be a number or "{SPREAD}", not {start_hour!r}')
        return start_hour
    return checks.number("start_hour", start_hour, 0.0, HOURS) % HOURS


def checked_cell_load(cell_load: Any, stations: int) -> tuple[tuple[float, ...], ...]:
    load = checks.numeric("cell_load", cell_load)
    if load.ndim != 2 or not len(load) or load.shape[1] != stations:
        raise InputError(
            f"cell_load must be [time of day, station], with {stations} stations, not of shape"
            f" {load.shape}"
        )
    checks.in_range("cell_load", load, 0.0, _MOST_LOAD)
    if not load.any():
        raise InputError("cell_load is zero throughout")
    return tuple(map(tuple, load.astype(float).tolist()))


@entry
def start_of_episode(start_hour: float, seed: int) -> float:
    """The time of day at which an episode starts, from 0 to 1. `start_hour` may be `BY_SEED`."""
    if start_hour != BY_SEED:
        return start_hour / HOURS
    hour = seed % HOURS * _HOUR_STRIDE % HOURS
    part = seed % _PARTS_OF_AN_HOUR * _PART_STRIDE % _PARTS_OF_AN_HOUR
    return (hour + (part + 0.5) / _PARTS_OF_AN_HOUR) / HOURS


def seed_in_cycle(seed: int) -> int:
    """A small number that starts at the same time as this seed, however large."""
    return seed % (HOURS * _PARTS_OF_AN_HOUR)


@entry
def fill_loads(curves: Reals, time_of_day: float, loads: Reals) -> float:
    """Interpolate `curves` [time of day, curve] into `loads` [curve], and return their sum."""
    return interpolate_loads(curves, time_of_day, loads)


@step
def interpolate_loads(curves: Reals, time_of_day: float, loads: Reals) -> float:
    """`fill_loads`, for compiled code. The rows are at even times from midnight."""
    before, after, share = _between_rows(len(curves), time_of_day)
    total = 0.0
    for j in range(len(loads)):
        loads[j] = curves[before, j] + share * (curves[after, j] - curves[before, j])
        total += loads[j]
    return total


@inlined
def _between_rows(rows: int, time_of_day: float) -> tuple[int, int, float]:
    place = time_of_day * rows
    before = int(place)
    return before % rows, (before + 1) % rows, place - before


def loads_at(curves: Reals, time_of_day: float) -> tuple[Reals, float]:
    """Return each curve's load at this time, and their sum."""
    loads = np.empty(curves.shape[1])
    return loads, fill_loads(curves, float(time_of_day), loads)
