"""The expert: the paper's three-stage layered group sparse beamforming (its Algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from agents.classical.ordering import link_priority, station_priority
from agents.classical.sparsity import StageOne
from agents.classical.trials import Trials
from lgsbf_env import Decision, InputError, Instance, Result
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.service import fit_backhaul
from lgsbf_env.network.decision import overloaded, serving_links


@dataclass(frozen=True, kw_only=True)
class LGSBF(StageOne):
    """Stage I orders the stations and the links, and Stage II searches along both orders.

    As printed, Stage II drops links to cached files too, which saves nothing and ends the search
    early. `keep_cached` leaves them in. A layer whose lambda is 0 is not searched.
    """

    tau_w: float = 1e-3  # the paper leaves it open; docs/model.md has the effect of this choice
    keep_cached: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.keep_cached, bool):
            raise InputError(f"keep_cached must be true or false, not {self.keep_cached!r}")

    def decide(self, instance: Instance) -> Decision:
        trials = Trials(instance, self.solver)
        active = np.ones(instance.stations, bool)
        power = self.sparse_link_power(instance, serving_links(instance, active, ~instance.cached))
        if power is None:
            return Decision.all_on(instance)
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
        keep_cached = self.keep_cached or instance.max_stations_per_group is not None
        held = np.repeat(active[:, None], instance.groups, axis=1)
        droppable = held & ~(keep_cached & instance.cached) & (self.lambda2 > 0)
        order = np.argsort(np.where(droppable, priority, np.inf), axis=None, kind="stable")
        last: tuple[Bools, Result] | None = None
        for dropped in range(np.count_nonzero(droppable) + 1):
            held.flat[order[:dropped]] = False
            links = serving_links(instance, active, held) & held
            if last and (links == last[0]).all():
                continue
            result = trials.attempt(active, links, last[1] if last else None)
            if not result.served:
                break
            last = links, result
        if last and overloaded(instance, last[0]).any():
            trials.offer(fit_backhaul(instance, active, last[0], self.solver, last[1]))
        return last is not None
