"""Offline cloning with d3rlpy: python -m recipes.with_d3rlpy DATASET WEIGHTS

d3rlpy pins a Gymnasium that is too old for lgsbf-env, so this reads the dataset's HDF5 itself.
"""

import sys
from pathlib import Path

import d3rlpy
import h5py
import numpy as np
import torch

from recipes.export import export

UPDATES = 6000


def read(dataset: Path) -> d3rlpy.dataset.MDPDataset:
    """Observations are flattened as `FlattenObservation` does: by sorted key."""
    columns = []
    with h5py.File(dataset / "data" / "main_data.hdf5", "r") as file:
        for episode in file.values():
            seen = episode["observations"]
            steps = len(episode["actions"])
            flat = np.hstack([seen[key][:steps].reshape(steps, -1) for key in sorted(seen)])
            columns.append(
                (flat, *(episode[key][()] for key in ("actions", "rewards", "terminations")))
            )
        actions = seen["action_mask"].shape[1]
    arrays = (np.concatenate(column) for column in zip(*columns, strict=True))
    return d3rlpy.dataset.MDPDataset(*arrays, action_size=actions)


def main(dataset: str, weights: str) -> None:
    torch.set_num_threads(1)
    d3rlpy.seed(0)
    encoder = d3rlpy.models.VectorEncoderFactory([128, 128])
    clone = d3rlpy.algos.DiscreteBCConfig(encoder_factory=encoder, beta=0.01).create(device="cpu:0")
    quiet = d3rlpy.logging.NoopAdapterFactory()
    clone.fit(read(Path(dataset)), UPDATES, UPDATES // 3, logger_adapter=quiet, show_progress=False)
    export(clone.impl.modules.imitator, weights)


if __name__ == "__main__":
    main(*sys.argv[1:])
