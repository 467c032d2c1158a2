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


class _Cluster(NamedTuple):
    centre_m: tuple[float, float]
    peaks: tuple[_Peak, ...]
    cells: tuple[tuple[str, float, float, float], ...]  # class, east and north in m, and peak load


_CLUSTERS = {
    "macro": _Cluster((0, 0), (_Peak(13, 4.0, 0.8), _Peak(20, 2.5)), (("macro", 0, 0, 0.5),)),
    "offices": _Cluster(
        (-230, 130),
        (_Peak(10, 1.8), _Peak(15, 1.8)),
        (
            ("micro", 0, 0, 1.0),
            ("pico", -90, 50, 1.0),
            ("pico", 40, 95, 0.9),
            ("pico", -35, -95, 0.8),
        ),
    ),
    "homes": _Cluster(
        (240, 140),
        (_Peak(7.5, 1.0, 0.35), _Peak(21, 2.2)),
        (
            ("micro", 0, 0, 1.0),
            ("pico", 105, 35, 0.8),
            ("pico", -45, 105, 0.9),
            ("pico", 35, -110, 0.7),
        ),
    ),
    "street": _Cluster(
        (0, -250),
        (_Peak(8, 0.9, 0.6), _Peak(12.5, 1.2, 0.7), _Peak(18, 1.6)),
        (
            ("pico", -170, 15, 0.7),
            ("pico", -60, 0, 1.1),
            ("micro", 55, 0, 1.2),
            ("pico", 165, -20, 0.7),
        ),
    ),
}


def _profile(peaks: tuple[_Peak, ...]) -> Reals:
    """[hour]: a load whose largest value is 1."""
    load = np.zeros(HOURS)
    for hour, width_h, height in peaks:
        apart_h = (np.arange(HOURS) - hour + HOURS / 2) % HOURS - HOURS / 2
        load += height * np.exp(-((apart_h / width_h) ** 2) / 2)
    return _NIGHT_LOAD + (1 - _NIGHT_LOAD) * load / load.max()


def district_fields() -> dict[str, Any]:
    classes, sites, loads = [], [], []
    for (east_m, north_m), peaks, cells in _CLUSTERS.values():
        for station_class, x_m, y_m, peak in cells:
            classes.append(station_class)
            sites.append((float(east_m + x_m), float(north_m + y_m)))
            loads.append(peak * _profile(peaks))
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
