"""What follows from an instance's fields. Compiled code works it out for itself, with these."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.jit import entry, inlined, step


class Groups(NamedTuple):
    """As the instance's attributes of the same names."""

    group: Ints
    group_file: Ints
    sinr: Reals
    rate_bps: Reals
    cached: Bools
    fetch_cost_w: Reals


@entry
def groups_of(
    requests: Ints, cache: Bools, sinr_db: Reals, bandwidth_hz: float, backhaul_j_per_bit: Reals
) -> Groups:
    """Group m is the users who request the m-th smallest requested file."""
    group = np.empty(len(requests), np.int64)
    group_file = np.empty(len(requests), np.int64)
    groups = 0
    file = _least_above(requests, -1, len(cache))
    while file < len(cache):
        for k in range(len(requests)):
            if requests[k] == file:
                group[k] = groups
        group_file[groups] = file
        groups += 1
        file = _least_above(requests, file, len(cache))
    stations = cache.shape[1]
    sinr = np.empty(groups)
    rate_bps = np.empty(groups)
    cached = np.empty((stations, groups), np.bool_)
    fetch_cost_w = np.empty((stations, groups))
    for m in range(groups):
        sinr[m] = 10.0 ** (sinr_db[group_file[m]] / 10)
        rate_bps[m] = bandwidth_hz * math.log2(1 + sinr[m])
        for j in range(stations):
            cached[j, m] = cache[group_file[m], j]
            fetch_cost_w[j, m] = 0.0 if cached[j, m] else backhaul_j_per_bit[j] * rate_bps[m]
    return Groups(group, group_file[:groups], sinr, rate_bps, cached, fetch_cost_w)


@step
def _least_above(values: Ints, low: int, least: int) -> int:
    for value in values:
        if low < value < least:
            least = value
    return least


@inlined
def power_gain(channels: Complexes, k: int, j: int) -> float:
    """|h|^2 from station j to user k, over its antennas."""
    total = 0.0
    for a in range(channels.shape[2]):
        total += channels[k, j, a].real ** 2 + channels[k, j, a].imag ** 2
    return total


@entry
def gains_of(channels: Complexes, noise_w: Reals, group: Ints, groups: int) -> tuple[Reals, Reals]:
    """`gain` and `group_gain`."""
    users, stations, _ = channels.shape
    gain = np.empty((users, stations))
    group_gain = np.zeros((stations, groups))
    for k in range(users):
        for j in range(stations):
            heard = power_gain(channels, k, j)
            gain[k, j] = heard / noise_w[k]
            group_gain[j, group[k]] += heard
    return gain, group_gain


@entry
def station_costs_w(static_w: Reals, wake_w: Reals, was_active: Bools) -> Reals:
    cost_w = np.empty(len(static_w))
    for j in range(len(cost_w)):
        cost_w[j] = static_w[j] if was_active[j] else static_w[j] + wake_w[j]
    return cost_w


@entry
def largest_snrs(channels: Complexes, path_gain: Reals, noise_w: Reals) -> tuple[float, float]:
    """Per radiated watt: of any link, where NaN is infinite, and of any mean per antenna."""
    largest = largest_mean = 0.0
    for k in range(len(channels)):
        for j in range(channels.shape[1]):
            snr = power_gain(channels, k, j) / noise_w[k]
            largest = math.inf if math.isnan(snr) else max(largest, snr)
            largest_mean = max(largest_mean, path_gain[k, j] / noise_w[k])
    return largest, largest_mean


@entry
def fill_for_solver(
    channels: Complexes,
    noise_w: Reals,
    amplifier_slope: Reals,
    max_power_w: Reals,
    unit_noise_channels: Complexes,
    link_slope: Reals,
    link_power_share: Reals,
) -> None:
    """Write the last three."""
    users, stations, antennas = channels.shape
    for k in range(users):
        by = 1.0 / math.sqrt(noise_w[k])
        for j in range(stations):
            for a in range(antennas):
                unit_noise_channels[k, j * antennas + a] = channels[k, j, a] * by
    for j in range(stations):
        for m in range(link_slope.shape[1]):
            link_slope[j, m] = amplifier_slope[j]
            link_power_share[0, j, m] = 1.0 / max_power_w[j]
