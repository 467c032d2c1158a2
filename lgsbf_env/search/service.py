"""Find some decision that serves the users, also where all-on is over backhaul capacity."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.effort import STEADY
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import SolverSource, solve_links
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, fetches_that_fit, overloaded, serving_links


class Served(NamedTuple):
    """A set of links that serves every user within every limit."""

    active: Bools
    links: Bools
    result: Result

    def decision(self, instance: Instance) -> Decision:
        return Decision(self.active, self.links & ~instance.cached)


def serve_all_on(instance: Instance, solver: SolverSource = "compiled") -> Served | None:
    """All stations awake, with as much backhaul as fits. None marks an unservable network."""
    return fit_backhaul(instance, np.ones(instance.stations, bool), ~instance.cached, solver)


def fit_backhaul(
    instance: Instance,
    active: Bools,
    backhaul: Bools,
    solver: SolverSource = "compiled",
    warm_start: Result | None = None,
) -> Served | None:
    """Drop backhaul assignments at overloaded stations, weakest first, until all fit.

    It tries them all at once, and then one at a time, depth first: an assignment whose loss leads
    nowhere is pinned and the next is tried. It gives up after ten steps per assignment.
    """
    branches = [(backhaul, instance.cached, warm_start, False)]
    for step in range(10 * int(np.count_nonzero(backhaul)) + 1):
        if not branches:
            break
        backhaul, pinned, result, solved = branches.pop()
        links = serving_links(instance, active, backhaul)
        if result is None or not solved:
            result = solve_links(instance, active, links, solver, result, effort=STEADY)
        if result.link_power_w is None:
            continue
        over = overloaded(instance, links)
        if not over.any():
            return Served(active, links, result)
        if overloaded(instance, links & pinned).any():
            continue
        share = result.link_power_w / result.link_power_w.sum(0)
        if step == 0:
            trimmed = serving_links(instance, active, fetches_that_fit(instance, links, share))
            at_once = solve_links(instance, active, trimmed, solver, result, effort=STEADY)
            if at_once.served:
                return Served(active, trimmed, at_once)
        weakest = np.where(links & ~pinned & over[:, None], share, np.inf).argmin()
        one = (np.arange(links.size) == weakest).reshape(links.shape)
        branches += [
            (backhaul, pinned | one, result, True),
            (backhaul & ~one, pinned, result, False),
        ]
    return None
