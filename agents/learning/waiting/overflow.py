"""The newcomers whom a long queue will turn away in the next interval."""

import numpy as np

from lgsbf_env import Instance
from lgsbf_env.arrays import Reals


def overflow_w(instance: Instance) -> Reals:
    """[users left, from 0]: their expected charge.

    With Poisson arrivals N and r free places, E max(N - r, 0) = E N - sum of P(N > n) over n < r.
    """
    if not instance.arrivals or instance.room is None:
        return np.zeros(instance.users + 1)
    ratios = np.log(instance.arrivals / np.arange(1, instance.room))
    chances = np.exp(np.append(0.0, ratios.cumsum()) - instance.arrivals)
    taken = np.append(0.0, (1 - chances.cumsum()).cumsum())  # [free places]
    return instance.drop_w * np.maximum(instance.arrivals - taken[::-1][: instance.users + 1], 0)
