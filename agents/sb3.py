"""For users of plain Stable-Baselines3: the graph policies, the threaded `VecEnv`, an adapter."""

import inspect
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.learning.policy import DeliveryPolicy, SwitchOffPolicy
from agents.learning.vec_env import ThreadedVecEnv
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env._internal import TASKS, Task
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import ScenarioSource

__all__ = ["DeliveryPolicy", "SB3Controller", "SwitchOffPolicy", "ThreadedVecEnv"]


class SB3Controller:
    """A model that the user has loaded, as a controller. It takes its likeliest action.

    Args:
        model: Trained on any of the environments, with or without `FlattenObservation`.
        scenario: The one that it was trained on.
        normaliser: Its `VecNormalize`, if it had one. A model that still holds its environments
            brings that along.
    """

    def __init__(
        self, model: Any, scenario: ScenarioSource = "paper", normaliser: Any = None
    ) -> None:
        scenario = Scenario.load(scenario)
        self.model = model
        self.normaliser = _normaliser_of(model) if normaliser is None else normaliser
        self._task = _task_of(model, Sizes.of_scenario(scenario))
        self.env = self._task.env(scenario)
        accepted = inspect.signature(model.predict).parameters
        self.masked = "action_masks" in accepted
        self.remembers = "state" in accepted
        self.begin_episode()

    def begin_episode(self) -> None:
        """Clear a recurrent policy's memory. The benchmark calls this before each episode."""
        self._memory: Any = None
        self._starts = True

    def decide(self, instance: Instance) -> Decision:
        """What the model would decide in its environment."""
        if not self._task.sees_later_intervals:  # each decision is a whole episode there
            self.begin_episode()
        return self.env.decision_by(self._act, instance)

    def _act(self, observation: Any) -> Any:
        if not isinstance(self.model.observation_space, spaces.Dict):
            observation = spaces.flatten(self.env.observation_space, observation)
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        extra: dict[str, Any] = {"action_masks": self.env.action_masks()} if self.masked else {}
        if self.remembers:
            extra |= {"state": self._memory, "episode_start": np.array([self._starts])}
        action, self._memory = self.model.predict(observation, deterministic=True, **extra)
        self._starts = False
        return action


def _task_of(model: Any, sizes: Sizes) -> Task:
    for task in TASKS.values():
        observed, actions = task.env.spaces_for(sizes)
        same_length = spaces.flatdim(observed) == spaces.flatdim(model.observation_space)
        if same_length and actions == model.action_space:
            return task
    raise InputError("the model was trained on other sizes; pass its scenario to SB3Controller")


def _normaliser_of(model: Any) -> Any:
    held = getattr(model, "get_vec_normalize_env", lambda: None)()
    # A saved model keeps this much of its VecNormalize: the last observation as it was before.
    raw = getattr(model, "_last_original_obs", None)
    if held is None and raw is not None and not _equal(raw, model._last_obs):
        warnings.warn(
            "the model was trained through VecNormalize, and will be given raw observations; pass"
            " normaliser=VecNormalize.load(...)",
            stacklevel=3,
        )
    return held


def _equal(one: Any, other: Any) -> bool:
    if other is None:
        return True
    if isinstance(one, dict):
        return all(np.array_equal(one[key], other[key]) for key in one)
    return np.array_equal(one, other)
