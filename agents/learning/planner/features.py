"""The planner's features, all by edge (user, station).

The factors only bring each to order 1. Checkpoints rest on each definition, and on their order.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.learning.planner.dual_uplink import TINY, Records, UplinkEstimate, work_out
from lgsbf_env._internal import allocating, entry_over
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.observation import COST_W

FEATURES = 32
RELATIVE_ALONE = 9  # the place of that feature
_COST_UNIT_W = COST_W.unit
_PER_TWO_DECADES = 1 / math.log(100)


class Edges(NamedTuple):
    """Arrays of numpy or of torch."""

    features: Any  # [batch, user, station, feature]
    weights: Any  # [batch, user, station, 2]: how much each edge matters, two ways
    member: Any  # [batch, user, group]


def edges_of(uplink: UplinkEstimate, active: Bools) -> Edges:
    """With the stations `active` [batch, station]."""
    work_out(uplink, active)
    features = np.empty((*uplink.edges.shape, FEATURES), np.float32)
    weights = np.empty((*uplink.edges.shape, 2), np.float32)
    antennas = uplink.known.shape[-1]
    _fill(*uplink[:3], uplink.correlation, uplink.drop_cost, antennas, features, weights)
    return Edges(features, weights, uplink.member)


@allocating
def _log(value: float) -> float:
    return math.log(min(max(value, 1e-4), 1e4)) * _PER_TWO_DECADES


@allocating
def _of_edge(
    edge: Any, user: Any, station: Any, most_gain: float, nearness: float
) -> tuple[float, ...]:
    relative_gain = edge.gain / (most_gain + TINY)
    relative_alone = edge.alone_gain / (user.best_gain + TINY)
    kept_without = edge.gain_without / (user.joint_gain + TINY)
    return (
        # The edge on its own.
        _log(edge.gain * station.full_power_w / user.target / 10),
        relative_gain,
        _log(relative_gain),
        nearness,
        edge.known_gain / (edge.gain + TINY) if edge.gain else 0.0,
        edge.cached,
        math.asinh(edge.fetch_cost_w / 2),
        edge.fetch_load * (1 - edge.cached) * 2,
        # If this station alone served the user.
        2 * _log(edge.alone_gain / user.target),
        relative_alone,
        _log(relative_alone),
        1.0 if edge.alone_gain >= user.best_gain else 0.0,
        # If all the others did.
        _log(edge.gain_without / user.target),
        1 - kept_without,
        2 * _log(kept_without),
        edge.beam_share,
        _log(edge.beam_share),
    )


@allocating
def _of_user(user: Any) -> tuple[float, ...]:
    return (
        2 * _log(user.target) - 0.5,
        math.log(user.group_size),
        _log(user.price_w) + 0.5,
        2 * _log(user.joint_gain / user.target),
        2 * _log(user.lean_gain / user.target),
        2 * _log(user.second_gain / user.target),
    )


@allocating
def _of_station(station: Any, antennas: int, load_w: float, near_users: float) -> tuple[float, ...]:
    return (
        3 * math.asinh(station.cost_w / _COST_UNIT_W) - 2.3,
        math.asinh(station.wake_w / _COST_UNIT_W) * station.was_active / 4,
        2 * _log(station.local_quiet / antennas),
        2 * _log(station.joint_quiet / antennas),
        _log(load_w / station.full_power_w),
        near_users / 2 - 1,
    )


@allocating
def _put(row: NDArray[np.float32], first: int, values: tuple[float, ...]) -> int:
    for place in range(len(values)):
        row[first + place] = values[place]
    return first + len(values)


@entry_over("network.reach", "observation")
def _fill(
    edges: Records,
    users: Records,
    stations: Records,
    correlation: Reals,
    drop_cost: Reals,
    antennas: int,
    features: NDArray[np.float32],
    weights: NDArray[np.float32],
) -> None:
    batch, user_count, station_count = edges.shape
    for n in range(batch):
        for k in range(user_count):
            user = users[n, k]
            most_gain = amplitude = alone_gain = 0.0
            for edge in edges[n, k]:
                most_gain = max(most_gain, edge.gain)
                amplitude += math.sqrt(edge.gain)
                alone_gain += edge.alone_gain
            of_user = _of_user(user)
            for j in range(station_count):
                edge, row = edges[n, k, j], features[n, k, j]
                weights[n, k, j, 0] = nearness = math.sqrt(edge.gain) / (amplitude + TINY)
                weights[n, k, j, 1] = edge.alone_gain / (alone_gain + TINY)
                filled = _put(row, 0, _of_edge(edge, user, stations[n, j], most_gain, nearness))
                _put(row, filled, of_user)
        of_network = correlation[n] ** 2, drop_cost[n] - 2.3, math.log(antennas / 2)
        for j in range(station_count):
            load_w = near_users = 0.0
            for k in range(user_count):
                load_w += users[n, k].price_w * edges[n, k, j].beam_share
                near_users += weights[n, k, j, 0]
            rest = _of_station(stations[n, j], antennas, load_w, near_users) + of_network
            for k in range(user_count):
                _put(features[n, k, j], FEATURES - len(rest), rest)
