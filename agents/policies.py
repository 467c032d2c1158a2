"""A function from observation to action, as a controller."""

from typing import Any

from agents.controller import Controller
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env._internal import NetworkEnv, Policy, Task, task_named
from lgsbf_env.scenario import ScenarioSource


def from_policy(
    act: Policy, env_id: str, scenario: ScenarioSource = "paper", **fields: Any
) -> Controller:
    """A controller that decides as `act(observation) -> action` would in an environment.

    Args:
        act: It gets the environment's own observation, unbatched. If it has a method
            `begin_episode()`, that is called before each episode.
        env_id: Any of the project's environments, such as `"lgsbf_env/Delivery-v1"`.
        scenario: The one that `act` was trained on. It sets the sizes to which observations are
            padded, where the environment has any.
        **fields: Changes to the scenario.
    """
    if not callable(act):
        raise InputError(f"act must be a function from observation to action, not {act!r}")
    return PolicyController(act, task_named(env_id), Scenario.load(scenario, **fields))


class PolicyController:
    def __init__(self, act: Policy, task: Task, scenario: Scenario) -> None:
        self.act = act
        self.task = task
        self.env: NetworkEnv = task.env(scenario)

    def begin_episode(self) -> None:
        if callable(begin := getattr(self.act, "begin_episode", None)):
            begin()

    def decide(self, instance: Instance) -> Decision:
        if not self.task.sees_later_intervals:  # each decision is a whole episode there
            self.begin_episode()
        return self.env.decision_by(self.act, instance)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the environment's state, which would make it another controller once used."""
        return _remade, (self.act, self.task.name, self.env.scenario)


def _remade(act: Policy, env_id: str, scenario: Scenario) -> PolicyController:
    return PolicyController(act, task_named(env_id), scenario)
