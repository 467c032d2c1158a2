"""Play validation episodes, and pool them into the figures that tuning steers by."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.controller_spec import ControllerSpec, with_options
from agents.rollout import networks_of, play
from lgsbf_env import InputError, Scenario
from lgsbf_env.arrays import Reals
from lgsbf_env.simulator import Settlement

TARGETS = ("max_dropped", "max_delay_ms")
FIGURES = ("dropped", "delay_ms")  # that those limit


class EpisodeSums(NamedTuple):
    score_w: float
    requests: float
    drops: float
    delay_ms: float  # summed over the requests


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
        total_w = score.power_w + (0.0 if self.settlement.sleeps else score.sleep_w)
        delay_ms = 1000 * self.scenario.interval_s * score.mean_wait
        score_w = total_w if self.has_targets else score.cost_w
        requests = score.requests
        return EpisodeSums(score_w, requests, score.dropped * requests, delay_ms * requests)


class Figures(NamedTuple):
    score_w: float
    limited: Reals  # [target]: the share dropped, and the mean delay in ms
    errors: Reals  # [target]: their standard errors

    @classmethod
    def pooled(cls, episodes: Sequence[Any]) -> "Figures":
        """From `EpisodeSums`. One episode gives no standard error."""
        table = np.array(episodes, float)
        requests, sums = table[:, 1:2], table[:, 2:]
        total = max(requests.sum(), 1.0)
        limited = sums.sum(0) / total
        squares = ((sums - limited * requests) ** 2).sum(0)
        errors = np.sqrt(squares * len(table) / max(len(table) - 1, 1)) / total
        return cls(float(table[:, 0].mean()), limited, errors)
