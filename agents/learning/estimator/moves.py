"""A move changes the plan in place, settles the users near it, and is then kept or taken back."""

from typing import NamedTuple

import numpy as np

from agents.learning.estimator.appraisal import announce, appraise
from agents.learning.estimator.balance import settle
from agents.learning.estimator.fetches import enlist
from agents.learning.estimator.layout import Network, Records
from lgsbf_env._internal import lean
from lgsbf_env.arrays import Bools

# Of settling. They are numpy's, for the reason that NOBODY is.
COLD_ROUNDS, ROUNDS, GLANCE = np.array([6, 2, 1])


class Kept(NamedTuple):
    """The plan as it was before the present move."""

    beams: Records
    air: Records
    loads: Records
    holds: Bools


@lean.inlined
def _tried(network: Network) -> Kept:
    """Only for other steps: a caller that counts references would free these arrays."""
    return Kept(network.beams, network.air, network.loads, network.holds)


@lean.allocating
def copy_of(network: Network) -> Kept:
    return Kept(
        network.beams.copy(), network.air.copy(), network.loads.copy(), network.holds.copy()
    )


@lean.step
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


@lean.step
def enlist_rivals(network: Network) -> None:
    for place in range(network.room.region_size):
        user = network.users[network.region[place]]
        for rival in range(user.rival_count):
            enlist(network, user.rivals[rival])


@lean.step
def refresh(network: Network, rounds: int) -> None:
    settle(network, rounds)
    for place in range(network.room.region_size):
        announce(network, network.region[place])


@lean.step
def gain_of(network: Network, kept: Kept, rounds: int) -> float:
    """What the present move saves, once the region has settled."""
    refresh(network, rounds)
    gain_w = 0.0
    for place in range(network.room.region_size):
        k = network.region[place]
        gain_w += kept.beams[k].cost_w - appraise(network, k)
    for j in range(len(network.loads)):
        before, now, cost_w = kept.loads[j], network.loads[j], network.stations[j].cost_w
        gain_w += before.awake * (cost_w + before.fetches_w) - now.awake * (cost_w + now.fetches_w)
    return gain_w


@lean.step
def conclude(network: Network, kept: Kept, keep: bool | np.bool_) -> bool:
    tried = _tried(network)
    if keep:
        enlist_rivals(network)
        gain_of(network, kept, ROUNDS)
        _copy(network, tried, kept)
    else:
        _copy(network, kept, tried)
    return bool(keep)


@lean.step
def cost_of(network: Network, plan: Kept) -> float:
    cost_w = 0.0
    for k in range(len(network.users)):
        cost_w += plan.beams[k].cost_w
    for j in range(len(network.stations)):
        cost_w += plan.loads[j].awake * (network.stations[j].cost_w + plan.loads[j].fetches_w)
    return cost_w


@lean.step
def copy_all(network: Network, source: Kept, target: Kept) -> None:
    for k in range(len(network.users)):
        enlist(network, k)
    _copy(network, source, target)


@lean.step
def go_back(network: Network, kept: Kept, earlier: Kept) -> None:
    """Take back every move since `copy_all` made `earlier`."""
    copy_all(network, earlier, kept)
    copy_all(network, earlier, _tried(network))
