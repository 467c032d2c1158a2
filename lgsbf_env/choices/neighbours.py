"""What no answer changes: each user's near stations, and the rivals that it meets there."""

import math

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.choices.layout import NEAR, NOBODY, RIVALS, Network, Record
from lgsbf_env.jit import allocating, step

TINY = 1e-30


@allocating
def meet(network: Network, known: Complexes, unknown: Reals) -> None:
    """A true channel is `known` [user, station, antenna], plus noise of total power `unknown`."""
    users, stations, antennas = known.shape
    gain = np.empty((users, stations))
    share = np.empty((users, stations))  # of the user's amplitude at full power
    for k in range(users):
        total = TINY
        for j in range(stations):
            gain[k, j] = unknown[k, j]
            for a in range(antennas):
                gain[k, j] += known[k, j, a].real ** 2 + known[k, j, a].imag ** 2
            share[k, j] = gain[k, j] * network.stations[j].full_w
            total += share[k, j]
        for j in range(stations):
            network.stations[j].load += share[k, j] / total
            share[k, j] = math.sqrt(share[k, j] / total)

    overlap = np.empty(users)
    for k in range(users):
        user = network.users[k]
        user.near_count = _largest(share[k], user.near[:NEAR])
        for slot in range(user.near_count):
            j = user.near[slot]
            user.gain[slot] = gain[k, j]
            user.known[slot] = 1.0 - unknown[k, j] / gain[k, j]
            user.full_w[slot] = network.stations[j].full_w
        for i in range(users):
            overlap[i] = 0.0
            for j in user.near[: user.near_count]:
                overlap[i] += share[k, j] * share[i, j]
        _share_beam(network, k, gain, overlap)
        user.rival_count = _largest(overlap, user.rivals[:RIVALS])
        _face_rivals(user, k, known, gain, overlap)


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
def _share_beam(network: Network, k: int, gain: Reals, overlap: Reals) -> None:
    """A weaker user of the group at the same stations pays for much of the beam, and is no rival."""
    user = network.users[k]
    P = network.common.P
    sharers = 1.0
    i = network.groups[user.group].first_user
    while i != NOBODY:
        if i != k and user.near_count:
            mine, theirs = user.gain[0], gain[i, network.users[i].near[0]] * 0.0
            for j in range(gain.shape[1]):
                theirs = max(theirs, gain[i, j])
            sharers += P[0] * overlap[i] ** 2 * mine / (mine + theirs)
        overlap[i] = 0.0
        i = network.users[i].next_user
    user.beam_share = 1.0 / sharers


@step
def _face_rivals(user: Record, k: int, known: Complexes, gain: Reals, overlap: Reals) -> None:
    antennas = known.shape[2]
    for rival in range(user.rival_count):
        i = user.rivals[rival]
        user.overlap[rival] = overlap[i]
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
            user.apart[slot, rival] = (mine * theirs - aligned) / scale
            user.rival_gain[slot, rival] = gain[i, j]
