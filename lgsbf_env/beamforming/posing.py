"""State Stage III on a set of links as the instance and the decision that a beamformer takes."""

from typing import TypeVar

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.checks import frozen
from lgsbf_env.network.decision import (
    Decision,
    is_over_capacity,
    links_that_fit,
    serving_links,
    unchecked_decision,
)
from lgsbf_env.network.instance import InstanceValue, changed, copy_of

Value = TypeVar("Value", bound=InstanceValue)


def posed(instance: Value, active: Bools, links: Bools) -> tuple[Value, Decision]:
    """Return a copy of the instance, and a decision that allows exactly `links` [station, group].

    The links may have been chosen for more users than are left, or by a search that is still over
    backhaul capacity. Then the copy lacks the limits and the cached files that would change them.
    """
    decision = unchecked_decision(active, links & ~instance.cached)
    copy = copy_of(instance)
    if is_over_capacity(instance, links):
        unlimited = frozen(np.full(instance.stations, np.inf))
        copy = changed(type(copy), copy, {"backhaul_capacity_bps": unlimited})
    if (serving_links(instance, active, decision.backhaul) != links).any():
        cache = instance.cache.copy()
        cache[instance.group_file] &= links.T
        copy = changed(type(copy), copy, {"cache": frozen(cache), "max_stations_per_group": None})
    return copy, decision


def served_problem(outcome: Outcome) -> tuple[InstanceValue, Decision] | None:
    """Return the problem that an outcome's beams solve, or None if they serve nobody.

    It holds the admitted users on their true channels, and has the paper's power model.
    """
    if not outcome.admitted.any():
        return None
    whole = outcome.instance
    links = links_that_fit(whole, outcome.decision)[:, np.unique(whole.group[outcome.admitted])]
    part = changed(type(whole), whole.only(outcome.admitted), {"power_model": None})
    return posed(part, outcome.decision.active, links)
