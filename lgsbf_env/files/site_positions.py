"""Where a table says that its sites are, and which of them make up a neighbourhood."""

import re
from typing import NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.header import key
from lgsbf_env.files.table import Rows

_EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
FARTHEST_M = 100e3  # the flat map below is good to 1% this far out
_NEAR_ORIGIN = 5.0  # no network stands within so many degrees of latitude and longitude 0
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
POINT = re.compile(rf"(?:srid=\d+;)?\s*point\s*z?m?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^()]*\)", re.I)


class Positions(NamedTuple):
    east_north: Reals  # [row, 2]
    in_degrees: bool
    columns: str  # that they came from


def positions_in(rows: Rows, columns: dict[str, str], numbers: dict[str, Reals]) -> Positions:
    """`columns` has the header of each role that the table has, and `numbers` their values."""
    if "x_m" in numbers and "y_m" in numbers:
        xy = np.column_stack([numbers["x_m"], numbers["y_m"]])
        source = f"{columns['x_m']} and {columns['y_m']}"
        if key(columns["x_m"]) != "x" or not _could_be_degrees(xy):
            return Positions(xy, False, source)
        if "latitude" not in numbers or "longitude" not in numbers:
            return _of_unstated_unit(xy, source)
    if "latitude" in numbers and "longitude" in numbers:
        degrees = np.column_stack([numbers["longitude"], numbers["latitude"]])
        checks.in_range("latitude", degrees[:, 1], -90, 90)
        checks.in_range("longitude", degrees[:, 0], -180, 360)
        return Positions(degrees, True, f"{columns['latitude']} and {columns['longitude']}")
    points = rows.parsed(columns["point"], _point)
    return Positions(points, bool((abs(points) <= (360, 90)).all()), columns["point"])


def _point(text: str) -> tuple[float, float]:
    if not (match := POINT.fullmatch(text)):
        raise InputError(f"{text[:40]!r} is not of the form POINT (longitude latitude)")
    return float(match[1]), float(match[2])


def _could_be_degrees(xy: Reals) -> bool:
    """Within their range, and so close together that as metres they would be one mast."""
    from scipy.spatial import KDTree

    distinct = np.unique(xy, axis=0)
    if len(distinct) < 2 or (abs(xy) > 360).any():
        return False
    return bool(np.median(KDTree(distinct).query(distinct[:1000], [2])[0]) < 1)


def _of_unstated_unit(xy: Reals, source: str) -> Positions:
    if abs(xy).max() < _NEAR_ORIGIN or abs(xy[:, 1]).max() > 90:
        raise InputError(
            f"{source} are too close together for metres, and are not longitude and latitude in"
            " that order; name them x_m and y_m in metres, or latitude and longitude"
        )
    return Positions(xy, True, source)


def metres_from(centre: Reals, positions: Positions) -> Reals:
    """[row, 2]: east and north of `centre`, which is in the positions' own units."""
    offset = positions.east_north - centre
    if not positions.in_degrees:
        return offset
    offset[:, 0] = (offset[:, 0] + 180) % 360 - 180
    latitude = np.radians(centre[1])
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east_m = _EQUATORIAL_RADIUS_M / np.sqrt(squeeze) * np.cos(latitude)
    north_m = _EQUATORIAL_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    return np.radians(offset) * (east_m, north_m)


def masts(xy: Reals, order: Ints, within_m: float, most: int) -> list[Ints]:
    """The rows of up to `most` masts. Each row in `order` that is still free starts one."""
    from scipy.spatial import KDTree

    tree = KDTree(xy, balanced_tree=False)
    free = np.ones(len(xy), bool)
    found: list[Ints] = []
    for row in order:
        if len(found) == most:
            break
        if free[row]:
            around = np.array(tree.query_ball_point(xy[row], within_m, return_sorted=True))
            found.append(around[free[around]])
            free[around] = False
    return found
