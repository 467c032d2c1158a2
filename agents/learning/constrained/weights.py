"""The two files of `sleep-policy-v2`: its graph network, and its model of prices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.numpy
from numpy.typing import NDArray

from agents.learning.constrained.network import layer_shapes
from agents.learning.perceptron import check_numbers, read_weights
from lgsbf_env import InputError
from lgsbf_env.storage import about, write_atomically

SHIPPED = Path(__file__).parent / "sleep-policy-v2"
POLICY_FILE, PRICES_FILE = "policy.safetensors", "prices.safetensors"
FORMAT = {"format": "lgsbf-sleep-graph", "format_version": "1"}
_MAX_BYTES = 2**26


def save_weights(arrays: Mapping[str, NDArray[Any]], path: Path) -> None:
    write_atomically(path, safetensors.numpy.save(dict(arrays), FORMAT))


def load_weights(path: Path) -> dict[str, NDArray[Any]]:
    with about(path):
        arrays = read_weights(path, FORMAT, _MAX_BYTES, "a network")
        for name, shape in layer_shapes().items():
            stored = (arrays.get(f"{name}.{part}") for part in ("weight", "bias"))
            if [getattr(each, "shape", None) for each in stored] != [shape, shape[:1]]:
                raise InputError(f"the layer {name} is missing, or is not of shape {shape}")
        check_numbers(arrays)
    return arrays
