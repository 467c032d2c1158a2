"""A task as one value, and the tasks that have been registered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from lgsbf_env.envs.base import NetworkEnv
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.scenario import Scenario
from lgsbf_env.simulator import Settlement

_DISCOUNT_OVER_TIME = 0.8


def discount_of_waking(scenario: Scenario) -> float:
    """A whole decision reaches the next interval only through the cost of waking."""
    return _DISCOUNT_OVER_TIME if scenario.changes_over_time else 0.0


@dataclass(frozen=True)
class Task:
    """All in which one environment differs from another.

    `env` has the settlement, the spaces, and the mapping between actions and decisions.
    """

    name: str  # in commands and stored files; one without a version means v0, for good
    env: type[NetworkEnv]
    format_version: int = 4  # the first of checkpoints and datasets that can hold it
    discount: Callable[[Scenario], float] = discount_of_waking
    training: Mapping[str, Any] = field(default_factory=dict)  # its own defaults for `train`
    training_by: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # and by method
    default_for: tuple[str, ...] = ()  # a scenario that sets one of these fields implies this task
    sees_later_intervals: bool = True

    @property
    def id(self) -> str:
        return env_id(self.name)

    @property
    def is_built_in(self) -> bool:
        return self.env.__module__.startswith("lgsbf_env.")

    @property
    def settlement(self) -> Settlement:
        return self.env.settlement

    def settlement_for(self, scenario: Scenario) -> Settlement:
        return self.env.settlement_for(scenario)


TASKS: dict[str, Task] = {}


def env_id(name: str) -> str:
    """Gymnasium's id for a task's name."""
    namespace = "" if "/" in name else "lgsbf_env/"
    return f"{namespace}{name}" if "-v" in name else f"{namespace}{name}-v0"


def register_task(task: Task) -> None:
    """From now on it can be made, batched, recorded, trained on and scored."""
    if not isinstance(task, Task) or not issubclass(task.env, NetworkEnv):
        raise InputError("register_task takes a Task, whose env extends one of our environments")
    held = TASKS.get(task.name)
    if held and held.is_built_in and held.env is not task.env:
        raise InputError(f"the task {task.name} is built in; choose another name")
    TASKS[task.name] = task
    gymnasium.registry.pop(task.id, None)
    register_as(task.id, task)


def register_as(env_id: str, task: Task) -> None:
    # Stored specs name both entry points, so they are text. A class may have no module to name.
    home = f"{task.env.__module__}:{task.env.__name__}"
    entry_point = home if task.is_built_in else f"lgsbf_env.envs.vector:env of {task.name}"
    batch = f"lgsbf_env.envs.vector:batch of {task.name}"
    gymnasium.register(env_id, entry_point=entry_point, vector_entry_point=batch)


def task_named(written: str) -> Task:
    """By its name or its whole id."""
    name = str(written).rpartition(":")[2]
    for task in TASKS.values():
        if task.id == env_id(name.removeprefix("lgsbf_env/")):
            return task
    raise unknown_name("env", written, TASKS)


def task_implied_by(scenario: Scenario) -> Task | None:
    """The latest task that is the default for some field which the scenario sets."""
    implied = [task for task in TASKS.values() if scenario.changed_among(task.default_for)]
    return implied[-1] if implied else None
