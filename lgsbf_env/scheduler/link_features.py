"""What `sleep-policy-v2` sees beyond `Sleep-v0`'s observation. Its weights rest on each definition.

A *link* joins a waiting request to one of the stations that it hears best. `features.py` explains
*reach*. Watts are in units of the stations' mean static power.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import inlined, step
from lgsbf_env.network.derived import power_gain
from lgsbf_env.network.packed import PackedInstance
from lgsbf_env.scheduler.features import HALF_REACH, STRONG, reach_at, sharers_of
from lgsbf_env.scheduler.predictor import Singles

MOST_LINKS = 6  # of a request
LINK_FEATURES = 16
STATION_FEATURES = 14
# The actions. Where there are not three depths, light is the first and deep is the last.
READY, LIGHT, DEEP, SERVE = range(4)
# Each station's memory of the newcomers: their reach lately, their reach for long, that of those
# who were in a hurry, and their number lately. The last two count the time in the two averages.
MEMORY = 6
_LATELY, _FOR_LONG, _HURRIED, _COUNT, _SHORT_TIME, _LONG_TIME = range(MEMORY)
_SHORT_RATE, _LONG_RATE = 1 / 8, 1 / 100
_LOG_SNR_RANGE = -1.5, 3.0  # in tens of dB over the target
_TINY = 1e-12


class SleepGraph(NamedTuple):
    """The requests and the stations of a batch, each in one list."""

    links: Annotated[Singles, 3]  # [request, link, feature]
    link_station: Annotated[Ints, 2]  # [request, link]: its row in `stations`
    stations: Annotated[Singles, 2]  # [station, feature]
    allowed: Annotated[Bools, 2]  # [station, action]: of actions with one effect, only one


def blank_graph(requests: int, networks: int, stations: int) -> SleepGraph:
    """Its `stations` have room only for this module's features, which follow `Sleep-v0`'s."""
    links = requests, min(MOST_LINKS, stations)
    return SleepGraph(
        np.empty((*links, LINK_FEATURES), np.float32),
        np.empty(links, np.int64),
        np.empty((networks * stations, STATION_FEATURES), np.float32),
        np.empty((networks * stations, SERVE + 1), bool),
    )


@step
def describe_links(
    network: PackedInstance,
    params: Any,
    sleep: Any,
    service: NDArray[np.void],
    links: Singles,
    link_station: Ints,
) -> None:
    """Fill [request, link] of the last two. `sleep` has the stations' depth, notice and request."""
    site, present = network.site, network.users
    depths, notices, requested = sleep
    unit_w, antennas = _unit_w(site.static_w), present.channels.shape[2]
    any_ready = False
    for depth in depths:
        any_ready |= depth == 0
    for k in range(len(present.requests)):
        file, patience = present.requests[k], present.patience[k]
        per_gain = 1 / (present.noise_w[k] * 10 ** (site.sinr_db[file] / 10))
        share = 1 / sharers_of(present.requests, file)
        _choose_strongest(present.path_gain[k], site.max_power_w, link_station[k])
        for place, j in enumerate(link_station[k]):
            mean = antennas * present.path_gain[k, j] * per_gain * site.max_power_w[j]
            seen = power_gain(present.channels, k, j) * per_gain * site.max_power_w[j]
            now = site.csi_correlation**2 * seen + (1 - site.csi_correlation**2) * mean
            slack, link = patience - notices[j], links[k, place]
            full_w = site.amplifier_slope[j] * site.max_power_w[j]
            link[0] = reach_at(mean, HALF_REACH)
            link[1] = _log_snr(mean)
            link[2] = reach_at(now, STRONG)
            link[3] = _log_snr(now)
            link[4] = math.asinh(4 * full_w / max(mean, 1.0) / unit_w)
            link[5] = site.cache[file, j]
            link[6] = slack < 0
            link[7] = slack == 0
            link[8] = 2 / (1 + slack) if slack >= 0 else 0.0
            link[9] = min(patience, 20) / 5 - 1
            link[10] = patience == 0
            link[11] = 2 / (1 + patience)
            link[12] = share
            link[13] = 1.0 - service[k].chance if any_ready else 1.0
            link[14] = depths[j] == 0
            link[15] = requested[j] or notices[j] < params.depth_delay[depths[j]]


@step
def _choose_strongest(path_gain: Reals, max_power_w: Reals, chosen: Ints) -> None:
    for place in range(len(chosen)):
        best = -1.0
        for j in range(len(path_gain)):
            is_free = True
            for earlier in chosen[:place]:
                is_free &= earlier != j
            if is_free and path_gain[j] * max_power_w[j] > best:
                chosen[place], best = j, path_gain[j] * max_power_w[j]


@inlined
def _log_snr(snr: float) -> float:
    return min(max(math.log10(snr + _TINY), _LOG_SNR_RANGE[0]), _LOG_SNR_RANGE[1]) - 1


@step
def _unit_w(static_w: Reals) -> float:
    total_w = 0.0
    for each_w in static_w:
        total_w += max(each_w, 1.0)
    return total_w / len(static_w)


@step
def remember_newcomers(
    params: Any, waited: Ints, patience: Ints, links: Singles, link_station: Ints, memory: Reals
) -> None:
    """Move the averages in `memory` [station, `MEMORY`] on by one interval."""
    longest_delay = params.depth_delay[len(params.depth_delay) - 1]
    newcomers = 0
    for k in range(len(links)):
        newcomers += waited[k] == 0
    for own in memory:
        own[_LATELY] *= 1 - _SHORT_RATE
        own[_FOR_LONG] *= 1 - _LONG_RATE
        own[_HURRIED] *= 1 - _LONG_RATE
        own[_COUNT] += _SHORT_RATE * (newcomers - own[_COUNT])
        own[_SHORT_TIME] += _SHORT_RATE * (1 - own[_SHORT_TIME])
        own[_LONG_TIME] += _LONG_RATE * (1 - own[_LONG_TIME])
    for k in range(len(links)):
        for place in range(link_station.shape[1] if waited[k] == 0 else 0):
            own, reach = memory[link_station[k, place]], links[k, place, 0]
            own[_LATELY] += _SHORT_RATE * reach
            own[_FOR_LONG] += _LONG_RATE * reach
            own[_HURRIED] += _LONG_RATE * reach * (patience[k] < longest_delay)


@step
def describe_stations(
    network: PackedInstance, params: Any, sleep: Any, memory: Reals, seen: Singles, allowed: Bools
) -> None:
    site, last = network.site, len(params.depth_delay) - 1
    depths, notices, requested = sleep
    unit_w = _unit_w(site.static_w)
    for j in range(len(depths)):
        depth, deepest, own, past = depths[j], params.max_depth[j], seen[j], memory[j]
        idle_w = params.depth_w[0, j]
        own[0] = math.log(max(site.static_w[j], 1.0) / unit_w)
        own[1] = math.asinh((idle_w - params.depth_w[deepest, j]) / unit_w)
        own[2] = math.asinh((idle_w - params.depth_w[min(deepest, 1), j]) / unit_w)
        own[3] = math.asinh(params.depth_wake_w[deepest, j] / unit_w)
        own[4] = deepest == 0
        own[5] = notices[j] > params.depth_delay[depth]
        own[6] = requested[j]
        own[7] = math.log1p(params.depth_delay[last]) - 1
        own[8] = math.log1p(params.depth_sink[last])
        own[9] = math.log(0.1 + past[_LATELY] / past[_SHORT_TIME])
        own[10] = math.log(0.1 + past[_FOR_LONG] / past[_LONG_TIME])
        own[11] = 2 * math.log1p(3 * past[_HURRIED] / past[_LONG_TIME])
        own[12] = 2 * math.log((0.5 + past[_COUNT] / past[_SHORT_TIME]) / (0.5 + network.arrivals))
        own[13] = depth == 1

        is_waking = requested[j] or notices[j] < params.depth_delay[depth]
        allowed[j, READY] = True
        allowed[j, LIGHT] = not is_waking and depth <= 1 <= deepest and last > 1
        allowed[j, DEEP] = not is_waking and deepest == last
        allowed[j, SERVE] = depth == 0 and len(network.users.requests) > 0
