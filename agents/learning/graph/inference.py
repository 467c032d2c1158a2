"""Run a network on observations of single instances."""

import numpy as np
import torch

from agents.learning.network import ActorCriticNetwork, torch_threads
from lgsbf_env import InputError, Instance
from lgsbf_env.arrays import Reals
from lgsbf_env.observation import (
    Observation,
    Sizes,
    observe_solution,
)
from lgsbf_env.toolkit import Descent, unpad


def logits_of(network: ActorCriticNetwork, observations: list[Observation]) -> Reals:
    """[observation, action]. They must be padded to the same sizes."""
    device = next(network.parameters()).device
    batch = {
        key: torch.from_numpy(np.array([each[key] for each in observations])).to(device)
        for key in observations[0]
    }
    with torch_threads(1), torch.inference_mode():
        return np.asarray(network(batch)[0].cpu(), float)


class GraphInference:
    """Computes a network's logits for one instance, in the unpadded layout of `Descent`."""

    def __init__(
        self, network: ActorCriticNetwork, instance: Instance, sizes: Sizes | None = None
    ) -> None:
        self.network = network
        self.instance = instance
        self.sizes = sizes or Sizes.of(instance)
        if network.architecture.kind == "mlp":
            self.sizes = network.architecture.sizes
            if not self.sizes.hold(instance):
                raise InputError(
                    f"this MLP was trained for {self.sizes} and cannot take {instance!r}; a graph"
                    " policy takes any size"
                )
        self.seen = network.architecture.task.settlement.observe(instance, self.sizes)

    def _logits(self, observation: Observation) -> Reals:
        return logits_of(self.network, [observation])[0]

    def bits(self) -> Reals:
        return unpad(self._logits(self.seen), self.instance)

    def moves(self, descent: Descent) -> tuple[Reals, float]:
        """The moves' logits, minus infinity where illegal, and stop's."""
        return self.moves_in(self._logits(self.observe(descent)), descent)

    def observe(self, descent: Descent) -> Observation:
        return self.seen | observe_solution(descent, self.sizes)

    def moves_in(self, logits: Reals, descent: Descent) -> tuple[Reals, float]:
        return np.where(descent.moves, unpad(logits[:-1], self.instance), -np.inf), logits[-1]
