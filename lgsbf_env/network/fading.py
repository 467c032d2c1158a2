"""Small-scale fading."""

import math
from typing import Any

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.jit import entry, entry_over, step
from lgsbf_env.network.stream import WORDS, Entropy, Stream, fill_normal, normal, seed_stream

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


@step
def _age_on(
    stream: Stream, path_gain: Reals, correlation: float, waited: Any, aging: Complexes
) -> None:
    """Draw [user, waited] from the interval before."""
    for k in range(len(aging)):
        fading = aging[k, waited : waited + 1]
        for index in range(fading.size):
            fading.flat[index] = complex(PER_PART * normal(stream), PER_PART * normal(stream))
        age(aging[k, waited - 1 : waited], path_gain[k : k + 1], correlation, fading)


@entry_over("network.stream")
def fill_truths(
    path_gain: Reals, correlation: float, entropy: Entropy, intervals: int, channels: Complexes
) -> None:
    """Age [user, 0] into [user, 1], for the users of so many intervals, one below the other.

    Each interval has a stream of its own. The last word of `entropy` counts them.
    """
    users = len(channels) // intervals
    for first in range(0, len(channels), users):
        stream = np.zeros(WORDS, np.uint64)
        seed_stream(entropy, stream)
        entropy[-1] += 1
        rows = slice(first, first + users)
        _age_on(stream, path_gain[rows], correlation, np.int64(1), channels[rows])


def futures(
    channels: Complexes, path_gain: Reals, correlation: float, later: int, source: Stream
) -> Complexes:
    """[user, intervals waited, station, antenna]: the channels as seen, and then as they age."""
    aging = np.empty((len(channels), later + 1, *channels.shape[1:]), complex)
    aging[:, 0] = channels
    _fill_futures(path_gain, correlation, source, aging)
    return aging


@entry_over("network.stream")
def _fill_futures(path_gain: Reals, correlation: float, stream: Stream, aging: Complexes) -> None:
    for _ in range(2 * len(aging) * aging.shape[2] * aging.shape[3]):  # as if for the present
        normal(stream)
    for waited in range(1, aging.shape[1]):
        _age_on(stream, path_gain, correlation, waited, aging)
