"""The preset `district`: small cells in three clusters under one macro cell, through a day.

The layout and the load profiles are generated here. They follow no measured place.
"""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.network.day import HOURS, SPREAD
from lgsbf_env.network.depths import category_fields
from lgsbf_env.network.station_classes import BACKHAUL_ASLEEP_W, class_fields

_NIGHT_LOAD = 0.08  # of a profile's peak


class _Peak(NamedTuple):
    hour: float
    width_h: float  # the standard deviation of its bell curve
    height: float = 1.0


_PROFILES = {
    "mixed": (_Peak(13, 4.0, 0.8), _Peak(20, 2.5)),
    "offices": (_Peak(10, 1.8), _Peak(15, 1.8)),
    "homes": (_Peak(7.5, 1.0, 0.35), _Peak(21, 2.2)),
    "street": (_Peak(8, 0.9, 0.6), _Peak(12.5, 1.2, 0.7), _Peak(18, 1.6)),
}


# Each station's class, its metres east and north, its profile, and its load at that one's peak.
_STATIONS = (
    ("macro", 0.0, 0.0, "mixed", 0.5),
    ("micro", -230.0, 130.0, "offices", 1.0),
    ("pico", -320.0, 180.0, "offices", 1.0),
    ("pico", -190.0, 225.0, "offices", 0.9),
    ("pico", -265.0, 35.0, "offices", 0.8),
    ("micro", 240.0, 140.0, "homes", 1.0),
    ("pico", 345.0, 175.0, "homes", 0.8),
    ("pico", 195.0, 245.0, "homes", 0.9),
    ("pico", 275.0, 30.0, "homes", 0.7),
    ("pico", -170.0, -235.0, "street", 0.7),
    ("pico", -60.0, -250.0, "street", 1.1),
    ("micro", 55.0, -250.0, "street", 1.2),
    ("pico", 165.0, -270.0, "street", 0.7),
)


def _profile(peaks: tuple[_Peak, ...]) -> Reals:
    """[hour]: a load whose largest value is 1."""
    load = np.zeros(HOURS)
    for hour, width_h, height in peaks:
        apart_h = (np.arange(HOURS) - hour + HOURS / 2) % HOURS - HOURS / 2
        load += height * np.exp(-((apart_h / width_h) ** 2) / 2)
    return _NIGHT_LOAD + (1 - _NIGHT_LOAD) * load / load.max()


def district_fields() -> dict[str, Any]:
    classes = [station_class for station_class, *_ in _STATIONS]
    sites = [(east_m, north_m) for _, east_m, north_m, *_ in _STATIONS]
    loads = [peak * _profile(_PROFILES[profile]) for *_, profile, peak in _STATIONS]
    modes = category_fields(1)
    # The report's transition time covers sinking and waking together.
    half_ms = tuple(whole_ms / 2 for whole_ms in modes["depth_delay_ms"])
    return {
        "stations": len(sites),
        "sites": tuple(sites),
        "radius_m": 120.0,
        "exclusion_m": 10.0,
        **class_fields(classes),
        # Rounded, so that every platform has the same numbers.
        "cell_load": tuple(map(tuple, np.transpose(loads).round(3).tolist())),
        "start_hour": SPREAD,
        **modes,
        "depth_delay_ms": half_ms,
        "depth_sink_ms": half_ms,
        "backhaul_sleep_w": BACKHAUL_ASLEEP_W,
        "max_depth": tuple(0 if each == "macro" else 2 for each in classes),
    }
