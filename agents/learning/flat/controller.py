"""A perceptron's likeliest answer to each question. It needs no torch."""

from typing import Any

from gymnasium.spaces import flatdim
from numpy.typing import NDArray

from agents.controller import Controller
from agents.learning.checkpoint import MISFIT, Checkpoint
from agents.learning.perceptron import Perceptron
from agents.policies import from_policy
from lgsbf_env import InputError
from lgsbf_env.environments import ChoicesEnv

_REGRETS = [ChoicesEnv.features.index(f"{answer}_regret") for answer in ("no", "yes", "next")]


def flat_controller(saved: Checkpoint, _: None) -> Controller:
    architecture = saved.architecture
    actor = Perceptron.within(saved.weights, "actor.")
    inputs, answers = map(flatdim, architecture.spaces)
    widths = [inputs, *[architecture.width] * architecture.layers, answers]
    if [weight.shape for weight, _ in actor.layers] != list(zip(widths[1:], widths, strict=False)):
        raise InputError(MISFIT)
    return from_policy(actor.likeliest, architecture.env)


def cheapest_answer() -> Controller:
    """The answer that the estimate of `Choices-v0` finds cheapest. It has learned nothing."""
    return from_policy(_of_least_regret, "Choices")


def _of_least_regret(seen: NDArray[Any]) -> int:
    return int(seen[_REGRETS].argmin())
