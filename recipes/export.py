"""Hand a trained perceptron to the benchmark. This needs only torch and safetensors."""

from pathlib import Path

import safetensors.torch
from torch import nn


def export(network: nn.Module, path: str) -> None:
    """Its linear layers, in order. It must have ReLU between them, and nothing else."""
    layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
    tensors = nn.ModuleList(layers).state_dict()
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    safetensors.torch.save_file(
        tensors, path, {"format": "lgsbf-perceptron", "format_version": "1"}
    )
