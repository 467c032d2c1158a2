"""A channel model: Rician fading over the urban micro street canyon of 3GPP TR 38.901.

Path loss and shadowing are from its Table 7.4.1-1, the chance of a line of sight from Table
7.4.2-1, and the K factor from Table 7.5-6. Users are outdoors, and links are independent.
"""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

LIGHT_M_PER_S = 3e8
STATION_HEIGHT_M = 10.0
USER_HEIGHT_M = 1.5
CLUTTER_HEIGHT_M = 1.0
LOS_SHADOWING_DB = 4.0
NLOS_SHADOWING_DB = 7.82
K_FACTOR_MEAN_DB = 9.0
K_FACTOR_DEVIATION_DB = 5.0


def urban_micro(
    rng: np.random.Generator,
    user_xy: Reals,
    station_xy: Reals,
    antennas: int,
    carrier_ghz: float = 3.5,
) -> tuple[NDArray[np.complex128], Reals]:
    """Channels [user, station, antenna], and their mean power gain [user, station]."""
    offset_m = user_xy[:, None] - station_xy
    ground_m = np.linalg.norm(offset_m, axis=-1)
    links = ground_m.shape

    in_sight = rng.random(links) < los_probability(ground_m)
    loss_db = np.where(
        in_sight, los_loss_db(ground_m, carrier_ghz), nlos_loss_db(ground_m, carrier_ghz)
    )
    shadowing_db = rng.normal(0, np.where(in_sight, LOS_SHADOWING_DB, NLOS_SHADOWING_DB))
    path_gain = 10 ** ((shadowing_db - loss_db) / 10)

    k_factor = in_sight * 10 ** (rng.normal(K_FACTOR_MEAN_DB, K_FACTOR_DEVIATION_DB, links) / 10)
    # Each station's antennas stand along the x axis, half a wavelength apart.
    direction_cosine = offset_m[..., 0] / _slant_m(ground_m)
    fading = rician(rng, k_factor, direction_cosine, antennas)
    return np.sqrt(path_gain)[..., None] * fading, path_gain


def los_probability(ground_m: Reals) -> Reals:
    near = 18 / np.maximum(ground_m, 18)
    return near + (1 - near) * np.exp(-ground_m / 36)


def los_loss_db(ground_m: Reals, carrier_ghz: float) -> Reals:
    heights_m2 = (STATION_HEIGHT_M - CLUTTER_HEIGHT_M) * (USER_HEIGHT_M - CLUTTER_HEIGHT_M)
    breakpoint_m = 4 * heights_m2 * carrier_ghz * 1e9 / LIGHT_M_PER_S
    before_db = 21 * np.log10(_slant_m(ground_m))
    beyond_db = 40 * np.log10(_slant_m(ground_m)) - 19 * np.log10(_slant_m(breakpoint_m))
    by_distance_db = np.where(ground_m <= breakpoint_m, before_db, beyond_db)
    return 32.4 + 20 * np.log10(carrier_ghz) + by_distance_db


def nlos_loss_db(ground_m: Reals, carrier_ghz: float) -> Reals:
    loss_db = 22.4 + 35.3 * np.log10(_slant_m(ground_m)) + 21.3 * np.log10(carrier_ghz)
    loss_db -= 0.3 * (USER_HEIGHT_M - 1.5)
    return np.maximum(loss_db, los_loss_db(ground_m, carrier_ghz))


def rician(
    rng: np.random.Generator, k_factor: Reals, direction_cosine: Reals, antennas: int
) -> NDArray[np.complex128]:
    """[user, station, antenna], of unit mean power: a direct ray K times as strong as the rest."""
    shape = (*k_factor.shape, antennas)
    phase = rng.uniform(0, 2 * np.pi, (*k_factor.shape, 1))
    direct = np.exp(1j * (phase + np.pi * direction_cosine[..., None] * np.arange(antennas)))
    scattered = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    k = k_factor[..., None]
    return (np.sqrt(k) * direct + scattered) / np.sqrt(k + 1)


def _slant_m(ground_m: Reals | float) -> Reals:
    return np.hypot(ground_m, STATION_HEIGHT_M - USER_HEIGHT_M)
