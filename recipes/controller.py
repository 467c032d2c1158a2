"""Score a recipe's perceptron: recipes/controller.py:Flat,weights=FILE --scenario small"""

from typing import Any

import gymnasium as gym
import numpy as np

from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, Instance


class Flat:
    """Plays `SwitchOff` with the best legal action for the flattened observation."""

    def __init__(self, weights: str, scenario: str = "small") -> None:
        self.network = Perceptron(weights)
        self.env = gym.wrappers.FlattenObservation(
            gym.make("lgsbf_env/SwitchOff-v0", scenario=scenario)
        )

    def decide(self, instance: Instance) -> Decision:
        core: Any = self.env.unwrapped
        observation, _ = self.env.reset(options={"instance": instance})
        ended = False
        while not ended:
            scores = np.where(core.action_masks(), self.network(observation), -np.inf)
            observation, _, ended, _, _ = self.env.step(scores.argmax())
        return core.decision
