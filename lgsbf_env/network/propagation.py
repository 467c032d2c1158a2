"""Path loss and shadowing: h = 10^(-L(d)/20) sqrt(gain * shadowing) g."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.network.geometry import distances_m
from lgsbf_env.network.scenario import ScenarioValue

_WAVES = 128


def amplitude(scenario: ScenarioValue, user_xy: Reals, shadowing: Reals) -> Reals:
    """[user, station]: h without fading. `shadowing` is alike, in standard deviations."""
    distance_km = distances_m(user_xy, scenario.station_xy) / 1000
    loss_db = scenario.path_loss_1km_db + scenario.path_loss_slope_db * np.log10(distance_km)
    gain_db = scenario.antenna_gain_db - loss_db + scenario.shadowing_db * shadowing
    return 10 ** (gain_db / 20)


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
        angles = np.einsum("px,swx->psw", xy, self.wave_vectors) + self.phases
        return np.asarray(np.sqrt(2 / _WAVES) * np.cos(angles).sum(2))
