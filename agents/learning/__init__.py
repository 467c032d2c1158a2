"""Controllers that learn: networks, training, datasets, checkpoints and the shipped weights."""
