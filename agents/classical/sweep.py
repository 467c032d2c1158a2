"""A classical controller for large networks."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agents.classical.margin import check_margin, decide_with_margin
from agents.classical.priced_search import PricedSearch, strongest_links
from agents.classical.station_moves import MoveScorer, by_prices
from lgsbf_env import Decision, Instance, checks
from lgsbf_env.arrays import Bools
from lgsbf_env.toolkit import (
    ROUGH,
    UNPROVEN,
    BudgetSpentError,
    Trials,
    UnservableError,
    on_the_fit,
    preload,
    shedding,
)

_SOLVES = 100
MANY_USERS = 30  # beyond these, a solve without a proof is the quicker
_LARGE_USERS = 80  # beyond these a solve takes so long that the default budget shrinks
_FEWEST_SOLVES = 20
_MARGIN_IF_UNKNOWN_DB = 2.8  # times the share of the channel's amplitude that ageing hides


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Starts with each file at its users' strongest stations, and follows the multipliers."""

    budget: int | None = None  # solves
    margin_db: float | str = 0.0  # plans for targets that much higher; "auto" follows the ageing

    def __post_init__(self) -> None:
        if self.budget is not None:
            checks.integer("budget", self.budget, 1, 10**12)
        if self.margin_db != "auto":
            check_margin(self.margin_db)
        preload(UNPROVEN)

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        margin_db = self.margin_db
        if isinstance(margin_db, str):
            margin_db = _MARGIN_IF_UNKNOWN_DB * math.sqrt(1 - instance.csi_correlation**2)
        return decide_with_margin(self._search, instance, margin_db)

    def _search(self, instance: Instance) -> Decision:
        return search_from(instance, *all_awake(instance), self.budget)


def all_awake(instance: Instance) -> tuple[Bools, Bools]:
    """A start: the stations, and their links."""
    active = np.ones(instance.stations, bool)
    return active, strongest_links(instance, active, 2)


def search_from(
    instance: Instance,
    active: Bools,
    links: Bools,
    budget: int | None,
    score_moves: MoveScorer = by_prices,
) -> Decision:
    """The budget counts from the first decision that serves everybody."""
    for effort in (UNPROVEN, ROUGH) if instance.users > MANY_USERS else (ROUGH,):
        trials = Trials(instance, effort=effort)
        search = PricedSearch(trials, score_moves)
        if (start := search.serve(active, links)) is not None:
            trials.left = (budget or _default_budget(instance)) - 1
            with suppress(BudgetSpentError):
                search.descend(start)
            return trials.decision()
    raise UnservableError("the instance cannot be served even with everything on")


def _default_budget(instance: Instance) -> int:
    return max(_FEWEST_SOLVES, round(_SOLVES * min(1.0, _LARGE_USERS / instance.users) ** 1.5))
