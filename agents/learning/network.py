"""The base class of every family's network, and helpers for building and training one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from agents.controller import Controller
from agents.learning.architecture import Architecture
from agents.learning.checkpoint import MISFIT, Arrays, Checkpoint
from agents.learning.examples import Batch, ImitationSample
from agents.learning.options import TrainingOptions
from agents.rollout import networks_of
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env.observation import Observation, Sizes
from lgsbf_env.simulator import Simulator
from lgsbf_env.toolkit import flatten, pad

IDLE_LOGIT = -30.0
_ADAM_EPSILON = 1e-5  # Stable-Baselines3's own


class DaggerEpisode(NamedTuple):
    """The inputs for collecting one episode of DAgger."""

    scenario: Scenario
    seed: int
    expert: Any  # a `Demonstrator`
    learner: Controller
    rng: np.random.Generator
    veto: float  # the chance that the expert overrules the learner
    search: bool  # whether the learner is to guide a search


class ActorCriticNetwork(nn.Module):
    """Maps a batch of observations to logits [batch, action] and values [batch]."""

    # Where PPO needs other settings than the usual: Stable-Baselines3's, and `train`'s defaults.
    ppo: ClassVar[dict[str, Any]] = {}
    ppo_defaults: ClassVar[dict[str, Any]] = {}
    optimiser: ClassVar[Callable[..., torch.optim.Optimizer]] = staticmethod(
        partial(torch.optim.Adam, eps=_ADAM_EPSILON, fused=True)
    )
    even_episodes = True  # whether every episode gives the same number of samples

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture

    @classmethod
    def seeded(cls, architecture: Architecture, seed: int) -> Self:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return cls(architecture)

    @classmethod
    def of(cls, saved: Checkpoint) -> Self:
        with torch.device("meta"):  # takes no memory and no random numbers until the weights fit
            network = cls(saved.architecture)
        try:
            network.load_state_dict(as_tensors(saved.weights), assign=True)
        except RuntimeError:
            raise InputError(MISFIT) from None
        network.follow(saved.notes)
        return network

    def follow(self, notes: dict[str, Any]) -> None:
        """Decide in the way that a checkpoint's notes say."""

    def notes(self) -> dict[str, Any]:
        return {}

    def weights(self) -> Arrays:
        return as_arrays(self.state_dict())

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        """The mean over the batch."""
        raise NotImplementedError

    def samples_from_dataset(
        self, episode: Any, rng: np.random.Generator
    ) -> Iterator[ImitationSample]:
        """Yield the training samples in one episode of a Minari dataset."""
        for step, action in enumerate(episode.actions):
            seen = {key: array[step].copy() for key, array in episode.observations.items()}
            yield ImitationSample(seen, [{}], action > 0)

    def samples_from_dagger(self, dagger: DaggerEpisode) -> Iterator[ImitationSample]:
        """Let the learner play one episode, and yield its states with the expert's labels."""
        sizes = Sizes.of_scenario(dagger.scenario)
        settlement = self.architecture.task.settlement
        networks = networks_of(dagger.scenario, dagger.seed, settlement)
        simulator = Simulator(networks, settlement)
        while simulator.running:
            goal = dagger.expert.decide(simulator.view)
            solutions, made = self._play(simulator.view, goal, dagger)
            label = pad(flatten(goal.active, goal.backhaul), sizes.stations, sizes.groups)
            yield ImitationSample(simulator.observe(sizes), solutions, label)
            if simulator.can_skip:
                simulator.skip(made.active)
            else:
                simulator.step(made)

    def _play(
        self, instance: Instance, goal: Decision, dagger: DaggerEpisode
    ) -> tuple[list[Observation], Decision]:
        """The states to be labelled, and the decision that is made."""
        overruled = dagger.rng.random() < dagger.veto or not instance.users
        return [{}], goal if overruled else dagger.learner.decide(instance)


def keeping_loss(keep_logits: Tensor, expert: Tensor, counted: Tensor, caution: float) -> Tensor:
    """Cross-entropy on whether the expert keeps each of the counted bits."""
    weight = counted * torch.where(expert, caution, 1.0)
    loss = binary_cross_entropy_with_logits(keep_logits, expert.float(), weight, reduction="sum")
    return loss / len(expert)


def live_bits(batch: Batch, active: Tensor | None = None) -> Tensor:
    """[batch, bit]: the bits of a `Delivery` action that are neither padding nor cached.

    With `active` [batch, station], nor at a sleeping station.
    """
    fetchable = batch["group_mask"][:, None] > batch["cached"]
    if active is not None:
        fetchable = fetchable & (active[..., None] > 0)
    stations = torch.ones_like(batch["cached"][..., 0], dtype=torch.bool)
    return torch.cat([stations, fetchable.flatten(1)], 1)


def stack_of(inputs: int, width: int, layers: int, outputs: int) -> nn.Sequential:
    """A perceptron with `layers` hidden layers."""
    stack: list[nn.Module] = []
    for layer in range(layers):
        stack += [nn.Linear(width if layer else inputs, width), nn.ReLU()]
    return nn.Sequential(*stack, nn.Linear(width, outputs))


def as_tensors(arrays: Arrays) -> dict[str, Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}


def as_arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Sums depend on the number of threads in their last digits, so it is always stated."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
