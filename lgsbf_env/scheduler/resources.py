"""What the search has to work with: the ready stations, their costs, and whom they reach."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import allocating, step
from lgsbf_env.network.derived import Groups, power_gain, station_costs_w
from lgsbf_env.network.packed import PackedInstance
from lgsbf_env.network.reach import TINY
from lgsbf_env.scheduler.forecast import (
    Signals,
)

NOWHERE = -1
# With more stations than this, the search starts greedily, and follows a move up only near it.
FEW_STATIONS = 7
_NEAR = 4  # of a user's stations, the strongest


class Resources(NamedTuple):
    stations: Ints  # each one's number in the whole network
    station_cost_w: Reals
    fetch_cost_w: Reals
    cached: Bools
    fetchers: Ints  # [group, rank]: the stations, the best for its most urgent users first
    snr: Reals  # [group, station]: of the user who hears it best
    near: Bools  # [station, group]: whether it matters to one of the users
    neighbours: Bools  # [station, station]: whether both matter to one user
    limited: bool  # whether the next four can take a link away
    rate_bps: Reals
    capacity_bps: Reals
    group_gain: Reals
    most_stations: int


@allocating
def resources_of(
    given: PackedInstance, groups: Groups, signals: Signals, ready: Bools
) -> Resources:
    site, present = given.site, given.users
    count, stations = len(groups.sinr), len(signals.full_w)
    every_cost_w = station_costs_w(site.static_w, site.wake_w, given.was_active)
    numbers = np.empty(stations, np.int64)
    station_cost_w, capacity_bps = np.empty(stations), np.empty(stations)
    fetch_cost_w, cached = np.empty((stations, count)), np.empty((stations, count), np.bool_)
    group_gain = np.zeros((stations, count))
    limited = site.max_stations_per_group < stations
    j = 0
    for station in range(len(ready)):
        if not ready[station]:
            continue
        numbers[j] = station
        station_cost_w[j] = every_cost_w[station]
        capacity_bps[j] = site.backhaul_capacity_bps[station]
        load_bps = 0.0
        for m in range(count):
            cached[j, m] = groups.cached[station, m]
            fetch_cost_w[j, m] = groups.fetch_cost_w[station, m]
            load_bps += groups.rate_bps[m] * (not cached[j, m])
        limited |= load_bps > capacity_bps[j]
        for k, m in enumerate(groups.group):
            group_gain[j, m] += power_gain(present.channels, k, station)
        j += 1
    return Resources(
        numbers,
        station_cost_w,
        fetch_cost_w,
        cached,
        *_fetchers(signals, count),
        *_surroundings(signals, count),
        limited,
        groups.rate_bps,
        capacity_bps,
        group_gain,
        site.max_stations_per_group,
    )


@allocating
def _fetchers(signals: Signals, groups: int) -> tuple[Ints, Reals]:
    users, stations = signals.snr.shape
    dislike, best_snr = np.zeros((groups, stations)), np.zeros((groups, stations))
    for k in range(users):
        m, amplitude = signals.group[k], TINY + signals.amplitude[k]
        for j in range(stations):
            share = math.sqrt(signals.snr[k, j]) / amplitude
            dislike[m, j] -= share / (1 + signals.patience[k]) ** 2
            best_snr[m, j] = max(best_snr[m, j], signals.snr[k, j])
    fetchers = np.empty((groups, stations), np.int64)
    for m in range(groups):
        for rank in range(stations):
            fetchers[m, rank] = take_least(dislike[m])
    return fetchers, best_snr


@allocating
def _surroundings(signals: Signals, groups: int) -> tuple[Bools, Bools]:
    users, stations = signals.snr.shape
    near = np.zeros((stations, groups), np.bool_)
    neighbours = np.zeros((stations, stations), np.bool_)
    if stations <= FEW_STATIONS:
        near.fill(True)
        neighbours.fill(True)
        return near, neighbours
    weakness, strongest = np.empty(stations), np.empty(_NEAR, np.int64)
    for k in range(users):
        for j in range(stations):
            weakness[j] = -signals.snr[k, j]
        for rank in range(_NEAR):
            strongest[rank] = j = take_least(weakness)
            near[j, signals.group[k]] = True
            for other in strongest[:rank]:
                neighbours[j, other] = neighbours[other, j] = True
    return near, neighbours


@step
def take_least(values: Reals) -> int:
    """Return the least value's index, and make it infinite. `NOWHERE` if none is finite."""
    best, least = NOWHERE, math.inf
    for index in range(len(values)):
        if values[index] < least:
            best, least = index, values[index]
    if best != NOWHERE:
        values[best] = math.inf
    return best
