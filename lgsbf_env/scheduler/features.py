"""What each station sees on `Sleep-v0`. The shipped weights rest on each definition and the order.

A user's *reach* from a station is about the chance that it alone could serve it. Its *cover* is the
chance that another station, which is ready or will be in time, could. Users of one file share one
multicast, so each counts as its share of its group.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import allocating, inlined, step
from lgsbf_env.network.derived import power_gain
from lgsbf_env.network.packed import PackedInstance
from lgsbf_env.scheduler.predictor import Singles

_OWN = ("is_ready", "is_waking", "depth", "notice", "static_cost", "wake_cost", "would_serve")
_OF_SCENARIO = ("arrivals", "least_patience", "wait_cost", "queue_full", "ready_share")
_OF_USERS = ("load", "strong_now", "cached", "left", "too_late", "ready_others", "waking_others")
# By slack: the intervals that a user could still wait once this station is ready.
_SLACKS = ("0", "1", "2", "3_4", "5_6", "7_up")
_BY_SLACK = ("reach", "alone", "choice")
FEATURES = (
    *_OWN,
    *_OF_SCENARIO,
    *_OF_USERS,
    *(f"{name}_{slack}" for name in _BY_SLACK for slack in _SLACKS),
)
LIMIT = 8.0
_LOAD, _STRONG_NOW, _CACHED, _LEFT, _TOO_LATE, _READY_OTHERS, _WAKING_OTHERS, _REACH = range(
    len(_OWN) + len(_OF_SCENARIO), len(_OWN) + len(_OF_SCENARIO) + len(_OF_USERS) + 1
)
_BINS = len(_SLACKS)
HALF_REACH = 2.0  # the mean SNR, over the target, at which the reach is a half
_THRIFT = 3.0  # how strongly a user's choice prefers the cheap stations
STRONG = 4.0  # an SNR, over the target, that leaves a margin for an interferer
_TINY = 1e-12


@inlined
def reach_at(snr: float, half: float) -> float:
    return snr**2 / (snr**2 + half**2)


@inlined
def _bin(slack: int) -> int:
    return slack if slack < 3 else min((slack + 3) // 2, _BINS - 1)


@allocating
def describe(
    network: PackedInstance,
    depths: Ints,
    notices: Ints,
    delay: Ints,
    waking_w: Reals,
    least_patience: int,
    planned: Bools,
    service: NDArray[np.void],
    seen: Singles,
) -> None:
    """`planned` and `service` are the scheduler's, were every station at depth 0 to stay there."""
    site, users, stations = network.site, len(network.users.requests), len(planned)
    unit_w = ready = 0.0
    for j in range(stations):
        unit_w += max(site.static_w[j], 1.0) / stations
        ready += depths[j] == 0
    seen.fill(0.0)
    reach, choice = np.empty(stations), np.empty(stations)
    for k in range(users):
        left = 1.0 - service[k].chance if ready else 1.0
        _add_user(network, k, left, depths, notices, delay, unit_w, reach, choice, seen)
    for j in range(stations):
        own, depth, notice = seen[j], depths[j], notices[j]
        own[_READY_OTHERS] /= own[_LOAD] + 1
        own[_WAKING_OTHERS] /= own[_LOAD] + 1
        for place in range(_LOAD, len(own)):
            own[place] = 2 * math.log1p(own[place])
        own[0] = depth == 0
        own[1] = notice < delay[depth]
        own[2] = depth / (len(delay) - 1)
        own[3] = math.log1p(notice) / 2
        own[4] = 3 * (site.static_w[j] / unit_w - 1)
        own[5] = math.asinh(waking_w[depth, j] / unit_w) * (notice == delay[depth])
        own[6] = planned[j]
        own[7] = math.log(0.1 + 3 * network.arrivals / stations)
        own[8] = math.log((1 + least_patience) / (2 + delay[len(delay) - 1]))
        own[9] = math.asinh(20 * site.wait_w / unit_w)
        own[10] = 3 * users / site.room
        own[11] = 3 * ready / stations
        for place in range(len(own)):
            own[place] = min(max(own[place], -LIMIT), LIMIT)


@allocating
def _add_user(
    network: PackedInstance,
    k: int,
    left: float,
    depths: Ints,
    notices: Ints,
    delay: Ints,
    unit_w: float,
    reach: Reals,
    choice: Reals,
    seen: Singles,
) -> None:
    """`left` is the chance that the scheduler would not serve it now."""
    site, present = network.site, network.users
    file, patience, antennas = present.requests[k], present.patience[k], present.channels.shape[2]
    share = 1 / sharers_of(present.requests, file)
    per_gain = 1 / (present.noise_w[k] * 10 ** (site.sinr_db[file] / 10))
    uncovered, choices, by_ready, by_waking = 1.0, _TINY, 0.0, 0.0
    for j in range(len(reach)):
        mean = antennas * present.path_gain[k, j]
        reach[j] = (1 - _TINY) * reach_at(mean * per_gain * site.max_power_w[j], HALF_REACH)
        in_time = notices[j] <= patience
        choice[j] = in_time * reach[j] ** 2 * math.exp(-_THRIFT * site.static_w[j] / unit_w)
        choices += choice[j]
        if in_time and _is_coming(depths, notices, delay, j):
            uncovered *= 1 - reach[j]
            by_ready += reach[j] * (depths[j] == 0)
            by_waking += reach[j] * (depths[j] > 0)
        known = site.csi_correlation**2
        expected = known * power_gain(present.channels, k, j) + (1 - known) * mean
        seen[j, _STRONG_NOW] += share * reach_at(expected * per_gain * site.max_power_w[j], STRONG)
    for j in range(len(reach)):
        own, slack, weight = seen[j], patience - notices[j], share * reach[j]
        if slack < 0:
            own[_TOO_LATE] += reach[j] * left
            continue
        helps = reach[j] * _is_coming(depths, notices, delay, j)
        alone = uncovered / (1 - helps)
        own[_LOAD] += weight
        own[_CACHED] += weight * site.cache[file, j]
        own[_LEFT] += weight * left
        own[_READY_OTHERS] += weight * (by_ready - helps * (depths[j] == 0))
        own[_WAKING_OTHERS] += weight * (by_waking - helps * (depths[j] > 0))
        own[_REACH + _bin(slack)] += weight * (left if slack else 1.0)
        own[_REACH + _BINS + _bin(slack)] += reach[j] * alone
        own[_REACH + 2 * _BINS + _bin(slack)] += left * choice[j] / choices


@inlined
def _is_coming(depths: Ints, notices: Ints, delay: Ints, j: int) -> bool:
    """Whether it is ready, or waking."""
    return depths[j] == 0 or notices[j] < delay[depths[j]]


@step
def sharers_of(requests: Ints, file: int) -> int:
    count = 0
    for other in requests:
        count += other == file
    return count
