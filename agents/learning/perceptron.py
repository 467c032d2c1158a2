"""A stack of linear layers from a safetensors file, run by numpy."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from lgsbf_env import InputError
from lgsbf_env.storage import about, check_file, write_atomically

FORMAT = {"format": "lgsbf-perceptron", "format_version": "1"}
_MAX_BYTES = 2**30


class Perceptron:
    """The file holds `0.weight`, `0.bias`, `1.weight` and so on, with ReLU between the layers."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        with about(path):
            arrays = read_weights(Path(path), FORMAT, _MAX_BYTES, "a perceptron")
            count = len(arrays) // 2
            try:
                self.layers = [(arrays[f"{n}.weight"], arrays[f"{n}.bias"]) for n in range(count)]
            except KeyError as error:
                raise _not_weights_of("a perceptron", error) from None
            check_numbers(arrays)

    @classmethod
    def within(cls, weights: Mapping[str, NDArray[Any]], prefix: str) -> "Perceptron":
        """From the weights of a `torch.nn.Sequential` whose every second layer is a ReLU."""
        made = cls.__new__(cls)
        names = (f"{prefix}{place}" for place in range(0, len(weights), 2))
        made.layers = [
            (weights[f"{name}.weight"], weights[f"{name}.bias"])
            for name in names
            if f"{name}.bias" in weights
        ]
        return made

    def likeliest(self, inputs: NDArray[Any]) -> int:
        return int(self(inputs).argmax())

    def forget(self) -> None:
        """Put random weights in place of the learned ones, for ablations."""
        rng = np.random.default_rng(0)
        self.layers = [
            (rng.normal(0, weight.shape[1] ** -0.5, weight.shape), 0 * bias)
            for weight, bias in self.layers
        ]

    def __call__(self, inputs: NDArray[Any]) -> NDArray[Any]:
        if inputs.shape[-1] != (expected := self.layers[0][0].shape[1]):
            raise InputError(f"the perceptron takes {expected} inputs, not {inputs.shape[-1]}")
        for place, (weight, bias) in enumerate(self.layers):
            inputs = (np.maximum(inputs, 0) if place else inputs) @ weight.T + bias
        return inputs


def read_weights(
    path: Path, metadata: dict[str, str], max_bytes: int, what: str
) -> dict[str, NDArray[Any]]:
    """The arrays of a safetensors file that has this `metadata`. `what` names it in an error."""
    check_file(path, max_bytes)
    try:
        with safetensors.safe_open(path, "np") as file:
            if file.metadata() != metadata:
                raise InputError(f"its metadata is not {metadata}")
        return safetensors.numpy.load(path.read_bytes())
    except (safetensors.SafetensorError, KeyError) as error:
        raise _not_weights_of(what, error) from None


def _not_weights_of(what: str, error: Exception) -> InputError:
    return InputError(f"not the weights of {what}, or truncated ({error})")


def check_numbers(weights: Mapping[str, NDArray[Any]]) -> None:
    for name, array in weights.items():
        if not np.isfinite(array).all():
            raise InputError(f"the weight {name} holds NaN or infinity; did its training diverge?")


def export(network: Any, path: str | os.PathLike[str]) -> None:
    """Store a torch module's linear layers. It must have ReLU between them, and nothing else."""
    layers = [layer for layer in network.modules() if hasattr(layer, "in_features")]
    arrays = {
        f"{place}.{name}": values.detach().numpy()
        for place, layer in enumerate(layers)
        for name, values in layer.named_parameters()
    }
    write_atomically(Path(path), safetensors.numpy.save(arrays, FORMAT))
