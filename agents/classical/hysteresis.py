"""A baseline for networks that change: LGSBF with hysteresis on putting stations to sleep."""

from dataclasses import dataclass

from agents.classical.lgsbf import LGSBF
from agents.classical.margin import decide_with_margin
from agents.classical.ordering import link_priority
from lgsbf_env import Decision, Instance, checks, solve
from lgsbf_env.toolkit import Trials, UnservableError, on_the_fit, serving_links


@dataclass(frozen=True, kw_only=True)
class Hysteresis(LGSBF):
    """Follows LGSBF only if its saving exceeds `margin` times the cost of undoing its sleeps.

    Otherwise the stations that were on stay on, and only LGSBF's wakings are made.
    """

    margin: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("margin", self.margin, 0, 1e6)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        try:
            return decide_with_margin(self._with_hysteresis, instance, self.margin_db)
        except UnservableError:
            return super().decide(instance)

    def _with_hysteresis(self, instance: Instance) -> Decision:
        afresh = self._three_stages(instance)
        regret_w = self.margin * instance.wake_w @ (instance.was_active & ~afresh.active)
        if not regret_w:
            return afresh
        active = instance.was_active | afresh.active
        staying = Trials(instance, self.solver)
        power = self.sparse_link_power(instance, serving_links(instance, active, ~instance.cached))
        if power is not None:
            self.stage_two(staying, [active], link_priority(instance, power))
        if staying.best_w < solve(instance, afresh, self.solver).power.total + regret_w:
            return staying.decision()
        return afresh
