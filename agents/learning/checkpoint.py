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
import safetensors.numpy
from numpy.typing import NDArray

from agents.learning.architecture import Architecture
from agents.learning.perceptron import check_numbers
from lgsbf_env import InputError, __version__
from lgsbf_env.storage import about, check_file, read_json, write_atomically

FORMAT_VERSION = 4  # each task is written in the first version that can hold it
WEIGHTS_PATTERN = f"weights-{'[0-9a-f]' * 12}.safetensors"
MISFIT = "the weights do not fit the architecture in checkpoint.json"
_MAX_BYTES = 2**30
Arrays = dict[str, NDArray[Any]]


class Checkpoint(NamedTuple):
    architecture: Architecture
    weights: Arrays
    notes: dict[str, Any]  # how it decides (`search`, `sequential`), and how it was trained
    optimiser: Arrays  # Adam's state, if it was saved


def save(folder: Path, saved: Checkpoint) -> None:
    arrays = {f"network.{name}": array for name, array in saved.weights.items()}
    arrays |= {f"optimiser.{name}": array for name, array in saved.optimiser.items()}
    content = safetensors.numpy.save(arrays)
    digest = hashlib.sha256(content).hexdigest()
    weights = _weights_file(folder, digest)
    description = {
        "format": "lgsbf-checkpoint",
        "format_version": saved.architecture.task.format_version,
        "lgsbf_env": __version__,
        "sha256": digest,
        "architecture": dataclasses.asdict(saved.architecture),
        "notes": saved.notes,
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
        try:
            # In order, or a controller that holds them would hash differently in each process.
            arrays = dict(sorted(safetensors.numpy.load(content).items()))
        except (KeyError, safetensors.SafetensorError):
            raise InputError(MISFIT) from None
        check_numbers(_under("network.", arrays))
    return Checkpoint(architecture, _under("network.", arrays), notes, _under("optimiser.", arrays))


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}
