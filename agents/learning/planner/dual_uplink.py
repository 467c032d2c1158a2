"""Estimate in closed form, without a solve, each user's gains for a set of awake stations.

Beamforming has a dual uplink, in which each user sends with the power that its service costs and
the stations receive together. Its covariance, with the unknown part of each channel at its mean,
tells how much of a user's signal each station carries.

Gains are SNRs per watt drawn, and are zero at sleeping stations.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env._internal import allocating, entry_over, reach, record
from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.observation import COST_W, SINR_UNIT_DB, SNR

Observations = Mapping[str, NDArray[Any]]
Records = NDArray[Any]
TINY = reach.TINY
_PRICE_ROUNDS = 4  # far from convergence, which overloaded networks never reach
_MOST_PRICE_W = 30.0
_SECOND_FETCH = 0.5  # how likely a file that is not cached crosses a second link


def _record(*names: str) -> np.dtype[Any]:
    return record(*((name, float) for name in names))


_EDGE = _record(
    "known_gain",
    "unknown_gain",
    "cached",
    "fetch_cost_w",
    "fetch_load",
    "gain",
    "alone_gain",  # if this station alone served the user
    "gain_without",  # if all the others did
    "beam_share",  # of the power of the user's beam
)
_USER = _record(
    "present",
    "target",
    "group_size",
    "price_w",
    "joint_gain",  # against the other users, at all stations together
    "best_gain",  # and at its best station alone
    "second_gain",
    "lean_gain",  # with as few fetches as are likely
)
_STATION = _record(
    "cost_w",
    "wake_w",
    "full_power_w",
    "was_active",
    "local_quiet",  # the trace of its own inverse covariance
    "joint_quiet",  # and of its block of the whole inverse
)


class UplinkEstimate(NamedTuple):
    """The records of the estimate. Each array starts with a batch axis."""

    edges: Records  # [user, station]
    users: Records
    stations: Records
    known: Complexes  # [user, station, antenna]: the part of the channel that can be foreseen
    member: NDArray[np.float32]  # [user, group]
    correlation: Reals
    drop_cost: Reals  # as it is shown

    def of(self, rows: Any) -> "UplinkEstimate":
        return UplinkEstimate(*(array[rows] for array in self))


def read(seen: Observations) -> UplinkEstimate:
    """Start an estimate from a batch of observations, with what does not depend on who is awake."""
    member = seen["member"]
    edges = np.zeros(seen["gain"].shape, _EDGE)
    users = np.zeros(member.shape[:2], _USER)
    stations = np.zeros(seen["station"].shape[:2], _STATION)
    users["present"] = member.sum(-1)
    users["group_size"] = np.maximum(member @ member.sum(1)[..., None], 1)[..., 0]
    shown_target = (member @ seen["sinr"][..., None])[..., 0].astype(float)
    users["target"] = 10 ** (shown_target * SINR_UNIT_DB / 10)

    static_w, wake_w, full_power_w = COST_W.read(seen["station"].astype(float).T[:3]).swapaxes(1, 2)
    stations["was_active"] = was_active = seen["station"][..., 4]
    stations["cost_w"] = static_w + wake_w * (1 - was_active)
    stations["wake_w"] = wake_w
    stations["full_power_w"] = full_power_w

    correlation = seen["csi_correlation"].astype(float)
    per_watt = 1 / np.maximum(full_power_w, TINY)[:, None]
    aged, mean = (SNR.read(seen[key].astype(float)) * per_watt for key in ("gain", "path_gain"))
    known_gain, edges["unknown_gain"] = reach.known_and_unknown(aged, mean, correlation[:, None])
    edges["known_gain"] = known_gain
    edges["cached"] = member @ seen["cached"].swapaxes(1, 2)
    edges["fetch_load"] = member @ seen["fetch_load"].swapaxes(1, 2)
    edges["fetch_cost_w"] = COST_W.read((member @ seen["fetch_cost"].swapaxes(1, 2)).astype(float))

    direction = np.ascontiguousarray(seen["direction"], float).view(complex)[..., 0]
    known = direction * np.sqrt(known_gain)[..., None]
    drop_cost = seen["drop_cost"][:, 0].astype(float)
    return UplinkEstimate(edges, users, stations, known, member, correlation[:, 0], drop_cost)


def work_out(uplink: UplinkEstimate, active: Bools) -> None:
    """Complete the estimate in place, for the awake stations `active` [batch, station]."""
    _work_out(*uplink[:4], np.ascontiguousarray(active))


@entry_over("network.reach")
def _work_out(
    edges: Records, users: Records, stations: Records, known: Complexes, active: Bools
) -> None:
    for n in range(len(edges)):
        _work_out_one(edges[n], users[n], stations[n], known[n], np.flatnonzero(active[n]))


@allocating
def _work_out_one(
    edges: Records, users: Records, stations: Records, known: Complexes, awake: NDArray[Any]
) -> None:
    """Complete one network's estimate. The matrices span only the awake stations."""
    count, _, antennas = known.shape
    heard = np.zeros((count, max(1, len(awake)) * antennas), np.complex128)
    mostly_cached = np.zeros(count, np.bool_)
    for j in range(len(stations)):
        stations[j].local_quiet = stations[j].joint_quiet = antennas
    for k in range(count):
        for j in range(len(stations)):
            edges[k, j].gain = edges[k, j].alone_gain = edges[k, j].beam_share = 0.0
        total = cached = 0.0
        for place, j in enumerate(awake):
            edge = edges[k, j]
            edge.gain = edge.known_gain + edge.unknown_gain
            total += edge.gain
            cached += edge.gain * edge.cached
            for a in range(antennas):
                heard[k, place * antennas + a] = known[k, j, a]
        mostly_cached[k] = cached / (total + TINY) > 0.5
        _set_price(users[k], total)
    uplink_w = np.zeros(count)
    for _ in range(_PRICE_ROUNDS):
        for k in range(count):
            uplink_w[k] = users[k].price_w / math.sqrt(users[k].group_size)  # they share a beam
        covariance = _covariance(edges, users, heard, uplink_w, awake, antennas)
        _receive_alone(edges, users, stations, heard, uplink_w, awake, covariance)
        inverse: Any = np.linalg.inv(covariance)
        beams = np.dot(heard, inverse.T)
        _receive_jointly(edges, users, stations, heard, uplink_w, awake, inverse, beams)
        for k in range(count):
            user = users[k]
            fetched_gain = min(user.joint_gain, user.lean_gain)
            _set_price(user, user.joint_gain if mostly_cached[k] else fetched_gain)
    _apportion(edges, users, stations, heard, uplink_w, awake, inverse, beams)


@allocating
def _set_price(user: Any, gain: float) -> None:
    user.price_w = min(user.target / (gain + TINY), _MOST_PRICE_W) * user.present


@allocating
def _covariance(
    edges: Records,
    users: Records,
    heard: Complexes,
    uplink_w: Reals,
    awake: NDArray[Any],
    antennas: int,
) -> Complexes:
    weighted = np.empty_like(heard)
    for k in range(len(heard)):
        for i in range(heard.shape[1]):
            weighted[k, i] = uplink_w[k] * heard[k, i].conjugate()
    covariance = np.dot(heard.T, weighted)
    for i in range(len(covariance)):
        covariance[i, i] += 1
    for place, j in enumerate(awake):
        # Stage III will know, and can partly avoid, what is unknown now.
        unknown = 0.0
        for k in range(len(heard)):
            unknown += uplink_w[k] / (1 + users[k].target) * edges[k, j].unknown_gain / antennas
        for i in range(place * antennas, (place + 1) * antennas):
            covariance[i, i] += unknown
    return covariance


@allocating
def _receive_alone(
    edges: Records,
    users: Records,
    stations: Records,
    heard: Complexes,
    uplink_w: Reals,
    awake: NDArray[Any],
    covariance: Complexes,
) -> None:
    antennas = len(covariance) // max(1, len(awake))
    block = np.empty((antennas, antennas), np.complex128)
    for k in range(len(users)):
        users[k].best_gain = users[k].second_gain = 0.0
    for place, j in enumerate(awake):
        quiet = stations[j].local_quiet = _invert_block(covariance, place, block)
        for k in range(len(users)):
            user = users[k]
            gain = _without_itself(_form(block, heard, k, place), uplink_w[k])
            gain += edges[k, j].unknown_gain / antennas * quiet
            edges[k, j].alone_gain = gain
            user.second_gain = max(user.second_gain, min(user.best_gain, gain))
            user.best_gain = max(user.best_gain, gain)
    for k in range(len(users)):
        users[k].lean_gain = users[k].best_gain + _SECOND_FETCH * users[k].second_gain


@allocating
def _receive_jointly(
    edges: Records,
    users: Records,
    stations: Records,
    heard: Complexes,
    uplink_w: Reals,
    awake: NDArray[Any],
    inverse: Complexes,
    beams: Complexes,
) -> None:
    antennas = len(inverse) // max(1, len(awake))
    for place, j in enumerate(awake):
        stations[j].joint_quiet = 0.0
        for i in range(place * antennas, (place + 1) * antennas):
            stations[j].joint_quiet += inverse[i, i].real
    for k in range(len(users)):
        users[k].joint_gain = _without_itself(_received(heard, beams, k), uplink_w[k])
        for j in awake:
            users[k].joint_gain += edges[k, j].unknown_gain / antennas * stations[j].joint_quiet


@allocating
def _apportion(
    edges: Records,
    users: Records,
    stations: Records,
    heard: Complexes,
    uplink_w: Reals,
    awake: NDArray[Any],
    inverse: Complexes,
    beams: Complexes,
) -> None:
    """What each station adds to a user's joint gain, and to the power of its beam."""
    antennas = len(inverse) // max(1, len(awake))
    blocks = np.empty((len(awake), antennas, antennas), np.complex128)
    for place in range(len(awake)):
        _invert_block(inverse, place, blocks[place])
    for k in range(len(users)):
        received = _received(heard, beams, k)
        known = _without_itself(received, uplink_w[k])
        boost = known / (received + TINY)
        beam_power = 0.0
        for j in range(len(stations)):
            edges[k, j].gain_without = users[k].joint_gain
        for place, j in enumerate(awake):
            edge = edges[k, j]
            quiet = stations[j].joint_quiet / antennas
            left = max(received - _form(blocks[place], beams, k, place), 0.0)
            edge.gain_without += _without_itself(left, uplink_w[k]) - known
            edge.gain_without -= edge.unknown_gain * quiet
            edge.beam_share = edge.unknown_gain * quiet**2
            for i in range(place * antennas, (place + 1) * antennas):
                edge.beam_share += (beams[k, i].real ** 2 + beams[k, i].imag ** 2) * boost**2
            beam_power += edge.beam_share
        for j in awake:
            edges[k, j].beam_share /= beam_power + TINY


@allocating
def _without_itself(gain: float, uplink_w: float) -> float:
    """h^H A^-1 h, had A not held that same h (Sherman and Morrison)."""
    return gain / max(1 - uplink_w * gain, 1e-6)


@allocating
def _received(heard: Complexes, beams: Complexes, user: int) -> float:
    received = 0.0
    for i in range(heard.shape[1]):
        received += (heard[user, i].conjugate() * beams[user, i]).real
    return received


@allocating
def _form(block: Complexes, vectors: Complexes, user: int, place: int) -> float:
    """v^H B v, for a station's block B and its part v of the user's vector."""
    first = place * len(block)
    total = 0.0
    for a in range(len(block)):
        for b in range(len(block)):
            product = vectors[user, first + a].conjugate() * block[a, b] * vectors[user, first + b]
            total += product.real
    return total


@allocating
def _invert_block(matrix: Complexes, place: int, inverse: Complexes) -> float:
    """Of a positive definite diagonal block, by Gauss and Jordan. Returns the inverse's trace."""
    size = len(inverse)
    for a in range(size):
        for b in range(size):
            inverse[a, b] = matrix[place * size + a, place * size + b]
    for pivot in range(size):
        scale = 1 / inverse[pivot, pivot].real
        inverse[pivot, pivot] = 1
        for b in range(size):
            inverse[pivot, b] *= scale
        for a in range(size):
            if a != pivot:
                factor = inverse[a, pivot]
                inverse[a, pivot] = 0
                for b in range(size):
                    inverse[a, b] -= factor * inverse[pivot, b]
    trace = 0.0
    for a in range(size):
        trace += inverse[a, a].real
    return trace
