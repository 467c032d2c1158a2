"""Local search for the decision of least power, plus the prices of whoever it leaves unserved.

Within the search, stations are numbered among those that are ready to serve.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.jit import allocating, entry_over, inlined, step
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.network import packed
from lgsbf_env.network.decision import Decision, fill_links_that_fit, unchecked_decision
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.packed import PackedInstance, groups_of
from lgsbf_env.scheduler.forecast import (
    FEATURES,
    SERVICE,
    Forecast,
    Signals,
    forecast_w,
    new_forecast,
    signals_of,
)
from lgsbf_env.scheduler.predictor import AdmissionPredictor, Singles
from lgsbf_env.scheduler.resources import FEW_STATIONS, NOWHERE, Resources, resources_of, take_least

_SOURCES = (
    "scheduler.forecast",
    "scheduler.predictor",
    "scheduler.resources",
    "network.decision",
    "network.reach",
    *packed.SOURCES,
)
_WORTHWHILE_W = 1e-3
_SWAPPED_IN = 3  # the most promising sleeping stations, each tried in place of each awake one
_REFINED = 4  # the most promising moves of stations, whose fetches are then worked on
_LEAST_SNR = 0.5  # over the target; no file is fetched for users who hear less than this
_REFINED_IF_LARGE = 16  # for as long as none of them pays
_SETTLING_FOR = 0.9  # of the gain that another station may still have
_REMEMBERED = 256  # scores of plans; a power of two
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


class Prices(NamedTuple):
    """What a decision leaves to later intervals, in watts.

    With `left` [user] the chance of not being served, it is the sum of `left @ unserved_w`, of
    `active @ awake_w`, of `crowd_w` at `left.sum()`, and, over stations and units, of
    `weight * relu(base + active * woken + left @ load)`.
    """

    unserved_w: Annotated[Reals, 1]  # [user]
    awake_w: Annotated[Reals, 1]  # [station]
    crowd_w: Annotated[Reals, 1]  # [users left, from 0], interpolated
    load: Annotated[Reals, 3]  # [user, station, unit]
    base: Annotated[Reals, 2]  # [station, unit]
    woken: Annotated[Reals, 2]  # [station, unit]
    weight: Annotated[Reals, 2]  # [station, unit]


class Schedule(NamedTuple):
    """What the search writes. It may have room for more users and groups."""

    active: Annotated[Bools, 1]  # [station]
    fetches: Annotated[Bools, 2]  # [station, group]
    service: Annotated[NDArray[Any], 1, SERVICE]  # [user]
    features: Annotated[Singles, 2]  # [user, feature]: the forecast's
    power_w: Annotated[Reals, 1]  # one number: what the decision is expected to draw


class _Request(NamedTuple):
    network: PackedInstance
    predictor: AdmissionPredictor
    prices: Prices
    ready: Annotated[Bools, 1]
    schedule: Schedule


call_search, _unpack = calling(_Request)


class Found(NamedTuple):
    decision: Decision
    power_w: float  # expected
    chances: Reals  # [user]: of being served
    features: Singles  # [user, feature]: the forecast's
    full_w: Reals  # [user]: the scale of its forecast power; 0 if it is out of reach


class _Plan(NamedTuple):
    active: Bools  # [station]
    copies: Ints  # [group]: how many of its best awake `fetchers` fetch the file


class _Search(NamedTuple):
    resources: Resources
    signals: Signals
    predictor: AdmissionPredictor
    prices: Prices
    forecast: Forecast
    backhaul: Bools  # of the plan that was forecast last
    links: Bools
    units: Reals  # [station, unit]
    order: Ints  # the groups, the most urgent first
    due: Bools  # [group]: whether one of its users is
    tried: _Plan
    known_plans: NDArray[np.uint64]  # the hashes of those that were scored lately
    known_scores_w: Reals


def cheapest(
    instance: InstanceValue,
    predictor: AdmissionPredictor,
    prices: Prices,
    ready: Bools | None = None,
) -> Found:
    """`ready` [station] are those that may serve; by default all."""
    if not instance.users:
        raise InputError("nobody is waiting, so there is nothing to plan; check instance.users")
    ready = np.ones(instance.stations, bool) if ready is None else np.array(ready)
    active = np.zeros(instance.stations, bool)
    backhaul = np.zeros((instance.stations, instance.groups), bool)
    service, power_w = np.zeros(instance.users, SERVICE), np.zeros(1)
    features = np.zeros((instance.users, FEATURES), np.float32)
    schedule = active, backhaul, service, features, power_w
    priced = tuple(np.ascontiguousarray(each, float) for each in prices)
    asked: Any = packed.network_of(instance), predictor[:], priced, ready, schedule
    _run_search(search_schedule.address, asked)
    decision = unchecked_decision(active, backhaul)
    return Found(decision, power_w.item(), service["chance"], features, service["full_w"])


@entry_over(*_SOURCES, release_gil=True)
def _run_search(address: Address, asked: _Request) -> None:
    call_search(address, asked)


@step
def _power_w(search: _Search, plan: _Plan) -> float:
    active, copies = plan
    resources, backhaul, links = search.resources, search.backhaul, search.links
    for m in range(len(copies)):
        left = copies[m]
        for j in resources.fetchers[m]:
            backhaul[j, m] = left > 0 and active[j] and not resources.cached[j, m]
            links[j, m] = active[j] and (backhaul[j, m] or resources.cached[j, m])
            left -= backhaul[j, m]
    if resources.limited:
        fill_links_that_fit(
            active,
            backhaul,
            resources.cached,
            resources.rate_bps,
            resources.capacity_bps,
            resources.group_gain,
            resources.most_stations,
            links,
        )
    power_w = forecast_w(search.signals, search.predictor, active, links, search.forecast)
    for j in range(len(active)):
        if active[j]:
            power_w += resources.station_cost_w[j]
            for m in range(len(copies)):
                power_w += links[j, m] * resources.fetch_cost_w[j, m]
    return power_w


@step
def _later_w(search: _Search, active: Bools) -> float:
    """The `Prices` of the latest forecast."""
    prices, forecast, units = search.prices, search.forecast, search.units
    stations, width = units.shape
    total_w = crowd = 0.0
    for station in range(stations):
        for unit in range(width):
            units[station, unit] = prices.base[station, unit]
    for j, station in enumerate(search.resources.stations):
        total_w += active[j] * prices.awake_w[station]
        for unit in range(width):
            units[station, unit] += active[j] * prices.woken[station, unit]
    users = len(forecast.service)
    every_unit = units.reshape(units.size)
    loads = prices.load.reshape(len(prices.load), units.size)
    for k in range(users):
        left = 1.0 - forecast.service[k].chance
        crowd += left
        total_w += left * prices.unserved_w[k]
        for unit in range(len(every_unit)):
            every_unit[unit] += left * loads[k, unit]
    for j in range(stations):
        for unit in range(width):
            total_w += prices.weight[j, unit] * max(units[j, unit], 0.0)
    whole = min(int(crowd), users - 1)
    below_w, above_w = prices.crowd_w[whole], prices.crowd_w[whole + 1]
    return total_w + below_w + (crowd - whole) * (above_w - below_w)


@step
def _score_w(search: _Search, plan: _Plan) -> float:
    """Power plus prices. The search often comes back to a plan, so recent scores are kept."""
    key = _hash_of(plan)
    slot = np.int64(key >> np.uint64(32)) & (_REMEMBERED - 1)
    if search.known_plans[slot] != key:
        power_w = _power_w(search, plan)
        search.known_plans[slot] = key
        search.known_scores_w[slot] = power_w + _later_w(search, plan.active)
    return search.known_scores_w[slot]


@step
def _hash_of(plan: _Plan) -> np.uint64:
    key = _HASH_FACTOR
    for is_active in plan.active:
        key = _mixed(key, is_active)
    for copies in plan.copies:
        key = _mixed(key, copies)
    return key


@inlined
def _mixed(key: np.uint64, value: int) -> np.uint64:
    return ((key ^ (key >> np.uint64(32))) + np.uint64(value)) * _HASH_FACTOR


@step
def _useful_copies(resources: Resources, active: Bools, m: int) -> int:
    """How many awake stations could fetch the file; but none if they would not be heard."""
    count = 0
    snr = 0.0
    for j in range(len(active)):
        count += active[j] and not resources.cached[j, m]
        snr += active[j] * resources.snr[m, j]
    return count if snr > _LEAST_SNR else 0


@step
def _refine(search: _Search, plan: _Plan, score_w: float, before: _Plan) -> float:
    """Add or take away copies of each file that is near a move, for as long as that pays."""
    active, copies = plan
    for m in search.order:
        is_touched = False
        for j in range(len(active)):
            is_touched |= active[j] != before.active[j] and search.resources.near[j, m]
        if not is_touched:
            continue
        most = _useful_copies(search.resources, active, m)
        at_first = copies[m]
        for change in (1, -1):
            while 0 <= copies[m] + change <= most and (change > 0 or copies[m] <= at_first):
                copies[m] += change
                tried_w = _score_w(search, plan)
                if tried_w > score_w - _WORTHWHILE_W:
                    copies[m] -= change
                    break
                score_w = tried_w
    return score_w


@step
def _try(search: _Search, plan: _Plan, woken: int, slept: int) -> float:
    """The score of a move, whose plan is left in `search.tried`.

    Files that are due are fetched if they are in reach, and none that is out of reach.
    """
    active, copies = search.tried
    for j in range(len(active)):
        active[j] = j == woken or (plan.active[j] and j != slept)
    for m in range(len(copies)):
        wanted = max(plan.copies[m], int(search.due[m]))
        copies[m] = min(wanted, _useful_copies(search.resources, active, m))
    return _score_w(search, search.tried)


@step
def _copy(source: _Plan, target: _Plan) -> None:
    for j in range(len(source.active)):
        target.active[j] = source.active[j]
    for m in range(len(source.copies)):
        target.copies[m] = source.copies[m]


@step
def _least(values: Reals) -> float:
    least = math.inf
    for value in values:
        least = min(least, value)
    return least


@step
def _score_moves(search: _Search, plan: _Plan, scores_w: Reals, waking_w: Reals) -> None:
    """Score each move into `scores_w` [station woken, station put to sleep].

    The last index of each axis stands for no station. A move that is not tried scores infinity.
    """
    active, resources = plan.active, search.resources
    stations = len(active)
    scores_w.fill(math.inf)
    for j in range(stations):
        woken, slept = (stations, j) if active[j] else (j, stations)
        scores_w[woken, slept] = _try(search, plan, woken, slept)
        waking_w[j] = scores_w[j, stations]
    for _ in range(_SWAPPED_IN):
        woken = take_least(waking_w)
        for slept in range(stations):
            if active[slept] and woken != NOWHERE and resources.neighbours[woken, slept]:
                scores_w[woken, slept] = _try(search, plan, woken, slept)


@step
def _grow(search: _Search, plan: _Plan, rises_w: Reals) -> float:
    """Wake stations for as long as that pays at once. Returns the score, or infinity if none does.

    A station gains less once others are awake, so only the most promising one is scored again.
    """
    stations = len(plan.active)
    first_w = score_w = _score_w(search, plan)
    rises_w.fill(-math.inf)
    while _least(rises_w) < math.inf:
        woken = take_least(rises_w)
        tried_w = _try(search, plan, woken, stations)
        if tried_w > score_w - _WORTHWHILE_W:
            continue
        if tried_w - score_w > _SETTLING_FOR * _least(rises_w):
            rises_w[woken] = tried_w - score_w
            continue
        score_w = _refine(search, search.tried, tried_w, plan)
        _copy(search.tried, plan)
    return score_w if score_w < first_w else math.inf


@allocating
def _asleep(stations: int, groups: int) -> _Plan:
    return _Plan(np.zeros(stations, np.bool_), np.zeros(groups, np.int64))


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
        order[place] = take_least(soonest)
    return order, due


@routine(*_SOURCES, announced_as="the queue's search")
def search_schedule(address: Address) -> int:
    """From everything asleep, wake, sleep or swap one station at a time.

    The first step is taken even uphill, as one station may not pay where two do.
    """
    given, predictor, prices, ready, schedule = _unpack(address)
    active, fetches, service, features, power_w = schedule
    stations = 0
    for is_ready in ready:
        stations += is_ready
    is_large = stations > FEW_STATIONS
    by_group = groups_of(given.site, given.users.requests)
    groups = len(by_group.sinr)
    signals = signals_of(given, by_group, ready, stations)
    resources = resources_of(given, by_group, signals, ready)
    forecast = new_forecast(signals, groups, predictor, service[: len(signals.group)], features)
    backhaul, links = np.zeros((stations, groups), np.bool_), np.zeros((stations, groups), np.bool_)
    units = np.zeros(prices.base.shape)
    order, due = _by_urgency(signals, groups)
    asleep, plan = _asleep(stations, groups), _asleep(stations, groups)
    best, tried = _asleep(stations, groups), _asleep(stations, groups)
    scratch = forecast, backhaul, links, units, order, due, tried
    known = np.zeros(_REMEMBERED, np.uint64), np.empty(_REMEMBERED)
    search = _Search(resources, signals, predictor, prices, *scratch, *known)
    moves_w, waking_w = np.empty((stations + 1, stations + 1)), np.empty(stations)
    best_w = _grow(search, plan, waking_w) if is_large else math.inf
    while True:
        _score_moves(search, plan, moves_w, waking_w)
        before_w = best_w
        for rank in range(_REFINED_IF_LARGE if is_large else _REFINED):
            move = take_least(moves_w.reshape(moves_w.size))
            if move == NOWHERE or (rank >= _REFINED and best_w < before_w):
                break
            tried_w = _try(search, plan, move // (stations + 1), move % (stations + 1))
            score_w = _refine(search, tried, tried_w, plan)
            if score_w < best_w - _WORTHWHILE_W:
                _copy(tried, best)
                best_w = score_w
        if best_w < before_w:
            _copy(best, plan)
            continue
        best_w = _refine(search, plan, best_w, asleep)
        if best_w == before_w or not is_large:
            break
    if _score_w(search, asleep) <= best_w:
        plan = asleep
    power_w[0] = _power_w(search, plan)
    active.fill(False)
    fetches.fill(False)
    for j, station in enumerate(resources.stations):
        active[station] = plan.active[j]
        for m in range(groups):
            fetches[station, m] = links[j, m] and not resources.cached[j, m]
    return DONE
