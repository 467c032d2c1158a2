"""A perceptron's likeliest answer to each question. It needs no torch."""

from gymnasium.spaces import flatdim

from agents.controller import Controller
from agents.learning.checkpoint import MISFIT, Checkpoint
from agents.learning.perceptron import Perceptron
from agents.policies import from_policy
from lgsbf_env import InputError


def answering(saved: Checkpoint, _: None) -> Controller:
    architecture = saved.architecture
    actor = Perceptron.within(saved.weights, "actor.")
    inputs, answers = map(flatdim, architecture.spaces)
    widths = [inputs, *[architecture.width] * architecture.layers, answers]
    if [weight.shape for weight, _ in actor.layers] != list(zip(widths[1:], widths, strict=False)):
        raise InputError(MISFIT)
    return from_policy(actor.likeliest, architecture.env)
