"""Small-scale fading."""

import numpy as np

from lgsbf_env.arrays import Complexes


def rayleigh(rng: np.random.Generator, *shape: int) -> Complexes:
    """CN(0, 1)."""
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]
