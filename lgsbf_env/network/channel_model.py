"""A user's function in place of the paper's propagation model."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network.plug_ins import blamed, name_of

# From a generator, the users' and the stations' [x, y] in metres, and the antennas per station:
# channels [user, station, antenna], and path_gain [user, station], the mean of their |h|^2.
ChannelModel = Callable[[np.random.Generator, Reals, Reals, int], tuple[Any, Any]]

_LINKS_TO_JUDGE_BY = 8
_MOST_MISMATCH = 100.0  # between |h|^2 and its stated mean, in the median over the links


def draw_by(
    model: ChannelModel, rng: np.random.Generator, user_xy: Reals, station_xy: Reals, antennas: int
) -> tuple[Complexes, Reals]:
    """The model's channels and path gain, checked."""
    with blamed("channel_model", model):
        drawn = model(rng, user_xy.copy(), station_xy.copy(), antennas)
        if not isinstance(drawn, tuple | list) or len(drawn) != 2:
            raise InputError("it must return two arrays: channels and path_gain")
        channels = checks.numeric("channels", drawn[0], "iufc")
        shape = (len(user_xy), len(station_xy), antennas)
        if channels.shape != shape:
            raise InputError(
                f"channels must have shape [user, station, antenna] = {shape}, not {channels.shape}"
            )
        channels = checks.channels(channels)
        path_gain = checks.path_gain(drawn[1], channels)
    _warn_of_mismatch(model, channels, path_gain)
    return channels, path_gain


def _warn_of_mismatch(model: ChannelModel, channels: Complexes, path_gain: Reals) -> None:
    power = (abs(channels) ** 2).mean(2)
    has_link = (power > 0) | (path_gain > 0)
    if np.count_nonzero(has_link) >= _LINKS_TO_JUDGE_BY:
        ratio = np.median(power[has_link] / (path_gain[has_link] + 1e-300))
        if not 1 / _MOST_MISMATCH < ratio < _MOST_MISMATCH:
            warnings.warn(
                f"channel_model {name_of(model)}: path_gain is far from the mean of |channels|^2,"
                " which it should be; channels are amplitudes, and path_gain is a power",
                stacklevel=2,
            )
