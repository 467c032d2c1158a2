"""What no answer changes: each user's near stations, and the interferers that it meets there."""

import math

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.choices.layout import NOBODY, TINY, EstimateArrays, Record
from lgsbf_env.jit import allocating, inlined, step

_SHARING = 2.24  # fitted, like the constants of service.py


@allocating
def find_neighbours(network: EstimateArrays, known: Complexes, unknown: Reals) -> None:
    """A true channel is `known` [user, station, antenna], plus noise of total power `unknown`."""
    users, stations, antennas = known.shape
    gain = np.empty((users, stations))
    share = np.empty((users, stations))  # the root of each station's share of the user's gain
    best_gain = np.zeros(users)
    for k in range(users):
        total = TINY
        for j in range(stations):
            gain[k, j] = unknown[k, j]
            for a in range(antennas):
                gain[k, j] += known[k, j, a].real ** 2 + known[k, j, a].imag ** 2
            total += gain[k, j]
            best_gain[k] = max(best_gain[k], gain[k, j])
        for j in range(stations):
            network.stations[j].load += gain[k, j] / total
            share[k, j] = math.sqrt(gain[k, j] / total)

    for m in range(len(network.groups)):
        network.groups[m].first_user = NOBODY
    for k in range(users):
        group = network.groups[network.users[k].group]
        network.users[k].next_user = group.first_user
        group.first_user = k
        group.users += 1

    overlap = np.empty(users)
    for k in range(users):
        user = network.users[k]
        user.near_count = _largest(share[k], user.near[:])
        for slot in range(user.near_count):
            j = user.near[slot]
            user.gain[slot] = gain[k, j]
            user.known[slot] = 1.0 - unknown[k, j] / gain[k, j]
            user.full_w[slot] = network.stations[j].full_w
        for i in range(users):
            overlap[i] = 0.0
            for j in user.near[: user.near_count]:
                overlap[i] += share[k, j] * share[i, j]
        _share_beam(network, k, best_gain, overlap)
        user.interferer_count = _largest(overlap, user.interferers[:])
        _fill_interferer_gains(user, k, known, gain, overlap)
    for k in range(users):
        _fill_far_gains(network, network.users[k])


@inlined
def hears(user: Record, j: int) -> bool:
    near = False
    for slot in range(user.near_count):
        near |= user.near[slot] == j
    return near


@step
def _largest(values: Reals, places: Ints) -> int:
    """Fill `places` with those of the largest positive values, in order. Returns their number."""
    count = 0
    for index in range(len(values)):
        place = count
        while place > 0 and values[places[place - 1]] < values[index]:
            if place < len(places):
                places[place] = places[place - 1]
            place -= 1
        if place < len(places) and values[index] > 0:
            places[place] = index
            count = min(count + 1, len(places))
    return count


@step
def _share_beam(network: EstimateArrays, k: int, best_gain: Reals, overlap: Reals) -> None:
    """A group's users share a beam, and a weaker one at the same stations pays for most of it."""
    user = network.users[k]
    sharers = 1.0
    i = network.groups[user.group].first_user
    while i != NOBODY:
        if i != k:
            stronger = best_gain[k] / (best_gain[k] + best_gain[i] + TINY)
            sharers += _SHARING * overlap[i] ** 2 * stronger
        overlap[i] = 0.0
        i = network.users[i].next_user
    user.beam_share = 1.0 / sharers


@step
def _fill_interferer_gains(
    user: Record, k: int, known: Complexes, gain: Reals, overlap: Reals
) -> None:
    antennas = known.shape[2]
    for interferer in range(user.interferer_count):
        i = user.interferers[interferer]
        user.overlap[interferer] = overlap[i]
        for slot in range(user.near_count):
            j = user.near[slot]
            product = 0j
            mine = theirs = 0.0
            for a in range(antennas):
                product += known[k, j, a].conjugate() * known[i, j, a]
                mine += known[k, j, a].real ** 2 + known[k, j, a].imag ** 2
                theirs += known[i, j, a].real ** 2 + known[i, j, a].imag ** 2
            aligned = antennas * (product.real**2 + product.imag**2)
            scale = gain[k, j] * gain[i, j] * max(antennas - 1, 1) + TINY
            user.apart[slot, interferer] = (mine * theirs - aligned) / scale
            user.interferer_gain[slot, interferer] = gain[i, j]


@step
def _fill_far_gains(network: EstimateArrays, user: Record) -> None:
    """A station that this user hardly hears can still cancel its beam at an interferer."""
    if user.near_count == len(network.stations):
        return
    for i in range(user.interferer_count):
        interferer = network.users[user.interferers[i]]
        for slot in range(interferer.near_count - 1, -1, -1):
            if not hears(user, interferer.near[slot]):
                user.far_station[i] = interferer.near[slot]
                user.far_gain[i] += interferer.gain[slot]
