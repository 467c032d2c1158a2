"""Score an exported perceptron on `Choices-v0`: recipes/controller.py:load,weights=FILE"""

import agents
from agents.learning.perceptron import Perceptron


def load(weights: str) -> agents.Controller:
    return agents.from_policy(Perceptron(weights).likeliest, "lgsbf_env/Choices-v0")
