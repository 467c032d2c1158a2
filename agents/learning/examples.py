"""Labelled states for imitation. A network's description is stored once, not once per state."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lgsbf_env.observation import Observation

Batch = dict[str, Tensor]
# Keys: "network.*" by network, and "solution.*", "expert" and "owner" by state.
Packed = dict[str, Tensor]


class ImitationSample(NamedTuple):
    """One radio network, some states of it, and the expert's decision as their label."""

    network: Observation
    solutions: Sequence[Observation]  # one empty one, unless the network is solved move by move
    expert: np.ndarray  # the bits that the expert keeps, padded; or its answer


def pack(samples: Iterable[ImitationSample]) -> Packed:
    columns: dict[str, list[np.ndarray]] = {}
    for owner, sample in enumerate(samples):
        entries = [(f"network.{key}", array) for key, array in sample.network.items()]
        for solution in sample.solutions:
            entries += [(f"solution.{key}", array) for key, array in solution.items()]
            entries += [("expert", sample.expert), ("owner", np.array(owner))]
        for key, array in entries:
            columns.setdefault(key, []).append(array)
    return {key: torch.from_numpy(np.stack(arrays)) for key, arrays in columns.items()}


def networks_in(examples: Packed) -> int:
    return int(examples["owner"][-1]) + 1


def join(parts: Sequence[Packed]) -> Packed:
    joined = {key: torch.cat([part[key] for part in parts]) for key in parts[0]}
    starts = np.cumsum([0] + [networks_in(part) for part in parts]).tolist()
    owners = [part["owner"] + start for part, start in zip(parts, starts, strict=False)]
    return joined | {"owner": torch.cat(owners)}


def batches(examples: Packed, size: int) -> Iterator[tuple[Batch, Tensor]]:
    """One shuffled pass. States with equally many groups go together, which saves padding."""
    order = torch.randperm(len(examples["owner"]))
    if (groups := examples.get("network.group_mask")) is not None:
        order = order[torch.argsort(groups.sum(1)[examples["owner"][order]], stable=True)]
    chunks = order.split(size)
    for position in torch.randperm(len(chunks)).tolist():
        states = chunks[position]
        rows = {"network": examples["owner"][states], "solution": states}
        keys = (key.split(".") for key in examples if "." in key)
        yield (
            {name: examples[f"{by}.{name}"][rows[by]] for by, name in keys},
            examples["expert"][states],
        )
