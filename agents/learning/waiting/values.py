"""What a queue will cost later, as two perceptrons: one for each edge, and one for each station.

An edge is a pair of a user and a station. The functions here take numpy's arrays or torch's. The
weights rest on each feature's definition, and on their order.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import Instance
from lgsbf_env._internal import Prices, overflow_w, patience_of, reach

UNITS = 8  # of a station, for what does not add up user by user
STATION_FEATURES = 8
EDGE_FEATURES = STATION_FEATURES + 14
STATION_OUTPUTS = 2 + 3 * UNITS
EDGE_OUTPUTS = 1 + 2 * UNITS
_LEAST_UNIT_W = 1.0
_LEAST_SNR = 0.03  # over the target; it matters little how far below this one is
_LARGEST = 4.0  # of any feature, so that a strange network gives no absurd price


class QueueFeatures(NamedTuple):
    """The features of one interval; or of several, with users concatenated and stations stacked."""

    edges: Any  # [user, station, feature]
    nearness: Any  # [user, station]: 0 for a user who is due, and so leaves in any case
    stations: Any  # [station, feature]


def unit_w(instance: Instance) -> float:
    """The perceptrons' unit of cost."""
    return max(_LEAST_UNIT_W, float(instance.static_w.mean()))


def queue_features_of(instance: Instance) -> QueueFeatures:
    unit = unit_w(instance)
    stations = np.empty((instance.stations, STATION_FEATURES), np.float32)
    stations[:, 0] = static = 3 * (instance.static_w / unit - 1)
    stations[:, 1] = 4 * instance.wake_w / unit
    stations[:, 2] = 2 * instance.amplifier_slope * instance.max_power_w / unit - 1
    stations[:, 3:] = (
        math.log(0.1 + 3 * (instance.arrivals or 0.0) / instance.stations),
        20 * (instance.wait_w or 0.0) / unit,
        math.log(0.1 + instance.drop_w / unit / 6),
        2 * instance.csi_correlation**2 - 1,
        math.log(instance.antennas / 2),
    )

    group, patience = instance.group, patience_of(instance)[:, None]
    target = instance.sinr[group][:, None]
    per_gain = instance.max_power_w / target
    mean_gain = reach.mean_gain(instance)
    # The next chance of service is on channels that have aged twice.
    next_gain = sum(reach.known_and_unknown(instance.gain, mean_gain, instance.csi_correlation**2))
    mean_snr = mean_gain * per_gain + _LEAST_SNR
    next_snr = next_gain * per_gain + _LEAST_SNR
    nearness = reach.nearness(mean_snr)
    fetch = 4 * instance.fetch_cost_w.T[group] / unit
    sharers = np.bincount(group)[group][:, None]
    own = (
        np.log(mean_snr) / 2 - 1,
        np.log(next_snr) / 2 - 1,
        np.log(next_snr.sum(1, keepdims=True)) / 2 - 2,
        3 * nearness,
        3 * (nearness**2).sum(1, keepdims=True),
        2 * (nearness @ static)[:, None],
        fetch,
        fetch / sharers,
        np.log(sharers),
        patience == 1,
        2 / np.maximum(patience, 1) - 1,
        np.log1p(patience) - 1,
        np.log(target / 3),
        3 * instance.users / (instance.room or math.inf) - 1,
    )
    edges = np.empty((*nearness.shape, EDGE_FEATURES), np.float32)
    edges[..., :STATION_FEATURES] = stations
    for place, feature in enumerate(own, STATION_FEATURES):
        edges[..., place] = feature
    staying = (nearness * (patience > 0)).astype(np.float32)
    return QueueFeatures(
        edges.clip(-_LARGEST, _LARGEST), staying, stations.clip(-_LARGEST, _LARGEST)
    )


def prices_of(
    seen: QueueFeatures, of_edges: Callable[[Any], Any], of_stations: Callable[[Any], Any]
) -> Prices:
    """In units of `unit_w`, and without this interval's own charges.

    `crowd_w` is as yet only the factor on the next interval's overflow.
    """
    edges = of_edges(seen.edges) * seen.nearness[..., None]
    local, everywhere = edges[..., 1 : 1 + UNITS], edges[..., 1 + UNITS :].mean(1)
    stations = of_stations(seen.stations)
    base, woken, weight = (stations[..., n * UNITS : (n + 1) * UNITS] for n in range(3))
    awake, crowd = stations[..., -2], stations[..., -1].mean(-1)
    load = local + everywhere[:, None]
    return Prices(edges[..., 0].sum(1), awake, crowd, load, base, woken, weight)


def in_watts(instance: Instance, later: Prices, foresight: float = 1.0) -> Prices:
    """For the search: with the charges for waiting and for being dropped now."""
    unit = foresight * unit_w(instance)
    now_w = np.where(patience_of(instance) > 0, instance.wait_w or 0.0, instance.drop_w)
    unserved, awake, crowd, *units, weight = (np.array(part, float, order="C") for part in later)
    load, base, woken = units
    crowd_w = foresight * crowd * overflow_w(instance)
    return Prices(now_w + unit * unserved, unit * awake, crowd_w, load, base, woken, unit * weight)
