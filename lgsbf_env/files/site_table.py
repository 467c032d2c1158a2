"""Station sites from CSV."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import about
from lgsbf_env.files.table import Table, read_table

# Column: the scenario field that it sets, and the factor to that field's unit.
_SETTINGS = {
    "max_power_w": ("max_power_w", 1.0),
    "static_w": ("static_w", 1.0),
    "sleep_w": ("sleep_w", 1.0),
    "amplifier_slope": ("amplifier_slope", 1.0),
    "backhaul_j_per_bit": ("backhaul_j_per_bit", 1.0),
    "backhaul_capacity_bps": ("backhaul_capacity_bps", 1.0),
    "backhaul_capacity_mbps": ("backhaul_capacity_bps", 1e6),
    "cache_size": ("cache_size", 1.0),
    "wake_j": ("wake_j", 1.0),
}
_COLUMNS: dict[str, tuple[str, ...]] = dict.fromkeys(_SETTINGS, ()) | {
    "x_m": ("x", "easting"),
    "y_m": ("y", "northing"),
    "latitude": ("lat", "latitude_deg", "lat_deg"),
    "longitude": ("lon", "lng", "long", "longitude_deg", "lon_deg"),
    "max_power_w": ("power_w", "tx_power_w"),
    "backhaul_capacity_bps": ("capacity_bps",),
    "backhaul_capacity_mbps": ("capacity_mbps",),
    "cache_size": ("cache", "cache_files"),
}
# Ignoring a column that looks like a setting would give wrong watts without a word.
_LOOKS_LIKE_A_SETTING = re.compile(
    "pow|pwr|capac|cach|backh|static|sleep|slope|wake|watt|dbm", re.I
)
_EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def read_sites(path: Path) -> dict[str, Any]:
    """The scenario fields that a table of sites sets."""
    with about(path):
        table = read_table(path, _COLUMNS, checks.MAX_ANTENNAS)
        for header in table.others:
            if _LOOKS_LIKE_A_SETTING.search(header):
                raise InputError(
                    f"column {header!r} looks like a setting but is not one; rename it, with its"
                    f" unit, as one of {', '.join(_SETTINGS)}"
                )
        fields: dict[str, Any] = {"sites": _positions(table), "stations": len(table.lines)}
        for column, (name, factor) in _SETTINGS.items():
            if column in table.columns:
                if name in fields:
                    raise InputError(f"two columns give {name}; keep one")
                fields[name] = factor * np.array(table.numbers(column))
        return fields


def _positions(table: Table) -> Reals:
    if {"x_m", "y_m"} <= table.columns.keys():
        return np.column_stack([table.numbers("x_m"), table.numbers("y_m")])
    if not {"latitude", "longitude"} <= table.columns.keys():
        raise InputError(
            "positions need the columns x_m and y_m, or latitude and longitude; found"
            f" {', '.join([*table.columns, *table.others])}"
        )
    latitude, longitude = (np.array(table.numbers(name)) for name in ("latitude", "longitude"))
    checks.in_range("latitude", latitude, -90, 90)
    checks.in_range("longitude", longitude, -180, 360)
    east = np.radians((longitude - longitude[0] + 180) % 360 - 180)
    north = np.radians(latitude)
    middle = np.radians(latitude.mean())
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    east_m = _EQUATORIAL_RADIUS_M / np.sqrt(squeeze) * np.cos(middle)
    north_m = _EQUATORIAL_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    xy = np.column_stack([east_m * (east - east.mean()), north_m * (north - middle)])
    if abs(xy).max() > 100e3:
        raise InputError(
            "the sites are over 100 km from their centre; check latitude and longitude"
        )
    return xy
