"""Controllers that have learned: features, networks, checkpoints and the shipped weights."""
