"""Drop the fetches that a decision can do without."""

import math

import numpy as np

from lgsbf_env.toolkit import Served, Trials, overloaded

_FAINT_SHARE = 0.02  # of a group's power; links below it are first dropped together


def prune(trials: Trials, state: Served) -> Served:
    """Drop fetches, faintest first, while that saves power or relieves an overloaded link."""
    instance = trials.instance
    pinned = trials.instance.cached.copy()
    most = state.links.size
    while True:
        active, links, result = state
        assert result.link_power_w is not None
        free = links & ~pinned & (links.sum(0) > 1)
        share = result.link_power_w / result.link_power_w.sum(0)
        relieving = free & overloaded(instance, links)[:, None]
        if relieving.any():
            free = relieving
        if not free.any():
            return state
        order = np.argsort(np.where(free, share, np.inf), axis=None, kind="stable")
        count = max(1, min(most, int(np.count_nonzero(free & (share < _FAINT_SHARE)))))
        backhaul = links.copy()
        backhaul.flat[order[:count]] = False
        cutoff_w = math.inf if relieving.any() else result.power.total
        trial = trials.attempt_decision(active, backhaul, result, cutoff_w)
        if trial.result.power.total < cutoff_w:
            state = trial
        elif count > 1:
            most = count // 2
        else:
            pinned.flat[order[0]] = True
