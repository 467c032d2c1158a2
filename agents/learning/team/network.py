"""A policy in which each station sends a message, reads a summary of all, and picks its depth."""

from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch
from agents.learning.flat.network import OBSERVATION, ArrayObservationNetwork
from agents.learning.network import stack_of
from agents.learning.options import TrainingOptions
from agents.learning.soap import Soap

_FIRST_LOGIT_SCALE = 0.01  # an untrained policy tries every depth alike
_USUAL_VALUE = -8.0  # so that the critic's outputs are of order 1
_SUMMARY = 16  # of what a station says about itself, the part that the others hear


class TeamNetwork(ArrayObservationNetwork):
    ppo: ClassVar[dict[str, Any]] = {"n_epochs": 1, "gae_lambda": 0.85, "ent_coef": 0.003}
    ppo_defaults: ClassVar[dict[str, Any]] = {
        "envs": 128,
        "batch_size": 256,
        "most_rollout": 4096,
        "learning_rate": 0.003,
    }
    optimiser = Soap

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        observed, actions = architecture.spaces
        features, depths = observed.shape[1], int(actions.nvec[0])  # type: ignore[attr-defined, index]
        width, layers = architecture.width, architecture.layers
        self.speaker = stack_of(features, width, 1, _SUMMARY)
        self.actor = stack_of(features + 2 * _SUMMARY, width, layers, depths)
        self.critic = stack_of(features + 2 * _SUMMARY, width, layers, 1)
        for weights in self.actor[-1].parameters():
            weights.data *= _FIRST_LOGIT_SCALE

    def forward(self, seen: Tensor) -> tuple[Tensor, Tensor]:
        said = self.speaker(seen)
        mean, most = said.mean(1, keepdim=True), said.amax(1, keepdim=True)
        known = torch.cat([seen, mean.expand_as(said), most - said], -1)
        return self.actor(known).flatten(1), _USUAL_VALUE * (
            1 + self.critic(known).mean((1, 2)) / 2
        )

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        logits = self(batch[OBSERVATION])[0]
        return cross_entropy(logits.reshape(expert.numel(), -1), expert.flatten())
