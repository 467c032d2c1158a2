"""A task: everything in which one environment differs from another, as one value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from lgsbf_env.envs.base import NetworkEnv
from lgsbf_env.scenario import Scenario
from lgsbf_env.simulator import Settlement

_DISCOUNT_OVER_TIME = 0.8


def discount_of_waking(scenario: Scenario) -> float:
    """A whole decision reaches the next interval only through the cost of waking."""
    return _DISCOUNT_OVER_TIME if scenario.changes_over_time else 0.0


@dataclass(frozen=True)
class Task:
    """`env` has the settlement, the spaces, and the mapping between actions and decisions."""

    name: str  # in commands and stored files; one without a version means v0, for good
    env: type[NetworkEnv]
    batch: str  # Gymnasium's vector entry point
    format_version: int  # the first of checkpoints and datasets that can hold it
    discount: Callable[[Scenario], float] = discount_of_waking
    training: Mapping[str, Any] = field(default_factory=dict)  # its own defaults for `train`
    training_by: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # and by method
    default_for: tuple[str, ...] = ()  # a scenario that sets one of these fields implies this task
    sees_later_intervals: bool = True

    @property
    def id(self) -> str:
        return env_id(self.name)

    @property
    def settlement(self) -> Settlement:
        return self.env.settlement

    def settlement_for(self, scenario: Scenario) -> Settlement:
        return self.env.settlement_for(scenario)


def env_id(name: str) -> str:
    """Gymnasium's id for a task's name."""
    return f"lgsbf_env/{name}" if "-v" in name else f"lgsbf_env/{name}-v0"
