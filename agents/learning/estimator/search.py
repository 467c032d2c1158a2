"""Local search on the estimate: stations sleep, wake and swap, and then the fetches are polished.

A move changes the plan in place, settles the users near it, and is then kept or taken back.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.learning.estimator.balance import settle
from agents.learning.estimator.features import appraise
from agents.learning.estimator.fetches import (
    OFFERS,
    WORTHWHILE_W,
    change,
    enlist,
    is_fetched,
    offer,
    provide,
    relink,
    saving_w,
)
from agents.learning.estimator.layout import NEAR, NOBODY, Network, Records
from lgsbf_env._internal import merged, step
from lgsbf_env.arrays import Bools, Reals

# Of settling. These and the counts below are numpy's, for the reason that NOBODY is.
_COLD_ROUNDS, _ROUNDS, _GLANCE = np.array([6, 2, 1])
# Stations that are given a user's file before the needless ones are taken away.
_AT_FIRST, _AFTER_A_SLEEP, _AFTER_A_WAKING, _IN_NEED = np.array([3, 2, 1, 7])
_RELINKED_PLACES = 4  # a user reconsiders its fetches if one of so many best stations changes
_HOPELESS_DROPS = 0.4  # a move that loses as much as so many drops is not worth relinking
_NEEDY_RISK = 0.2
_DOUBT_W = 1.0  # a change that the prices put further from paying is not tried


class Kept(NamedTuple):
    """The plan as it was before the present move."""

    beams: Records
    air: Records
    loads: Records
    holds: Bools


@step
def _copy(network: Network, source: Kept, target: Kept) -> None:
    """End a move: copy all that it may have changed, and empty the region."""
    for place in range(network.room.region_size):
        k = network.region[place]
        network.users[k].listed = False
        target.beams[k] = source.beams[k]
        m = network.users[k].group
        for j in range(len(source.loads)):
            target.holds[m, j] = source.holds[m, j]
    network.room.region_size = 0
    for k in range(len(source.air)):
        target.air[k] = source.air[k]
    for j in range(len(source.loads)):
        target.loads[j] = source.loads[j]


@step
def _enlist_rivals(network: Network) -> None:
    for place in range(network.room.region_size):
        user = network.users[network.region[place]]
        for rival in range(user.rival_count):
            enlist(network, user.rivals[rival])


@step
def _gain_w(network: Network, kept: Kept, rounds: int) -> float:
    """What the present move saves, once the region has settled."""
    settle(network, rounds)
    gain_w = 0.0
    for place in range(network.room.region_size):
        k = network.region[place]
        gain_w += kept.beams[k].cost_w - appraise(network, k)
    for j in range(len(network.loads)):
        before, now, cost_w = kept.loads[j], network.loads[j], network.stations[j].cost_w
        gain_w += before.awake * (cost_w + before.fetches_w) - now.awake * (cost_w + now.fetches_w)
    return gain_w


@step
def _conclude(network: Network, kept: Kept, keep: bool | np.bool_) -> bool:
    tried = Kept(network.beams, network.air, network.loads, network.holds)
    if keep:
        _enlist_rivals(network)
        _gain_w(network, kept, _ROUNDS)
        _copy(network, tried, kept)
    else:
        _copy(network, kept, tried)
    return bool(keep)


@step
def _place_among_awake(network: Network, k: int, one: int, other: int) -> int:
    """How many awake stations user k hears better than both of these. NEAR if neither is near."""
    user = network.users[k]
    better = 0
    for slot in range(user.near_count):
        if user.near[slot] == one or user.near[slot] == other:
            return better
        better += network.loads[user.near[slot]].awake
    return NEAR


@step
def _switch(network: Network, kept: Kept, slept: int, woken: int) -> float:
    """Begin a move of stations, of which one may be NOBODY. Returns its gain."""
    if slept != NOBODY:
        network.loads[slept].awake = False
    if woken != NOBODY:
        network.loads[woken].awake = True
    limited = network.room.most_stations < len(network.stations)
    for k in range(len(network.users)):
        if limited or _place_among_awake(network, k, slept, woken) < NEAR:
            enlist(network, k)
            m = network.users[k].group
            if slept != NOBODY and network.holds[m, slept] and not network.links[m, slept].cached:
                provide(network, k, _AFTER_A_SLEEP)
            elif _place_among_awake(network, k, woken, woken) == 0:
                provide(network, k, _AFTER_A_WAKING)
    gain_w = _gain_w(network, kept, _GLANCE)
    if gain_w < -_HOPELESS_DROPS * network.room.drop_w:
        return gain_w
    for place in range(network.room.region_size):
        k = network.region[place]
        if _place_among_awake(network, k, slept, woken) < _RELINKED_PLACES:
            relink(network, k)
    return _gain_w(network, kept, _ROUNDS)


@merged
def _sleep_greedily(network: Network, kept: Kept, hope_w: Reals) -> None:
    """The best sleep first. One sleep seldom helps another, so an old gain bounds the new one."""
    while True:
        best, next_w = 0, WORTHWHILE_W
        for j in range(1, len(hope_w)):
            next_w = max(next_w, min(hope_w[j], hope_w[best]))
            best = j if hope_w[j] > hope_w[best] else best
        if not hope_w[best] > WORTHWHILE_W:
            return
        hope_w[best] = _switch(network, kept, best, NOBODY)
        if _conclude(network, kept, hope_w[best] >= next_w):
            hope_w[best] = 0.0


@merged
def _try_waking(network: Network, kept: Kept, j: int) -> None:
    """In place of its closest awake partner, or else beside it."""
    station = network.stations[j]
    partner = NOBODY
    for place in range(station.partner_count - 1, -1, -1):
        if network.loads[station.partners[place]].awake:
            partner = station.partners[place]
    for slept in (partner, NOBODY):
        if _conclude(network, kept, _switch(network, kept, slept, j) > WORTHWHILE_W):
            return


@step
def _try_change(network: Network, kept: Kept, k: int, stopped: int, started: int) -> None:
    if stopped != started and saving_w(network, k, stopped, started) > -_DOUBT_W:
        change(network, k, stopped, started)
        _enlist_rivals(network)
        _conclude(network, kept, _gain_w(network, kept, _ROUNDS) > WORTHWHILE_W)


@merged
def _polish(network: Network, kept: Kept, k: int) -> None:
    """Judge the fetches near user k by their effect on its rivals too, and not by a price."""
    user = network.users[k]
    if network.beams[k].risk > _NEEDY_RISK:
        # Where one more station is too little, it pays only together with others.
        provide(network, k, _IN_NEED)
        if network.room.region_size:
            _enlist_rivals(network)
            settle(network, _COLD_ROUNDS)
            relink(network, k)
            _conclude(network, kept, _gain_w(network, kept, _ROUNDS) > WORTHWHILE_W)
    for slot in range(user.near_count - 1, -1, -1):
        for skipped in range(-1, OFFERS - 1):
            if is_fetched(network, user.group, user.near[slot]):
                started = offer(network, k, skipped) if skipped >= 0 else NOBODY
                _try_change(network, kept, k, user.near[slot], started)
    for skipped in range(OFFERS - 1, -1, -1):
        _try_change(network, kept, k, NOBODY, offer(network, k, skipped))


@merged
def settle_all(network: Network) -> None:
    for k in range(len(network.users)):
        enlist(network, k)
    settle(network, _COLD_ROUNDS)


@merged
def search(network: Network) -> None:
    """Leave the cheapest plan that is found in `loads` and `holds`."""
    users, stations = len(network.users), len(network.stations)
    kept = Kept(
        network.beams.copy(), network.air.copy(), network.loads.copy(), network.holds.copy()
    )
    for count in range(_AT_FIRST):  # where backhaul is scarce, all get one before any gets two
        for k in range(users):
            provide(network, k, count + 1)
    settle_all(network)
    for _ in range(_ROUNDS):
        for k in range(users):
            relink(network, k)
        settle(network, _ROUNDS)
    _conclude(network, kept, np.True_)

    _sleep_greedily(network, kept, np.full(stations, math.inf))
    for turn in range(1 + network.room.swaps):
        for j in range(stations):
            if turn and not network.loads[j].awake:
                _try_waking(network, kept, j)
        for k in range(users):
            _polish(network, kept, k)
