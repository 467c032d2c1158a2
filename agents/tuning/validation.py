"""Play one validation episode with some options of a controller."""

from dataclasses import dataclass
from typing import Any

from agents.controller_spec import ControllerSpec, with_options
from agents.rollout import networks_of, play
from agents.scoring import EpisodeSums, sums_of
from lgsbf_env import InputError, Scenario
from lgsbf_env.simulator import Settlement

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

    def __call__(self, task: tuple[dict[str, float], int]) -> EpisodeSums:
        settings, seed = task
        spec = ControllerSpec.of(with_options(self.source, settings))
        networks = networks_of(self.scenario, seed, self.settlement)
        score = play(spec.make, networks, seed, settlement=self.settlement)
        if score.error:
            raise InputError(f"the controller failed with {settings}: {score.error}")
        return sums_of(score, self.scenario, self.settlement)
