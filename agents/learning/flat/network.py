"""Networks for an observation that is one array: a base class, and a plain actor and critic."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import flatdim
from torch import Tensor
from torch.nn.functional import cross_entropy

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch, ImitationSample
from agents.learning.network import ActorCriticNetwork, DaggerEpisode, stack_of
from agents.learning.options import TrainingOptions

OBSERVATION = "observation"
_FIRST_LOGIT_SCALE = 0.01  # an untrained policy tries every answer alike


class ArrayObservationNetwork(ActorCriticNetwork):
    """Base for networks that read one array, and imitate the expert's actions in an environment."""

    even_episodes = False

    def samples_from_dataset(
        self, episode: Any, rng: np.random.Generator
    ) -> Iterator[ImitationSample]:
        for seen, answer in zip(episode.observations, episode.actions, strict=False):
            yield _sample(seen, answer)

    def samples_from_dagger(self, dagger: DaggerEpisode) -> Iterator[ImitationSample]:
        learner: Any = dagger.learner

        def override(seen: np.ndarray) -> Any:
            return None if dagger.rng.random() < dagger.veto else learner.decider.act(seen)

        env = self.architecture.task.env(dagger.scenario)
        for step, answer, _ in dagger.expert.expert_steps(env, override):
            if answer is not None:
                yield _sample(step[0], answer)


class FlatNetwork(ArrayObservationNetwork):
    ppo: ClassVar[dict[str, Any]] = {"n_epochs": 5, "gae_lambda": 0.95}

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        inputs, answers = map(flatdim, architecture.spaces)
        self.actor = stack_of(inputs, architecture.width, architecture.layers, answers)
        self.critic = stack_of(inputs, architecture.width, architecture.layers, 1)
        for weights in self.actor[-1].parameters():
            weights.data *= _FIRST_LOGIT_SCALE

    def forward(self, seen: Tensor) -> tuple[Tensor, Tensor]:
        return self.actor(seen), self.critic(seen)[:, 0]

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        return cross_entropy(self.actor(batch[OBSERVATION]), expert)


def _sample(seen: np.ndarray, answer: Any) -> ImitationSample:
    return ImitationSample({OBSERVATION: seen}, [{}], np.array(answer, np.int64))
