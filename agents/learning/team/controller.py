"""Each station's likeliest depth, on any number of stations. It needs no torch."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.controller import Controller
from agents.learning.checkpoint import MISFIT, Checkpoint
from agents.learning.perceptron import Perceptron
from agents.policies import from_policy
from lgsbf_env import InputError


def team_controller(saved: Checkpoint, _: None) -> Controller:
    speaker, actor = (Perceptron.within(saved.weights, name) for name in ("speaker.", "actor."))
    if not speaker.layers or not actor.layers:
        raise InputError(MISFIT)
    return from_policy(partial(_depths, speaker, actor), saved.architecture.env, "sleep")


def _depths(speaker: Perceptron, actor: Perceptron, seen: NDArray[Any]) -> NDArray[Any]:
    said = speaker(seen)
    heard = np.broadcast_to(said.mean(0), said.shape), said.max(0) - said
    return actor(np.hstack([seen, *heard])).argmax(1)
