"""Path loss and shadowing: h = 10^(-L(d)/20) sqrt(gain * shadowing) g."""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.jit import entry
from lgsbf_env.network.scenario import ScenarioValue

_WAVES = 128
_ANGLES_AT_ONCE = 2**22
_LOG_TEN = math.log(10)


def law_of(scenario: ScenarioValue) -> tuple[float, float, float]:
    """Return the path gain at 1 km, its slope and the shadowing, in dB, for `fill_channels`."""
    gain_1km_db = scenario.antenna_gain_db - scenario.path_loss_1km_db
    return gain_1km_db, scenario.path_loss_slope_db, scenario.shadowing_db


def propagate(
    scenario: ScenarioValue, user_xy: Reals, shadowing: Reals, fading: Complexes
) -> tuple[Complexes, Reals]:
    """Channels and path gain. `shadowing` is [user, station], in standard deviations."""
    law = law_of(scenario)
    channels = np.empty(fading.shape, complex)
    path_gain = np.empty(shadowing.shape)
    fill_channels(*law, user_xy, scenario.station_xy, shadowing, fading, channels, path_gain)
    return channels, path_gain


@entry
def fill_channels(
    gain_1km_db: float,
    slope_db: float,
    shadowing_db: float,
    user_xy: Reals,
    station_xy: Reals,
    shadowing: Reals,
    fading: Complexes,
    channels: Complexes,
    path_gain: Reals,
) -> None:
    for k in range(len(user_xy)):
        for j in range(len(station_xy)):
            east_km = (user_xy[k, 0] - station_xy[j, 0]) / 1000
            north_km = (user_xy[k, 1] - station_xy[j, 1]) / 1000
            decades = math.log(east_km**2 + north_km**2) / (2 * _LOG_TEN)
            gain_db = gain_1km_db - slope_db * decades + shadowing_db * shadowing[k, j]
            amplitude = math.exp(gain_db * (_LOG_TEN / 20))
            path_gain[k, j] = amplitude**2
            for a in range(fading.shape[2]):
                channels[k, j, a] = amplitude * fading[k, j, a]


class ShadowingField(NamedTuple):
    """A field per station, of unit variance and correlation exp(-distance / correlation length).

    It is a sum of plane waves whose wave vectors follow that correlation's spectrum, which in the
    plane is a Cauchy distribution.
    """

    wave_vectors: Reals  # [station, wave, 2]
    phases: Reals  # [station, wave]

    @classmethod
    def draw(cls, rng: np.random.Generator, stations: int, length_m: float) -> "ShadowingField":
        cauchy = rng.normal(size=(stations, _WAVES, 2)) / rng.normal(size=(stations, _WAVES, 1))
        return cls(cauchy / length_m, rng.uniform(0, 2 * np.pi, (stations, _WAVES)))

    def at(self, xy: Reals) -> Reals:
        """[point, station]."""
        most = max(1, _ANGLES_AT_ONCE // self.phases.size)
        if len(xy) > most:
            return np.concatenate([self.at(xy[n : n + most]) for n in range(0, len(xy), most)])
        angles = np.einsum("px,swx->psw", xy, self.wave_vectors) + self.phases
        return np.asarray(np.sqrt(2 / _WAVES) * np.cos(angles).sum(2))
