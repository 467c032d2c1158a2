"""Small-scale fading."""

import math

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.jit import entry, entry_over, step
from lgsbf_env.network.stream import Stream, fill_normal, normal

PER_PART = math.sqrt(0.5)


def rayleigh(source: np.random.Generator | Stream, shape: tuple[int, ...]) -> Complexes:
    """Draw Rayleigh fading: independent CN(0, 1) entries."""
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


@step
def age_by_one(
    stream: Stream, path_gain: Reals, correlation: float, waited: int, aging: Complexes
) -> None:
    """Draw `aging[:, waited]` from the interval before, as `age` would."""
    users, _, stations, antennas = aging.shape
    for k in range(users):
        for j in range(stations):
            spread = math.sqrt((1 - correlation**2) * path_gain[k, j])
            for a in range(antennas):
                fading = complex(PER_PART * normal(stream), PER_PART * normal(stream))
                aging[k, waited, j, a] = correlation * aging[k, waited - 1, j, a] + spread * fading


def aging_channels(
    channels: Complexes, path_gain: Reals, correlation: float, later: int, source: Stream
) -> Complexes:
    """Return [user, intervals waited, station, antenna]: `channels`, and `later` aged steps."""
    aging = np.empty((len(channels), later + 1, *channels.shape[1:]), complex)
    aging[:, 0] = channels
    fill_aging_channels(source, path_gain, correlation, later, aging)
    return aging


@entry_over("network.stream")
def fill_aging_channels(
    stream: Stream, path_gain: Reals, correlation: float, later: int, aging: Complexes
) -> None:
    for _ in range(2 * len(aging) * aging.shape[2] * aging.shape[3]):  # as if for the present
        normal(stream)
    for waited in range(1, later + 1):
        age_by_one(stream, path_gain, correlation, waited, aging)
