"""Local search on the estimate: stations sleep and wake, and the fetches are polished."""

import math

import numpy as np

from agents.learning.estimator.fetches import (
    OFFERS,
    WORTHWHILE_W,
    add_to_region,
    change,
    forget_burdens,
    is_fetched,
    offer,
    provide,
    relink,
    saving_w,
)
from agents.learning.estimator.layout import NEAR, NOBODY, SearchState
from agents.learning.estimator.moves import (
    COLD_ROUNDS,
    QUICK_ROUNDS,
    ROUNDS,
    Snapshot,
    add_interferers_to_region,
    conclude,
    copy_all,
    copy_of,
    cost_of,
    gain_of,
    go_back,
    refresh,
)
from lgsbf_env._internal import lean, merged

# Stations that are given a user's file before the needless ones are taken away.
# They are numpy integers, as numba would compile again for each literal.
_AT_FIRST, _AFTER_A_SLEEP, _AFTER_A_WAKING, _IN_NEED = np.array([3, 2, 1, 7])
_RELINKED_PLACES = 4  # a user reconsiders its fetches if one of so many best stations changes
_NEEDY_RISK = 0.2
_DOUBT_W = 1.0  # a change that the prices put further from paying is not tried


@lean.step
def _place_among_awake(state: SearchState, k: int, j: int) -> int:
    """How many awake stations user k hears better than station j. NEAR if that is not near."""
    user = state.users[k]
    better = 0
    for slot in range(user.near_count):
        if user.near[slot] == j:
            return better
        better += state.loads[user.near[slot]].awake
    return NEAR


@lean.step
def _switch(state: SearchState, kept: Snapshot, j: int) -> float:
    """Begin a move that wakes station j, or puts it to sleep. Returns its gain."""
    state.loads[j].awake = woken = not state.loads[j].awake
    limited = state.workspace.most_stations < len(state.stations)
    for k in range(len(state.users)):
        place = _place_among_awake(state, k, j)
        if limited or place < NEAR:
            add_to_region(state, k)
            m = state.users[k].group
            if woken and place == 0:
                provide(state, k, _AFTER_A_WAKING)
            elif not woken and state.holds[m, j] and not state.links[m, j].cached:
                provide(state, k, _AFTER_A_SLEEP)
    gain_w = gain_of(state, kept, QUICK_ROUNDS)
    if not woken and gain_w < -state.workspace.hopeless_w:
        return gain_w
    for place in range(state.workspace.region_size):
        k = state.region[place]
        if _place_among_awake(state, k, j) < _RELINKED_PLACES:
            relink(state, k)
    return gain_of(state, kept, ROUNDS)


@lean.step
def _sleep_greedily(state: SearchState, kept: Snapshot, spared: int) -> None:
    """Put stations other than `spared` to sleep, the largest saving first.

    One sleep seldom helps another, so a station's earlier saving serves as a bound on its next.
    """
    loads, stations = state.loads, state.stations
    for j in range(len(stations)):
        stations[j].most_saving_w = math.inf if loads[j].awake and j != spared else 0.0
    while True:
        best, next_w = 0, WORTHWHILE_W
        for j in range(1, len(stations)):
            next_w = max(next_w, min(stations[j].most_saving_w, stations[best].most_saving_w))
            best = j if stations[j].most_saving_w > stations[best].most_saving_w else best
        if not stations[best].most_saving_w > WORTHWHILE_W:
            return
        gain_w = _switch(state, kept, best)
        stations[best].most_saving_w = 0.0 if conclude(state, kept, gain_w >= next_w) else gain_w


@lean.step
def _try_waking(state: SearchState, kept: Snapshot, before: Snapshot, j: int) -> bool:
    """Wake station j, and let others sleep in its place. If that pays, keep it and return True."""
    copy_all(state, kept, before)
    _switch(state, kept, j)
    conclude(state, kept, np.True_)
    _sleep_greedily(state, kept, j)
    if cost_of(state, kept) < cost_of(state, before) - WORTHWHILE_W:
        return True
    go_back(state, kept, before)
    return False


@lean.step
def _try_change(state: SearchState, kept: Snapshot, k: int, stopped: int, started: int) -> None:
    forget_burdens(state, k)
    if stopped != started and saving_w(state, k, stopped, started) > -_DOUBT_W:
        change(state, k, stopped, started)
        add_interferers_to_region(state)
        conclude(state, kept, gain_of(state, kept, ROUNDS) > WORTHWHILE_W)


@lean.step
def _add_links_if_at_risk(state: SearchState, kept: Snapshot, k: int) -> None:
    """Try several more stations at once for a user who is likely to be dropped.

    One more station alone may be too little to pay for its fetch.
    """
    if state.beams[k].risk > _NEEDY_RISK:
        provide(state, k, _IN_NEED)
        if state.workspace.region_size:
            add_interferers_to_region(state)
            refresh(state, COLD_ROUNDS)
            relink(state, k)
            conclude(state, kept, gain_of(state, kept, ROUNDS) > WORTHWHILE_W)


@merged
def _polish(state: SearchState, kept: Snapshot, k: int) -> None:
    """Try changes of user k's fetches, recomputing the interferers' costs for each."""
    user = state.users[k]
    _add_links_if_at_risk(state, kept, k)
    for slot in range(user.near_count - 1, -1, -1):
        for skipped in range(-1, OFFERS - 1):
            if is_fetched(state, user.group, user.near[slot]):
                started = offer(state, k, skipped) if skipped >= 0 else NOBODY
                _try_change(state, kept, k, user.near[slot], started)
    for skipped in range(OFFERS - 1, -1, -1):
        _try_change(state, kept, k, NOBODY, offer(state, k, skipped))


@lean.step
def _polish_all(state: SearchState, kept: Snapshot) -> None:
    for k in range(len(state.users)):
        _polish(state, kept, k)


@lean.step
def settle_all(state: SearchState) -> None:
    for k in range(len(state.users)):
        add_to_region(state, k)
    refresh(state, COLD_ROUNDS)


@merged
def search(state: SearchState) -> None:
    """Leave the cheapest plan that is found in `loads` and `holds`."""
    users, stations = len(state.users), len(state.stations)
    kept, before = copy_of(state), copy_of(state)
    for count in range(_AT_FIRST):  # where backhaul is scarce, all get one before any gets two
        for k in range(users):
            provide(state, k, count + 1)
    settle_all(state)
    for _ in range(ROUNDS):
        for k in range(users):
            relink(state, k)
        refresh(state, ROUNDS)
    conclude(state, kept, np.True_)

    for k in range(users):
        _add_links_if_at_risk(state, kept, k)
    _sleep_greedily(state, kept, NOBODY)
    _polish_all(state, kept)
    for _ in range(state.workspace.waking_turns):
        changed = False
        for j in range(stations):
            if not state.loads[j].awake:
                changed |= _try_waking(state, kept, before, j)
        if not changed:
            return
        _polish_all(state, kept)
