"""Bookkeeping for a search over decisions: its solves, its budget and its best find."""

import math

import numpy as np

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.compiled import Solve
from lgsbf_env.beamforming.effort import EXACT, Effort
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import begin_links
from lgsbf_env.errors import UnservableError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, decision_of, is_over_capacity, serving_links
from lgsbf_env.search.service import Served, serve_all_on


class BudgetSpentError(Exception):
    """The search has used its solves."""


class Trials:
    """Runs a search's solves and keeps the `best`. It raises `BudgetSpentError` after `budget`."""

    def __init__(
        self,
        instance: Instance,
        solver: str = "compiled",
        budget: float = math.inf,
        effort: Effort = EXACT,
    ) -> None:
        self.instance = instance
        self.solver = solver
        self.left = budget
        self.effort = effort
        self._job: object = None
        self._has_fallen_back = False
        self.best: Served | None = None
        self.best_w = math.inf

    def attempt(
        self, active: Bools, links: Bools, warm: Result | None = None, cutoff_w: float = math.inf
    ) -> Result:
        """Solve for these links, and keep them if they are valid and the best so far."""
        if self.left < 1:
            raise BudgetSpentError
        self.left -= 1
        self._job, solved = begin_links(
            self.instance, active, links, self.solver, warm, cutoff_w, self.effort
        )
        result = solved()
        self.offer(Served(active, links, result))
        return result

    def last_prices_w(self) -> Reals:
        """[user]: the multipliers where the latest attempt stopped. If it failed, they show why."""
        users = self.instance.users
        if isinstance(self._job, Solve):
            return self._job.found().multipliers[:users]
        return np.zeros(users)

    def attempt_decision(
        self, active: Bools, backhaul: Bools, warm: Result | None = None, cutoff_w: float = math.inf
    ) -> Served:
        """The links that the decision gives, and their result, which may be unserved."""
        links = serving_links(self.instance, active, backhaul)
        return Served(active, links, self.attempt(active, links, warm, cutoff_w))

    def offer(self, found: Served | None) -> None:
        """Keep `found` as `best` if it costs less and is within the link and backhaul limits."""
        if found is None or found.result.power.total >= self.best_w:
            return
        instance = self.instance
        active, links, result = found
        limited = instance.max_stations_per_group is not None
        if limited and (serving_links(instance, active, links) != links).any():
            return
        if not is_over_capacity(instance, links):
            self.best = found
            self.best_w = result.power.total

    def fall_back(self) -> None:
        """If nothing valid was found, take all on with as much backhaul as fits."""
        if self.best is None and not self._has_fallen_back:  # a failure takes hundreds of solves
            self._has_fallen_back = True
            self.offer(serve_all_on(self.instance, self.solver))

    def decision(self) -> Decision:
        """The best found, or `UnservableError`."""
        self.fall_back()
        if self.best is None:
            raise UnservableError("no decision was found that serves every user")
        return decision_of(self.instance, self.best.active, self.best.links)
