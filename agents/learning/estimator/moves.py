"""Evaluate a move of the search, which changes the plan in place, and then keep or undo it."""

from typing import NamedTuple

import numpy as np

from agents.learning.estimator.balance import settle
from agents.learning.estimator.cost_model import expected_cost_w, update_message
from agents.learning.estimator.fetches import add_to_region
from agents.learning.estimator.layout import Records, SearchState
from lgsbf_env._internal import lean
from lgsbf_env.arrays import Bools

# Rounds of power control. They are numpy integers, as numba would compile again for each literal.
COLD_ROUNDS, ROUNDS, QUICK_ROUNDS = np.array([6, 2, 1])


class Snapshot(NamedTuple):
    """The arrays that a move may change, as they were before it."""

    beams: Records
    air: Records
    loads: Records
    holds: Bools


@lean.inlined
def _tried(state: SearchState) -> Snapshot:
    """Return the current plan as a `Snapshot`, without copying.

    Only other steps may call it: a caller that counts references would free these arrays.
    """
    return Snapshot(state.beams, state.air, state.loads, state.holds)


@lean.allocating
def copy_of(state: SearchState) -> Snapshot:
    return Snapshot(state.beams.copy(), state.air.copy(), state.loads.copy(), state.holds.copy())


@lean.step
def _copy(state: SearchState, source: Snapshot, target: Snapshot) -> None:
    """End a move: copy all that it may have changed, and empty the region."""
    for place in range(state.workspace.region_size):
        k = state.region[place]
        state.users[k].listed = False
        target.beams[k] = source.beams[k]
        m = state.users[k].group
        for j in range(len(source.loads)):
            target.holds[m, j] = source.holds[m, j]
    state.workspace.region_size = 0
    for k in range(len(source.air)):
        target.air[k] = source.air[k]
    for j in range(len(source.loads)):
        target.loads[j] = source.loads[j]


@lean.step
def add_interferers_to_region(state: SearchState) -> None:
    for place in range(state.workspace.region_size):
        user = state.users[state.region[place]]
        for interferer in range(user.interferer_count):
            add_to_region(state, user.interferers[interferer])


@lean.step
def refresh(state: SearchState, rounds: int) -> None:
    settle(state, rounds)
    for place in range(state.workspace.region_size):
        update_message(state, state.region[place])


@lean.step
def gain_of(state: SearchState, kept: Snapshot, rounds: int) -> float:
    """What the present move saves, once the region has settled."""
    refresh(state, rounds)
    gain_w = 0.0
    for place in range(state.workspace.region_size):
        k = state.region[place]
        gain_w += kept.beams[k].cost_w - expected_cost_w(state, k)
    for j in range(len(state.loads)):
        before, now, cost_w = kept.loads[j], state.loads[j], state.stations[j].cost_w
        gain_w += before.awake * (cost_w + before.fetches_w) - now.awake * (cost_w + now.fetches_w)
    return gain_w


@lean.step
def conclude(state: SearchState, kept: Snapshot, keep: bool | np.bool_) -> bool:
    """End the current move, by keeping it or undoing it. Return `keep`."""
    tried = _tried(state)
    if keep:
        add_interferers_to_region(state)
        gain_of(state, kept, ROUNDS)
        _copy(state, tried, kept)
    else:
        _copy(state, kept, tried)
    return bool(keep)


@lean.step
def cost_of(state: SearchState, plan: Snapshot) -> float:
    cost_w = 0.0
    for k in range(len(state.users)):
        cost_w += plan.beams[k].cost_w
    for j in range(len(state.stations)):
        cost_w += plan.loads[j].awake * (state.stations[j].cost_w + plan.loads[j].fetches_w)
    return cost_w


@lean.step
def copy_all(state: SearchState, source: Snapshot, target: Snapshot) -> None:
    for k in range(len(state.users)):
        add_to_region(state, k)
    _copy(state, source, target)


@lean.step
def go_back(state: SearchState, kept: Snapshot, earlier: Snapshot) -> None:
    """Take back every move since `copy_all` made `earlier`."""
    copy_all(state, earlier, kept)
    copy_all(state, earlier, _tried(state))
