"""Local search for the decision of least power, plus the prices of whoever it leaves unserved."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.learning.waiting.forecast import (
    Forecast,
    Judge,
    Signals,
    Singles,
    forecast_w,
    new_forecast,
)
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import (
    allocating,
    entry_over,
    fill_links_that_fit,
    reach,
    slow_to_compile,
    step,
)
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.toolkit import capacity_can_bind

_WORTHWHILE_W = 1e-3
_SWAPPED_IN = 3  # the most promising sleeping stations, each tried in place of each awake one
_REFINED = 4  # the most promising moves of stations, whose fetches are then worked on
_LEAST_SNR = 0.5  # over the target; no file is fetched for users who hear less than this
_NOWHERE = -1


class Prices(NamedTuple):
    """What a decision leaves to later intervals, in watts.

    With `left` [user] the chance of not being served, it is the sum of `left @ unserved_w`, of
    `active @ awake_w`, of `crowd_w` at `left.sum()`, and, over stations and units, of
    `weight * relu(base + active * woken + left @ load)`.
    """

    unserved_w: Reals  # [user]
    awake_w: Reals  # [station]
    crowd_w: Reals  # [users left, from 0], interpolated
    load: Reals  # [user, station, unit]
    base: Reals  # [station, unit]
    woken: Reals  # [station, unit]
    weight: Reals  # [station, unit]

    @classmethod
    def additive(cls, unserved_w: Reals, awake_w: Reals, crowd_w: Reals) -> "Prices":
        load = np.zeros((len(unserved_w), len(awake_w), 0))
        return cls(unserved_w, awake_w, crowd_w, load, *np.zeros((3, len(awake_w), 0)))


class Found(NamedTuple):
    decision: Decision
    power_w: float  # expected
    chances: Reals  # [user]: of being served
    features: Singles  # [user, feature]: the forecast's
    full_w: Reals  # [user]: the scale of its forecast power; 0 if it is out of reach


class _Network(NamedTuple):
    station_cost_w: Reals
    fetch_cost_w: Reals
    cached: Bools
    fetchers: Ints  # [group, rank]: the stations, the best for its most urgent users first
    snr: Reals  # [group, station]: of the user who hears it best
    limited: bool  # whether the next four can take a link away
    rate_bps: Reals
    capacity_bps: Reals
    group_gain: Reals
    most_stations: int


class _Plan(NamedTuple):
    active: Bools  # [station]
    copies: Ints  # [group]: how many of its best awake `fetchers` fetch the file


class _Search(NamedTuple):
    network: _Network
    signals: Signals
    judge: Judge
    prices: Prices
    forecast: Forecast
    backhaul: Bools  # of the plan that was judged last
    links: Bools
    units: Reals  # [station, unit]


def cheapest(instance: Instance, judge: Judge, prices: Prices) -> Found:
    if not instance.users:
        raise InputError("nobody is waiting, so there is nothing to plan; check instance.users")
    signals = Signals.of(instance)
    member = instance.group == np.arange(instance.groups)[:, None]
    liking = member @ (reach.nearness(signals.snr) / (1 + signals.patience[:, None]) ** 2)
    most_stations = instance.max_stations_per_group or instance.stations
    network = _Network(
        instance.station_cost_w,
        instance.fetch_cost_w,
        instance.cached,
        np.argsort(-liking, axis=1, kind="stable"),
        (member[..., None] * signals.snr).max(1),
        most_stations < instance.stations or capacity_can_bind(instance),
        instance.rate_bps,
        instance.backhaul_capacity_bps,
        instance.group_gain,
        most_stations,
    )
    forecast = new_forecast(signals, instance.groups, judge)
    active, links = np.zeros(instance.stations, bool), np.zeros_like(instance.cached)
    power_w = _descend(network, signals, judge, prices, forecast, active, links)
    decision = Decision(active, links & ~instance.cached)
    service = forecast.service
    return Found(decision, power_w, service["chance"], forecast.features, service["full_w"])


@allocating
def _power_w(search: _Search, plan: _Plan) -> float:
    active, copies = plan
    network, backhaul, links = search.network, search.backhaul, search.links
    for m in range(len(copies)):
        left = copies[m]
        for j in network.fetchers[m]:
            backhaul[j, m] = left > 0 and active[j] and not network.cached[j, m]
            links[j, m] = active[j] and (backhaul[j, m] or network.cached[j, m])
            left -= backhaul[j, m]
    if network.limited:
        fill_links_that_fit(
            active,
            backhaul,
            network.cached,
            network.rate_bps,
            network.capacity_bps,
            network.group_gain,
            network.most_stations,
            links,
        )
    power_w = forecast_w(search.signals, search.judge, active, links, search.forecast)
    for j in range(len(active)):
        if active[j]:
            power_w += network.station_cost_w[j]
            for m in range(len(copies)):
                power_w += links[j, m] * network.fetch_cost_w[j, m]
    return power_w


@step
def _later_w(prices: Prices, active: Bools, forecast: Forecast, units: Reals) -> float:
    stations, width = units.shape
    total_w = crowd = 0.0
    for j in range(stations):
        total_w += active[j] * prices.awake_w[j]
        for unit in range(width):
            units[j, unit] = prices.base[j, unit] + active[j] * prices.woken[j, unit]
    every_unit = units.reshape(units.size)
    loads = prices.load.reshape(len(prices.load), units.size)
    for k in range(len(loads)):
        left = 1.0 - forecast.service[k].chance
        crowd += left
        total_w += left * prices.unserved_w[k]
        for unit in range(len(every_unit)):
            every_unit[unit] += left * loads[k, unit]
    for j in range(stations):
        for unit in range(width):
            total_w += prices.weight[j, unit] * max(units[j, unit], 0.0)
    whole = min(int(crowd), len(loads) - 1)
    below_w, above_w = prices.crowd_w[whole], prices.crowd_w[whole + 1]
    return total_w + below_w + (crowd - whole) * (above_w - below_w)


@allocating
def _score_w(search: _Search, plan: _Plan) -> float:
    power_w = _power_w(search, plan)
    return power_w + _later_w(search.prices, plan.active, search.forecast, search.units)


@step
def _useful_copies(network: _Network, active: Bools, m: int) -> int:
    """How many awake stations could fetch the file; but none if they would not be heard."""
    count = 0
    snr = 0.0
    for j in range(len(active)):
        count += active[j] and not network.cached[j, m]
        snr += active[j] * network.snr[m, j]
    return count if snr > _LEAST_SNR else 0


@allocating
def _refine(search: _Search, plan: _Plan, score_w: float, order: Ints) -> float:
    """Add or take away copies of each file in turn, for as long as that pays."""
    active, copies = plan
    for m in order:
        most = _useful_copies(search.network, active, m)
        before = copies[m]
        for change in (1, -1):
            while 0 <= copies[m] + change <= most and (change > 0 or copies[m] <= before):
                copies[m] += change
                tried_w = _score_w(search, plan)
                if tried_w > score_w - _WORTHWHILE_W:
                    copies[m] -= change
                    break
                score_w = tried_w
    return score_w


@allocating
def _moved(search: _Search, plan: _Plan, woken: int, slept: int, due: Bools) -> _Plan:
    """Files that are due are fetched if they are in reach, and none that is out of reach."""
    active, copies = plan.active.copy(), plan.copies.copy()
    for j in range(len(active)):
        active[j] = j == woken or (active[j] and j != slept)
    for m in range(len(copies)):
        copies[m] = min(max(copies[m], due[m]), _useful_copies(search.network, active, m))
    return _Plan(active, copies)


@step
def _take_least(values: Reals) -> int:
    """Its index, or `_NOWHERE` if none is finite. It becomes infinite."""
    best, least = _NOWHERE, math.inf
    for index in range(len(values)):
        if values[index] < least:
            best, least = index, values[index]
    if best != _NOWHERE:
        values[best] = math.inf
    return best


@allocating
def _judge_moves(search: _Search, plan: _Plan, due: Bools) -> Reals:
    """[woken, slept], flattened; the last of each axis is no station. Infinite if not tried."""
    active = plan.active
    stations = len(active)
    scores_w = np.full((stations + 1, stations + 1), math.inf)
    waking_w = np.full(stations, math.inf)
    for j in range(stations):
        woken = stations if active[j] else j
        slept = j if active[j] else stations
        scores_w[woken, slept] = _score_w(search, _moved(search, plan, woken, slept, due))
        waking_w[j] = scores_w[j, stations]
    for _ in range(_SWAPPED_IN):
        woken = _take_least(waking_w)
        for slept in range(stations):
            if active[slept] and woken != _NOWHERE:
                scores_w[woken, slept] = _score_w(search, _moved(search, plan, woken, slept, due))
    return scores_w.reshape(scores_w.size)


@allocating
def _by_urgency(signals: Signals, groups: int) -> tuple[Ints, Bools]:
    """The groups, the most urgent first; and [group] whether it has a user who is due."""
    soonest = np.full(groups, math.inf)
    due = np.zeros(groups, np.bool_)
    for k, m in enumerate(signals.group):
        soonest[m] = min(soonest[m], signals.patience[k])
        due[m] = soonest[m] == 0
    order = np.zeros(groups, np.int64)
    for place in range(groups):
        order[place] = _take_least(soonest)
    return order, due


@slow_to_compile("the queue's search")
@entry_over(Path(__file__).with_name("forecast"), "network.decision")
def _descend(
    network: _Network,
    signals: Signals,
    judge: Judge,
    prices: Prices,
    forecast: Forecast,
    active: Bools,
    links: Bools,
) -> float:
    """From everything asleep, wake, sleep or swap one station at a time.

    The first step is taken even uphill, as one station may not pay where two do.
    """
    stations, groups = network.cached.shape
    backhaul = np.zeros((stations, groups), np.bool_)
    units = np.zeros(prices.base.shape)
    search = _Search(network, signals, judge, prices, forecast, backhaul, links, units)
    order, due = _by_urgency(signals, groups)
    asleep = plan = best = _Plan(np.zeros(stations, np.bool_), np.zeros(groups, np.int64))
    best_w = math.inf
    while True:
        moves_w = _judge_moves(search, plan, due)
        before_w = best_w
        for _ in range(_REFINED):
            move = _take_least(moves_w)
            if move == _NOWHERE:
                break
            moved = _moved(search, plan, move // (stations + 1), move % (stations + 1), due)
            score_w = _refine(search, moved, _score_w(search, moved), order)
            if score_w < best_w - _WORTHWHILE_W:
                best, best_w = moved, score_w
        if best_w == before_w:
            break
        plan = best
    if _score_w(search, asleep) <= _refine(search, plan, best_w, order):
        plan = asleep
    for j in range(stations):
        active[j] = plan.active[j]
    return _power_w(search, plan)
