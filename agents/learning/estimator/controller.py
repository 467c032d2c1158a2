"""`oneshot-v2`: the decision that looks cheapest, found without a solve and without torch."""

import os
from pathlib import Path

from agents.classical.sweep import search_from
from agents.learning.estimator.compiled import cheapest_decision, workspace_with
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance, checks
from lgsbf_env.toolkit import UNPROVEN, on_the_fit, preload, shedding

_SHIPPED = Path(__file__).parent / "oneshot-v2.safetensors"


class EstimatedSearch:
    """Decides by local search on a learned estimate of cost.

    With `search`, that decision is the start of `sweep`'s search, which has `budget` solves.
    """

    def __init__(
        self,
        search: bool = False,
        budget: int | None = None,
        weights: str | os.PathLike[str] = _SHIPPED,
        untrained: bool = False,
    ) -> None:
        if not isinstance(search, bool) or not isinstance(untrained, bool):
            raise InputError("search and untrained must be true or false")
        if budget is not None and not search:
            raise InputError("budget applies only with search=true")
        self.search = search
        self.budget = None if budget is None else checks.integer("budget", budget, 1, 10**9)
        perceptron = Perceptron(weights)
        if untrained:
            perceptron.forget()
        self.room = workspace_with(perceptron)
        if search:
            preload(UNPROVEN)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        return self._checked(instance) if self.search else cheapest_decision(instance, self.room)

    @shedding
    def _checked(self, instance: Instance) -> Decision:
        """Refine the decision with `sweep`, treating the observed channels as exact."""
        exact = instance if instance.csi_correlation == 1 else instance.replace(csi_correlation=1.0)
        start = cheapest_decision(exact, self.room)
        return search_from(exact, start.active.copy(), start.backhaul, self.budget)
