"""Site geometry: convert degrees to metres, and group the rows that share a mast."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals

_EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
FARTHEST_M = 100e3  # the flat map below is good to 1% this far out
_SCALE_ERROR = 0.01  # grids for surveying stay well within this
_DIAGONAL_DEGREE_M = 157e3
_FEET_IN_A_METRE = 1 / 0.3048


class Positions(NamedTuple):
    east_north: Reals  # [row, 2]
    in_degrees: bool
    columns: str  # the headers that they came from, for messages

    @property
    def located(self) -> Bools:
        return ~np.isnan(self.east_north[:, 0])


def from_web_mercator(xy: Reals) -> Reals:
    """Convert Web Mercator coordinates to [row, 2] longitude and latitude in degrees."""
    east, north = xy.T / _EQUATORIAL_RADIUS_M
    return np.degrees(np.column_stack([east, np.arctan(np.sinh(north))]))


def metres_from(centre: Reals, positions: Positions) -> Reals:
    """Return [row, 2] metres east and north of `centre`, which is in the positions' units."""
    offset = positions.east_north - centre
    if not positions.in_degrees:
        return offset
    offset[:, 0] = (offset[:, 0] + 180) % 360 - 180
    latitude = np.radians(centre[1])
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east_m = _EQUATORIAL_RADIUS_M / np.sqrt(squeeze) * np.cos(latitude)
    north_m = _EQUATORIAL_RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    return np.radians(offset) * (east_m, north_m)


def distances_m(centre: Reals, positions: Positions) -> Reals:
    return np.hypot(*metres_from(centre, positions).T)


def grid_scale(grid: Positions, degrees: Positions, anchor: int) -> float | None:
    """The grid's units in a metre, judged by the distances from one row; NaN if no scale fits.

    None if the degrees cannot tell.
    """
    true_m = distances_m(degrees.east_north[anchor], degrees)
    compared = grid.located & (true_m > 0) & (true_m < FARTHEST_M)
    if not compared.any():
        return None
    true_m, on_grid = true_m[compared], distances_m(grid.east_north[anchor], grid)[compared]
    slack_m = _SCALE_ERROR * true_m + _DIAGONAL_DEGREE_M * _last_digit(degrees.east_north[compared])

    def misfit(scale: float) -> float:
        return float(np.median(abs(on_grid / scale - true_m) / slack_m))

    web_mercator = 1 / np.cos(np.radians(degrees.east_north[anchor, 1]))
    others = [each for each in (_FEET_IN_A_METRE, web_mercator) if each > 1 + _SCALE_ERROR]
    usual = min(1.0, *others, key=misfit)
    found = float(np.median(on_grid / true_m)) or 1.0
    # Coarse degrees fit almost any scale, so a usual one must also be near to the one found.
    if misfit(usual) <= 1 and 0.5 < found / usual < 2:
        return usual
    return found if misfit(found) <= 1 else np.nan


def _last_digit(values: Reals) -> float:
    """Return the place value of the values' last decimal digit: 0.01 for 48.13."""
    exact = (n for n in range(6) if np.allclose(values, values.round(n), rtol=0, atol=1e-10))
    return 10.0 ** -next(exact, 5)


def masts(xy: Reals, order: Ints, within_m: float, most: int) -> list[Ints]:
    """Group rows into at most `most` masts, and return the rows of each.

    Each row in `order` that is still free starts a mast, which takes the free rows `within_m` of
    it.
    """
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
