"""What a dataset stores of a step's beams, and of the problem that they were made for."""

from typing import Any

import numpy as np

from lgsbf_env._internal import NetworkEnv

NO_GROUP = -1  # of a place that holds no user


def beams_of(env: NetworkEnv) -> dict[str, Any]:
    """Return the latest beams, padded. They are zero where there are none."""
    _, stations, antennas, groups = env.sizes
    padded = np.zeros((groups, stations, antennas), complex)
    if env.result is not None and env.result.beamformers is not None:
        padded[: len(env.result.beamformers)] = env.result.beamformers
    return {"beamformers": padded}


def problem_of(env: NetworkEnv) -> dict[str, Any]:
    """Return the users of the latest solve, padded: their true channels, and whom it serves."""
    users, stations, antennas, _ = env.sizes
    channels = np.zeros((users, stations, antennas), complex)
    group = np.full(users, NO_GROUP, np.int64)
    admitted = np.zeros(users, bool)
    if env.result is not None:
        # An environment that settles intervals already shows the next one as its `instance`.
        outcome = getattr(env, "outcome", None)
        instance = env.instance if outcome is None else outcome.instance
        channels[: instance.users] = instance.channels
        group[: instance.users] = instance.group
        admitted[: instance.users] = env.result.served if outcome is None else outcome.admitted
    return {"channels": channels, "group": group, "admitted": admitted}
