"""Small-scale fading."""

import math

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.jit import entry
from lgsbf_env.network.stream import Stream, fill_normal

PER_PART = math.sqrt(0.5)


def rayleigh(source: np.random.Generator | Stream, shape: tuple[int, ...]) -> Complexes:
    """CN(0, 1)."""
    fading = np.empty(shape, complex)
    parts = fading.view(float)
    if isinstance(source, np.ndarray):
        fill_normal(source, PER_PART, parts)
    else:
        parts[:] = source.normal(scale=PER_PART, size=parts.shape)
    return fading


@entry
def age(channels: Complexes, path_gain: Reals, correlation: float, fading: Complexes) -> None:
    """Turn `fading` into rho h + sqrt((1 - rho^2) path_gain) fading."""
    users, stations, antennas = channels.shape
    for k in range(users):
        for j in range(stations):
            spread = math.sqrt((1 - correlation**2) * path_gain[k, j])
            for a in range(antennas):
                fading[k, j, a] = correlation * channels[k, j, a] + spread * fading[k, j, a]


def futures(
    channels: Complexes, path_gain: Reals, correlation: float, later: int, source: Stream
) -> Complexes:
    """[intervals waited, user, station, antenna]: the channels as seen, and then as they age."""
    aging = rayleigh(source, (later + 1, *channels.shape))
    aging[0] = channels
    _age_in_turn(path_gain, correlation, aging)
    return aging


@entry
def _age_in_turn(path_gain: Reals, correlation: float, aging: Complexes) -> None:
    for waited in range(len(aging) - 1):
        age(aging[waited], path_gain, correlation, aging[waited + 1])
