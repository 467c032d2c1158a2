"""The expert: the paper's three-stage layered group sparse beamforming (its Algorithm 2)."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from agents.classical.bisection import bisect_steps
from agents.classical.margin import check_margin, decide_with_margin
from agents.classical.ordering import link_priority, station_priority
from agents.classical.sparsity import StageOne
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.toolkit import (
    Trials,
    UnservableError,
    capacity_can_bind,
    fit_backhaul,
    on_the_fit,
    overloaded,
    serving_links,
    shedding,
)


@dataclass(frozen=True, kw_only=True)
class LGSBF(StageOne):
    """Stage I orders the stations and the links, and Stage II searches along both orders.

    As printed, Stage II drops links to cached files too, which saves nothing and ends the search
    early. `keep_cached` leaves them in. A layer whose lambda is 0 is not searched.
    `bisect` reaches the same power in far fewer solves, which large networks need.
    `margin_db` plans for targets that much higher, as a guard against aged channels.
    """

    tau_w: float = 1e-3  # the paper leaves it open; docs/model.md has the effect of this choice
    keep_cached: bool = False
    bisect: bool = False
    margin_db: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_margin(self.margin_db)
        if not isinstance(self.keep_cached, bool) or not isinstance(self.bisect, bool):
            raise InputError("keep_cached and bisect must be true or false")

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        return decide_with_margin(self._three_stages, instance, self.margin_db)

    def _three_stages(self, instance: Instance) -> Decision:
        trials = Trials(instance, self.solver)
        active = np.ones(instance.stations, bool)
        power = self.sparse_link_power(instance, serving_links(instance, active, ~instance.cached))
        if power is None:
            raise UnservableError("the instance cannot be served even with everything on")
        order = np.argsort(station_priority(instance, power, self.lambda2 > 0), kind="stable")
        counts = range(instance.stations if self.lambda1 else 1)
        actives = (~np.isin(np.arange(instance.stations), order[:asleep]) for asleep in counts)
        self.stage_two(trials, actives, link_priority(instance, power))
        return trials.decision()

    def stage_two(self, trials: Trials, actives: Iterable[Bools], priority: Reals) -> None:
        """Search the links of each set of stations, each within the last, until one fails."""
        instance = trials.instance
        unlimited = instance.max_stations_per_group is None and not capacity_can_bind(instance)
        if self.bisect and unlimited:
            self._bisect(trials, actives, priority)
            return
        for active in actives:
            if not self.search_links(trials, active, priority):
                break

    def _bisect(self, trials: Trials, actives: Iterable[Bools], priority: Reals) -> None:
        everywhere = np.ones(priority.shape, bool)
        tried = ((each, trials.attempt(each, each[:, None] & everywhere)) for each in actives)
        if rows := list(takewhile(lambda row: row[1].served, tried)):
            bisect_steps(trials, rows, *self._turns(trials.instance, everywhere, priority))

    def _turns(self, instance: Instance, held: Bools, priority: Reals) -> tuple[Ints, int]:
        """[station, group]: when each link is dropped; and how many of them are."""
        # Under a limit on a group's stations, the model itself picks among the cached links.
        limited = instance.max_stations_per_group is not None
        droppable = held & ~((self.keep_cached or limited) & instance.cached) & (self.lambda2 > 0)
        order = np.argsort(np.where(droppable, priority, np.inf), axis=None, kind="stable")
        return order.argsort().reshape(held.shape), int(np.count_nonzero(droppable))

    def search_links(self, trials: Trials, active: Bools, priority: Reals) -> bool:
        """The inner loop: drop links in order until service fails. False if it never held."""
        instance = trials.instance
        held = np.repeat(active[:, None], instance.groups, axis=1)
        turn, count = self._turns(instance, held, priority)

        def links_after(dropped: int) -> Bools:
            left = held & (turn >= dropped)
            return serving_links(instance, active, left) & left

        links = links_after(0)
        result = trials.attempt(active, links)
        if not result.served:
            return False
        for following in map(links_after, range(1, count + 1)):
            if (following != links).any():
                if not (attempt := trials.attempt(active, following, result)).served:
                    break
                links = following
                result = attempt
        if overloaded(instance, links).any():
            trials.offer(fit_backhaul(instance, active, links, self.solver, result))
        return True
