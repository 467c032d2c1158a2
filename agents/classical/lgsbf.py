"""The expert: the paper's three-stage layered group sparse beamforming (its Algorithm 2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.classical.margin import check_margin, decide_with_margin
from agents.classical.ordering import link_priority, station_priority
from agents.classical.sparsity import StageOne
from lgsbf_env import Decision, InputError, Instance, Result
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import (
    Trials,
    UnservableError,
    capacity_can_bind,
    fit_backhaul,
    fixed_w,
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
        for asleep in range(instance.stations if self.lambda1 else 1):
            active = ~np.isin(np.arange(instance.stations), order[:asleep])
            if not self.search_links(trials, active, link_priority(instance, power)):
                break
        return trials.decision()

    def search_links(self, trials: Trials, active: Bools, priority: Reals) -> bool:
        """The inner loop: drop links in order until service fails. False if it never held."""
        instance = trials.instance
        # Under a limit on a group's stations, the model itself picks among the cached links.
        limited = instance.max_stations_per_group is not None
        held = np.repeat(active[:, None], instance.groups, axis=1)
        droppable = held & ~((self.keep_cached or limited) & instance.cached) & (self.lambda2 > 0)
        order = np.argsort(np.where(droppable, priority, np.inf), axis=None, kind="stable")
        turn = order.argsort().reshape(held.shape)
        count = int(np.count_nonzero(droppable))

        def links_after(dropped: int) -> Bools:
            left = held & (turn >= dropped)
            return serving_links(instance, active, left) & left

        links = links_after(0)
        result = trials.attempt(active, links)
        if not result.served:
            return False
        if self.bisect and not limited and not capacity_can_bind(instance):
            _bisect(trials, active, links_after, 1, count, result)
            return True
        for following in map(links_after, range(1, count + 1)):
            if (following != links).any():
                if not (attempt := trials.attempt(active, following, result)).served:
                    break
                links = following
                result = attempt
        if overloaded(instance, links).any():
            trials.offer(fit_backhaul(instance, active, links, self.solver, result))
        return True


def _bisect(
    trials: Trials,
    active: Bools,
    links_after: Callable[[int], Bools],
    first: int,
    last: int,
    before: Result,
) -> None:
    """Each drop raises transmit power, so `before` and the last step bound all steps between."""
    while first <= last:
        least_w = fixed_w(trials.instance, active, links_after(last)) + before.power.transmit
        if least_w >= trials.best_w * (1 - 1e-5):
            return
        middle = (first + last) // 2
        result = trials.attempt(active, links_after(middle), before)
        if result.served:
            _bisect(trials, active, links_after, middle + 1, last, result)
        last = middle - 1
