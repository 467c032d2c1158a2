"""Checkpoints: a folder with checkpoint.json and the safetensors file that it names.

The tensors are written first, under a name made from their hash, and the JSON is replaced last. So
the folder always holds one whole checkpoint, whenever the writer is killed.
"""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch

from agents.learning.networks import Architecture, Network
from lgsbf_env import InputError, __version__
from lgsbf_env.storage import about, check_file, read_json, write_atomically

FORMAT_VERSION = 2  # version 1 has no networks for Delivery-v1, and is still written for the others
WEIGHTS_PATTERN = f"weights-{'[0-9a-f]' * 12}.safetensors"
_MAX_BYTES = 2**30


class Checkpoint(NamedTuple):
    network: Network
    notes: dict[str, Any]  # how it was trained, and how far
    optimiser: dict[int, dict[str, torch.Tensor]]  # Adam's state, if it was saved


def save(
    folder: Path,
    network: Network,
    notes: dict[str, Any],
    optimiser: torch.optim.Optimizer | None = None,
) -> None:
    tensors = {f"network.{name}": value for name, value in network.state_dict().items()}
    for index, state in (optimiser.state_dict()["state"] if optimiser else {}).items():
        tensors |= {f"optimiser.{index}.{name}": value for name, value in state.items()}
    content = safetensors.torch.save({name: value.cpu() for name, value in tensors.items()})
    digest = hashlib.sha256(content).hexdigest()
    weights = _weights_file(folder, digest)
    description = {
        "format": "lgsbf-checkpoint",
        "format_version": FORMAT_VERSION if network.architecture.partial else 1,
        "lgsbf_env": __version__,
        "sha256": digest,
        "architecture": dataclasses.asdict(network.architecture),
        "notes": notes,
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(weights, content)
    write_atomically(folder / "checkpoint.json", json.dumps(description, indent=1) + "\n")
    for stale in set(folder.glob(WEIGHTS_PATTERN)) - {weights}:
        stale.unlink()


def _weights_file(folder: Path, digest: str) -> Path:
    return folder / f"weights-{digest[:12]}.safetensors"


def description_file(path: Path) -> Path:
    """From a checkpoint's folder, either of its files, or a training run (then its best)."""
    if path.suffix in (".zip", ".pt", ".pth", ".pkl"):
        raise InputError(
            f"{path} is a pickle, which could run code and is never loaded; for a Stable-Baselines3"
            " model, see the adapter in docs/libraries.md"
        )
    for folder in (path, path / "best") if path.is_dir() else (path.parent,):
        if (folder / "checkpoint.json").exists() and path.exists():
            return folder / "checkpoint.json"
    raise InputError(f"there is no checkpoint at {path}: it has no checkpoint.json")


def load(path: Path) -> Checkpoint:
    file = description_file(path)
    with about(file):
        description = read_json(file, "lgsbf-checkpoint", FORMAT_VERSION)
        try:
            architecture = Architecture(**description["architecture"])
            notes = description["notes"]
            weights = _weights_file(file.parent, bytes.fromhex(description["sha256"]).hex())
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the description is incomplete or wrong ({error})") from None
    with about(weights):
        check_file(weights, _MAX_BYTES)
        content = weights.read_bytes()
        if hashlib.sha256(content).hexdigest() != description["sha256"]:
            raise InputError("truncated, or from another checkpoint: its hash does not match")
        with torch.device("meta"):  # takes no memory and no random numbers until the weights fit
            network = Network(architecture)
        try:
            tensors = safetensors.torch.load(content)
            network.load_state_dict(_under("network.", tensors), assign=True)
        except (RuntimeError, safetensors.SafetensorError):
            raise InputError("the weights do not fit the architecture in checkpoint.json") from None
    optimiser: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in _under("optimiser.", tensors).items():
        index, name = key.split(".")
        optimiser.setdefault(int(index), {})[name] = value
    return Checkpoint(network, notes, optimiser)


def _under(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): t.clone() for key, t in tensors.items() if key.startswith(prefix)
    }
