"""A baseline for distributed control: every station runs the same small network."""

import os
from pathlib import Path

import numpy as np

from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, Instance
from lgsbf_env.local_view import LocalViews
from lgsbf_env.toolkit import on_the_fit

_SHIPPED = Path(__file__).parent / "station-policy.safetensors"


class StationPolicy:
    """Each station takes its likeliest legal action. `training` fits the weights."""

    def __init__(self, weights: str | os.PathLike[str] = _SHIPPED) -> None:
        self.network = Perceptron(weights)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        views = LocalViews(instance)
        logits = self.network(views.observations())
        return views.decision(np.where(views.masks(), logits, -np.inf).argmax(1))
