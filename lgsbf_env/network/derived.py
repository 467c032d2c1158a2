"""Arrays derived from an instance's fields, in functions that compiled code can call too."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.jit import allocating, entry, inlined, step


class Groups(NamedTuple):
    """The multicast groups' arrays, named as the instance's attributes are."""

    group: Ints
    group_file: Ints
    sinr: Reals
    rate_bps: Reals
    cached: Bools
    fetch_cost_w: Reals


@entry
def fill_groups(
    requests: Ints,
    cache: Bools,
    sinr_db: Reals,
    bandwidth_hz: float,
    backhaul_j_per_bit: Reals,
    groups: tuple[Ints, Ints, Reals, Reals, Bools, Reals],
) -> None:
    """Fill the `Groups` arrays. Group m is the users who request the m-th smallest file."""
    group, group_file, sinr, rate_bps, cached, fetch_cost_w = groups
    file = -1
    for m in range(len(sinr)):
        group_file[m] = file = _least_above(requests, file, len(cache))
        for k in range(len(requests)):
            if requests[k] == file:
                group[k] = m
        if m and sinr_db[file] == sinr_db[group_file[m - 1]]:  # as usual; it spares two slow calls
            sinr[m], rate_bps[m] = sinr[m - 1], rate_bps[m - 1]
        else:
            sinr[m] = 10.0 ** (sinr_db[file] / 10)
            rate_bps[m] = bandwidth_hz * math.log2(1 + sinr[m])
        for j in range(len(cached)):
            cached[j, m] = cache[file, j]
            fetch_cost_w[j, m] = 0.0 if cached[j, m] else backhaul_j_per_bit[j] * rate_bps[m]


def empty_groups(users: int, stations: int, groups: int) -> Groups:
    return Groups(
        np.empty(users, np.int64),
        np.empty(groups, np.int64),
        np.empty(groups),
        np.empty(groups),
        np.empty((stations, groups), np.bool_),
        np.empty((stations, groups)),
    )


_empty_groups = allocating(empty_groups)


@allocating
def groups_of(
    requests: Ints, cache: Bools, sinr_db: Reals, bandwidth_hz: float, backhaul_j_per_bit: Reals
) -> Groups:
    groups = _empty_groups(len(requests), cache.shape[1], count_groups(requests))
    fill_groups(requests, cache, sinr_db, bandwidth_hz, backhaul_j_per_bit, groups[:])
    return groups


@step
def count_groups(requests: Ints) -> int:
    count = 0
    for k in range(len(requests)):
        is_first = True
        for earlier in range(k):
            is_first &= requests[earlier] != requests[k]
        count += is_first
    return count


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
def fill_gains(
    channels: Complexes, noise_w: Reals, group: Ints, gain: Reals, group_gain: Reals
) -> None:
    """Write the SNR per watt [user, station], and add |h|^2 to `group_gain` [station, group].

    `group_gain` must come in as zeros.
    """
    for k in range(len(channels)):
        for j in range(channels.shape[1]):
            link_gain = power_gain(channels, k, j)
            gain[k, j] = link_gain / noise_w[k]
            group_gain[j, group[k]] += link_gain


@allocating
def gains_of(channels: Complexes, noise_w: Reals, group: Ints, groups: int) -> tuple[Reals, Reals]:
    gain = np.empty(channels.shape[:2])
    group_gain = np.zeros((channels.shape[1], groups))
    fill_gains(channels, noise_w, group, gain, group_gain)
    return gain, group_gain


@allocating
def station_costs_w(static_w: Reals, wake_w: Reals, was_active: Bools) -> Reals:
    cost_w = np.empty(len(static_w))
    for j in range(len(cost_w)):
        cost_w[j] = static_w[j] if was_active[j] else static_w[j] + wake_w[j]
    return cost_w


@entry
def largest_snrs(channels: Complexes, path_gain: Reals, noise_w: Reals) -> tuple[float, float]:
    """Return the largest SNR per radiated watt of any link, and the largest mean per antenna.

    A link whose SNR is NaN counts as infinite.
    """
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
    """Write the solver's inputs: `unit_noise_channels`, `link_slope` and `link_power_share`."""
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


@allocating
def solver_arrays(
    channels: Complexes, noise_w: Reals, amplifier_slope: Reals, max_power_w: Reals, groups: int
) -> tuple[Complexes, Reals, Reals]:
    users, stations, antennas = channels.shape
    unit_noise_channels = np.empty((users, stations * antennas), np.complex128)
    slope, share = np.empty((stations, groups)), np.empty((1, stations, groups))
    radios = amplifier_slope, max_power_w
    fill_for_solver(channels, noise_w, *radios, unit_noise_channels, slope, share)
    return unit_noise_channels, slope, share
