"""Offline learning with d3rlpy: python -m recipes.with_d3rlpy {clone,cql} DATASET WEIGHTS

d3rlpy pins a Gymnasium that is too old for lgsbf-env. So this reads a dataset of `Choices-v0` from
its HDF5, and writes weights that recipes/controller.py scores in the project's own environment.
"""

import argparse
from pathlib import Path

import d3rlpy
import h5py
import numpy as np
import torch

from recipes.export import export

UPDATES = 4000
BATCH = 256
ENCODER = d3rlpy.models.VectorEncoderFactory([64, 64])
FALLING = d3rlpy.optimizers.AdamFactory(
    lr_scheduler_factory=d3rlpy.optimizers.CosineAnnealingLRFactory(UPDATES)
)
SHARED = {"encoder_factory": ENCODER, "optim_factory": FALLING, "batch_size": BATCH}
CONFIGS = {
    "clone": d3rlpy.algos.DiscreteBCConfig(learning_rate=2e-3, beta=0.01, **SHARED),
    # A watt is a reward of 0.017, so the default caution of 1 would outweigh the rewards.
    "cql": d3rlpy.algos.DiscreteCQLConfig(
        learning_rate=2e-3, gamma=0.9, alpha=0.01, target_update_interval=200, **SHARED
    ),
}


def read(dataset: Path) -> d3rlpy.dataset.MDPDataset:
    with h5py.File(dataset / "data" / "main_data.hdf5", "r") as file:
        episodes = [
            (
                episode["observations"][:-1],
                *(
                    episode[key][()]
                    for key in ("actions", "rewards", "terminations", "truncations")
                ),
            )
            for episode in file.values()
        ]
    columns = (np.concatenate(column) for column in zip(*episodes, strict=True))
    return d3rlpy.dataset.MDPDataset(*columns, action_size=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=CONFIGS)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("weights")
    given = parser.parse_args()
    torch.set_num_threads(1)
    d3rlpy.seed(0)
    learner = CONFIGS[given.method].create(device="cpu:0")
    quiet = d3rlpy.logging.NoopAdapterFactory()
    learner.fit(read(given.dataset), UPDATES, UPDATES, logger_adapter=quiet, show_progress=False)
    modules = learner.impl.modules
    export(modules.imitator if given.method == "clone" else modules.q_funcs[0], given.weights)


if __name__ == "__main__":
    main()
