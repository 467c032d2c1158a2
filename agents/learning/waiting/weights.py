"""The family's perceptrons, each a file in one folder."""

import os
from pathlib import Path

from agents.learning.perceptron import Perceptron
from lgsbf_env import InputError
from lgsbf_env._internal import AdmissionPredictor, forecast

SHIPPED = Path(__file__).parent / "queue-policy"
LAYERS = 3  # two are hidden


def file_of(folder: str | os.PathLike[str], name: str) -> Path:
    return Path(folder, f"{name}.safetensors")


def load(folder: str | os.PathLike[str], name: str, inputs: int, outputs: int) -> Perceptron:
    """Its shapes are checked here, as compiled code checks no bounds."""
    perceptron = Perceptron(file := file_of(folder, name))
    biases = [bias.shape for _, bias in perceptron.layers]
    shapes = [weight.shape for weight, _ in perceptron.layers]
    chained = [after + before for after, before in zip(biases, [(inputs,), *biases], strict=False)]
    if len(shapes) != LAYERS or shapes != chained or biases[-1] != (outputs,):
        raise InputError(f"{file} is not {LAYERS} layers from {inputs} inputs to {outputs} outputs")
    return perceptron


def predictor_in(folder: str | os.PathLike[str]) -> AdmissionPredictor:
    return AdmissionPredictor.of(
        load(folder, "forecast", forecast.FEATURES, forecast.OUTPUTS).layers
    )
