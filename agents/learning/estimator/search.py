"""Local search on the estimate: stations sleep and wake, and the fetches are polished."""

import math

import numpy as np

from agents.learning.estimator.fetches import (
    OFFERS,
    WORTHWHILE_W,
    change,
    enlist,
    forget_burdens,
    is_fetched,
    offer,
    provide,
    relink,
    saving_w,
)
from agents.learning.estimator.layout import NEAR, NOBODY, Network
from agents.learning.estimator.moves import (
    COLD_ROUNDS,
    GLANCE,
    ROUNDS,
    Kept,
    conclude,
    copy_all,
    copy_of,
    cost_of,
    enlist_rivals,
    gain_of,
    go_back,
    refresh,
)
from lgsbf_env._internal import lean, merged

# Stations that are given a user's file before the needless ones are taken away.
# The counts are numpy's, for the reason that NOBODY is.
_AT_FIRST, _AFTER_A_SLEEP, _AFTER_A_WAKING, _IN_NEED = np.array([3, 2, 1, 7])
_RELINKED_PLACES = 4  # a user reconsiders its fetches if one of so many best stations changes
_NEEDY_RISK = 0.2
_DOUBT_W = 1.0  # a change that the prices put further from paying is not tried


@lean.step
def _place_among_awake(network: Network, k: int, j: int) -> int:
    """How many awake stations user k hears better than station j. NEAR if that is not near."""
    user = network.users[k]
    better = 0
    for slot in range(user.near_count):
        if user.near[slot] == j:
            return better
        better += network.loads[user.near[slot]].awake
    return NEAR


@lean.step
def _switch(network: Network, kept: Kept, j: int) -> float:
    """Begin a move that wakes station j, or puts it to sleep. Returns its gain."""
    network.loads[j].awake = woken = not network.loads[j].awake
    limited = network.room.most_stations < len(network.stations)
    for k in range(len(network.users)):
        place = _place_among_awake(network, k, j)
        if limited or place < NEAR:
            enlist(network, k)
            m = network.users[k].group
            if woken and place == 0:
                provide(network, k, _AFTER_A_WAKING)
            elif not woken and network.holds[m, j] and not network.links[m, j].cached:
                provide(network, k, _AFTER_A_SLEEP)
    gain_w = gain_of(network, kept, GLANCE)
    if not woken and gain_w < -network.room.hopeless_w:
        return gain_w
    for place in range(network.room.region_size):
        k = network.region[place]
        if _place_among_awake(network, k, j) < _RELINKED_PLACES:
            relink(network, k)
    return gain_of(network, kept, ROUNDS)


@lean.step
def _sleep_greedily(network: Network, kept: Kept, spared: int) -> None:
    """The best sleep first. One sleep seldom helps another, so an old gain bounds the new one."""
    loads, stations = network.loads, network.stations
    for j in range(len(stations)):
        stations[j].hope_w = math.inf if loads[j].awake and j != spared else 0.0
    while True:
        best, next_w = 0, WORTHWHILE_W
        for j in range(1, len(stations)):
            next_w = max(next_w, min(stations[j].hope_w, stations[best].hope_w))
            best = j if stations[j].hope_w > stations[best].hope_w else best
        if not stations[best].hope_w > WORTHWHILE_W:
            return
        gain_w = _switch(network, kept, best)
        stations[best].hope_w = 0.0 if conclude(network, kept, gain_w >= next_w) else gain_w


@lean.step
def _try_waking(network: Network, kept: Kept, before: Kept, j: int) -> bool:
    """In place of as many others as can then sleep. Returns whether that paid."""
    copy_all(network, kept, before)
    _switch(network, kept, j)
    conclude(network, kept, np.True_)
    _sleep_greedily(network, kept, j)
    if cost_of(network, kept) < cost_of(network, before) - WORTHWHILE_W:
        return True
    go_back(network, kept, before)
    return False


@lean.step
def _try_change(network: Network, kept: Kept, k: int, stopped: int, started: int) -> None:
    forget_burdens(network, k)
    if stopped != started and saving_w(network, k, stopped, started) > -_DOUBT_W:
        change(network, k, stopped, started)
        enlist_rivals(network)
        conclude(network, kept, gain_of(network, kept, ROUNDS) > WORTHWHILE_W)


@lean.step
def _rescue(network: Network, kept: Kept, k: int) -> None:
    """Where one more station is too little, it pays only together with others."""
    if network.beams[k].risk > _NEEDY_RISK:
        provide(network, k, _IN_NEED)
        if network.room.region_size:
            enlist_rivals(network)
            refresh(network, COLD_ROUNDS)
            relink(network, k)
            conclude(network, kept, gain_of(network, kept, ROUNDS) > WORTHWHILE_W)


@merged
def _polish(network: Network, kept: Kept, k: int) -> None:
    """Judge the fetches near user k by their effect on its rivals too, and not by a price."""
    user = network.users[k]
    _rescue(network, kept, k)
    for slot in range(user.near_count - 1, -1, -1):
        for skipped in range(-1, OFFERS - 1):
            if is_fetched(network, user.group, user.near[slot]):
                started = offer(network, k, skipped) if skipped >= 0 else NOBODY
                _try_change(network, kept, k, user.near[slot], started)
    for skipped in range(OFFERS - 1, -1, -1):
        _try_change(network, kept, k, NOBODY, offer(network, k, skipped))


@lean.step
def _polish_all(network: Network, kept: Kept) -> None:
    for k in range(len(network.users)):
        _polish(network, kept, k)


@lean.step
def settle_all(network: Network) -> None:
    for k in range(len(network.users)):
        enlist(network, k)
    refresh(network, COLD_ROUNDS)


@merged
def search(network: Network) -> None:
    """Leave the cheapest plan that is found in `loads` and `holds`."""
    users, stations = len(network.users), len(network.stations)
    kept, before = copy_of(network), copy_of(network)
    for count in range(_AT_FIRST):  # where backhaul is scarce, all get one before any gets two
        for k in range(users):
            provide(network, k, count + 1)
    settle_all(network)
    for _ in range(ROUNDS):
        for k in range(users):
            relink(network, k)
        refresh(network, ROUNDS)
    conclude(network, kept, np.True_)

    for k in range(users):
        _rescue(network, kept, k)
    _sleep_greedily(network, kept, NOBODY)
    _polish_all(network, kept)
    for _ in range(network.room.waking_turns):
        changed = False
        for j in range(stations):
            if not network.loads[j].awake:
                changed |= _try_waking(network, kept, before, j)
        if not changed:
            return
        _polish_all(network, kept)
