"""For users of plain Stable-Baselines3: the graph policies, the threaded `VecEnv`, an adapter."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.learning.policy import DeliveryPolicy, SwitchOffPolicy
from agents.learning.vec_env import ThreadedVecEnv
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env.environments import DeliveryEnv, PartialDeliveryEnv, SwitchOffEnv
from lgsbf_env.observation import Sizes, outlook_space
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.toolkit import Descent, shedding, split, unpad

__all__ = ["DeliveryPolicy", "SB3Controller", "SwitchOffPolicy", "ThreadedVecEnv"]


class SB3Controller:
    """A model that the user has loaded, as a controller. It takes its likeliest action.

    `scenario` is the one it was trained on, with or without `FlattenObservation`. `normaliser` is
    its `VecNormalize`, if it had one.
    """

    def __init__(
        self, model: Any, scenario: ScenarioSource = "paper", normaliser: Any = None
    ) -> None:
        scenario = Scenario.load(scenario)
        kind: type[SwitchOffEnv | DeliveryEnv] = (
            SwitchOffEnv if isinstance(model.action_space, spaces.Discrete) else DeliveryEnv
        )
        if kind is DeliveryEnv and _observes_outlook(model.observation_space, scenario):
            kind = PartialDeliveryEnv
        self.model = model
        self.normaliser = normaliser
        self.env = kind(scenario)
        accepted = inspect.signature(model.predict).parameters
        self.masked = "action_masks" in accepted
        self.remembers = "state" in accepted
        self.begin_episode()
        if spaces.flatdim(model.observation_space) != spaces.flatdim(self.env.observation_space):
            raise InputError(
                "the model was trained on other sizes; pass its scenario to SB3Controller"
            )

    def begin_episode(self) -> None:
        """Clear a recurrent policy's memory. The benchmark calls this before each episode."""
        self._memory: Any = None
        self._starts = True

    @shedding
    def decide(self, instance: Instance) -> Decision:
        env = self.env
        if not env.sizes.hold(instance):
            raise InputError(f"the model was trained for {env.sizes}, and cannot take {instance!r}")
        if isinstance(env, DeliveryEnv):
            observation, _ = env.reset(options={"instance": instance})
            return Decision(*split(unpad(self._act(observation), instance), instance.stations))
        self.begin_episode()  # each decision is a whole episode of SwitchOff
        observation, _ = env.start_from(Descent.start_served(instance))
        while True:
            observation, _, terminated, truncated, _ = env.step(self._act(observation))
            if terminated or truncated:
                return env.decision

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


def _observes_outlook(space: spaces.Space, scenario: Scenario) -> bool:
    outlook = spaces.Dict(outlook_space(Sizes.of_scenario(scenario)))
    return spaces.flatdim(space) == spaces.flatdim(outlook)
