"""Play one validation episode with some options of a controller."""

from dataclasses import dataclass
from typing import Any

from agents.classical.sleep_rules import least_w
from agents.controller_spec import ControllerSpec, with_options
from agents.rollout import networks_of, play
from agents.scoring import EpisodeSums, sums_of
from lgsbf_env import InputError, Scenario
from lgsbf_env.simulator import Settlement, Simulator

TARGETS = ("max_dropped", "max_delay_ms")
FIGURES = ("dropped", "delay_ms")  # that those limit


@dataclass(frozen=True)
class Validation:
    """Called with some options and a seed, perhaps in a worker, it plays that episode."""

    source: Any
    scenario: Scenario
    settlement: Settlement

    @property
    def has_targets(self) -> bool:
        return self.scenario.has_targets and self.settlement.partial

    @property
    def fixed_w(self) -> float:
        """The part of the score that is drawn even with every station in its deepest sleep."""
        scenario, settlement = self.scenario, self.settlement
        if scenario.power_model is not None or not (self.has_targets or settlement.sleeps):
            return 0.0
        view = Simulator(settlement.episode(scenario, 0), settlement).view
        return float((least_w(view) if settlement.sleeps else view.sleep_w).sum())

    def __call__(self, task: tuple[dict[str, float], int]) -> EpisodeSums:
        settings, seed = task
        spec = ControllerSpec.of(with_options(self.source, settings))
        networks = networks_of(self.scenario, seed, self.settlement)
        score = play(spec.make, networks, seed, settlement=self.settlement)
        if score.error:
            raise InputError(f"the controller failed with {settings}: {score.error}")
        return sums_of(score, self.scenario, self.settlement)
