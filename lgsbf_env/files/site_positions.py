"""Find and read the columns that give the sites' positions in a table.

A table can give x and y on a grid in metres, or longitude and latitude in degrees. Degrees come in
two columns, in one column of pairs, or as WKT points. If a table has both a grid and degrees, their
distances are compared, which detects a grid in feet or in Web Mercator.
"""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.column_hints import mostly, words
from lgsbf_env.files.conversion import FEATURE_POINT, WEB_MERCATOR
from lgsbf_env.files.header import key
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.rows import Rows
from lgsbf_env.files.site_geometry import (
    FARTHEST_M,
    Positions,
    distances_m,
    from_web_mercator,
    grid_scale,
)
from lgsbf_env.files.table import Table

# Each role that a position column can have, with the other headers that mean the same.
ROLES: dict[str, tuple[str, ...]] = {
    "x_m": ("x", "easting"),
    "y_m": ("y", "northing"),
    "latitude": ("lat", "latitude_deg", "lat_deg"),
    "longitude": ("lon", "lng", "long", "longitude_deg", "lon_deg"),
    "point": (),
    "lat_lon": ("lat_lng", "lat_long", "latitude_longitude"),
    "lon_lat": ("lng_lat", "long_lat", "longitude_latitude"),
}
_GRID = ("x_m", "y_m")
_DEGREES = ("longitude", "latitude")
_FORMATS = (_GRID, _DEGREES, ("point",), ("lat_lon",), ("lon_lat",))
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_POINT = re.compile(rf"(?:srid=\d+;)?\s*point\s*z?m?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^()]*\)", re.I)
_PAIR = re.compile(rf"[(\[]?\s*{_NUMBER}°?\s*[,;/\s]\s*{_NUMBER}°?\s*[)\]]?", re.I)
_DECIMAL_DEGREES = re.compile(r"[+-]?1?\d?\d[.,]\d+")
_AXIS_WORDS = {"latitude": r"\blat(?!e)|lat\b", "longitude": r"\b(lon|lng)|(lon|lng|long)\b"}
_ARC_MINUTES_OR_SECONDS = re.compile("(lat|lon).*(min|sec)")
_UNIT = re.compile(r"\b(units?|crs|srid|epsg|projection)\b")
_WEB_MERCATOR = re.compile(f"srid={WEB_MERCATOR};", re.I)
_NEAR_ORIGIN_DEG = 5.0  # positions this near to latitude and longitude 0 are not real sites
_PROJECTED_ABOVE = 1e5  # larger coordinates are of a map projection, maybe not in metres
_LARGEST_M = 1e12
_passing = partial(passing, "sites")


class PositionColumns(NamedTuple):
    """The headers that hold positions. A table may have both a grid and degrees."""

    grid: dict[str, str]  # the headers of x_m and y_m, by role; empty if there are none
    degrees: dict[str, str]  # the headers of longitude and latitude, by role, in any format
    user_given: bool  # named in `columns=`, so they are used without a warning of ambiguity

    @property
    def numeric(self) -> list[str]:
        """The headers whose cells are single numbers, not pairs or points."""
        return [h for role, h in (self.grid | self.degrees).items() if role in _GRID + _DEGREES]


def find_position_columns(path: Path, table: Table, given: dict[str, str]) -> PositionColumns:
    """Find the position columns, or raise `InputError`.

    The user's choice in `given`, a header by role, comes first. Then come the points of a
    geographic file, known headers, and a guess from the cells.
    """
    for form in _FORMATS:
        if given.keys() & set(form) and (headers := _format_headers(table, form, given)):
            if ignored := sorted(given.keys() & ROLES.keys() - set(form)):
                warn(
                    path, f"no effect beside {' and '.join(form)} in columns: {', '.join(ignored)}"
                )
            user_given = set(form) <= given.keys()
            if form != _GRID:
                return PositionColumns({}, headers, user_given)
            with suppress(InputError):
                return PositionColumns(
                    headers, _degree_headers(table, [*headers.values()]), user_given
                )
            return PositionColumns(headers, {}, user_given)
    if FEATURE_POINT in table.headers:
        return PositionColumns({}, {"point": FEATURE_POINT}, False)
    grid, degrees = _format_headers(table, _GRID, {}), _degree_headers(table, taken=[])
    if not (grid or degrees) or given.keys() & ROLES.keys():
        raise InputError(
            "positions need the columns latitude and longitude, or x_m and y_m in metres, or one of"
            f" POINT (lon lat) or of 'lat, lon'; {table.listing}; pass"
            f" {_passing(columns={'latitude': ..., 'longitude': ...})}"
        )
    return PositionColumns(grid, degrees, False)


def _degree_headers(table: Table, taken: list[str]) -> dict[str, str]:
    """Return the headers of degrees by role, or {} if there are none or one is `taken`."""
    named = (_format_headers(table, form, {}) for form in _FORMATS[1:])
    headers = next(filter(None, named), {})
    has_whole_degrees = "latitude" in headers and not _look_like_degrees(
        table.samples[headers["latitude"]]
    )
    if (
        not headers or has_whole_degrees
    ):  # beside whole degrees there may be minutes, and the sum of both
        headers = _guess_from_values(table) or headers
    return {} if set(headers.values()) & set(taken) else headers


def _format_headers(table: Table, form: tuple[str, ...], given: dict[str, str]) -> dict[str, str]:
    """Return a header for each role of one format, or {} if any role has none."""
    headers = {}
    for role in form:
        advice = partial(advice_for_column, role)
        header = given.get(role) or table.one_named(role, (role, *ROLES[role]), advice)
        if header is None:
            return {}
        headers[role] = header
    return headers


def advice_for_column(role: str, header: str) -> str:
    """Return the option that selects `header` for `role`, for use in a message."""
    return _passing(columns={role: header})


def _guess_from_values(table: Table) -> dict[str, str]:
    """Guess the columns of degrees from sample cells. Returns headers by role, or {}.

    It looks for WKT points, then for one numeric column named like each axis, and then for one
    column of pairs.
    """
    samples = table.samples.items()
    for header, cells in samples:
        if any(map(_POINT.fullmatch, cells)):
            return {"point": header}
    numeric = [
        h
        for h, cells in samples
        if _look_like_degrees(cells) and not _ARC_MINUTES_OR_SECONDS.search(key(h))
    ]
    axes = {
        role: [header for header in numeric if re.search(word, words(header))]
        for role, word in _AXIS_WORDS.items()
    }
    if all(len(headers) == 1 for headers in axes.values()):
        return {role: headers[0] for role, headers in axes.items()}
    pairs = [
        header
        for header, cells in samples
        if mostly(
            lambda cell: cell.count(".") == 2 and _match_coordinate_pair("lat_lon", cell), cells
        )
    ]
    if len(pairs) != 1:
        return {}
    longitude_first = re.search(r"(lon|lng).*lat|\bx ?y\b", words(pairs[0]))
    return {"lon_lat" if longitude_first else "lat_lon": pairs[0]}


def _look_like_degrees(cells: list[str]) -> bool:
    """Return whether the cells are mostly numbers, and one has the form of decimal degrees."""
    return mostly(is_number, cells) and any(map(_DECIMAL_DEGREES.fullmatch, cells))


def read_positions(
    path: Path,
    table: Table,
    rows: Rows,
    columns: PositionColumns,
    decimal_marks: str,
    near: Reals | None,
) -> Positions:
    """Read and check each row's position, from the grid or from the degrees.

    `near` is the centre of the neighbourhood that the user wants, if any. With it, a row without a
    position gets NaN. Without it, such a row is an error.
    """
    grid, other = columns.grid, columns.degrees
    use_grid, confirmed = bool(grid), columns.user_given
    if grid and other:
        on_grid, degrees = (
            _parse_positions(rows, form, decimal_marks, "unreadable") for form in (grid, other)
        )
        use_grid, checked = _cross_check(path, on_grid, degrees, columns, near)
        confirmed = confirmed or checked
    headers = grid if use_grid else other
    positions = _parse_positions(rows, headers, decimal_marks, None if near is None else "missing")
    if use_grid and not columns.user_given and key(grid["x_m"]) == "x":
        positions = _infer_xy_unit(positions)
    located = positions.east_north[positions.located]
    checks.in_range(positions.columns, located, -_LARGEST_M, _LARGEST_M)
    if positions.in_degrees:
        checks.in_range(f"in {positions.columns}, latitude", located[:, 1], -90, 90)
        checks.in_range(f"in {positions.columns}, longitude", located[:, 0], -180, 360)
    if not confirmed:
        _report_ambiguities(path, table, headers, positions, near)
    return positions


def _parse_positions(
    rows: Rows, headers: dict[str, str], decimal_marks: str, skipped: str | None
) -> Positions:
    """Parse the columns of one format.

    `skipped` says which rows get NaN in place of an error: none, the "missing", or all that are
    "unreadable".
    """
    unlocated = np.zeros(len(rows.lines), bool)
    for role, header in headers.items():
        column = rows.columns[header]
        if skipped == "unreadable":
            readable: Any = (
                is_number if len(headers) == 2 else partial(_match_coordinate_pair, role)
            )
            unlocated |= column.where(not readable(text) for text in column.texts)
        elif skipped:
            unlocated |= column.missing
    located_rows = rows.only(~unlocated)
    xy = np.full((len(unlocated), 2), np.nan)
    source = " and ".join(headers.values())
    if len(headers) == 2:
        in_degrees = "latitude" in headers
        ordered = (headers[role] for role in (_DEGREES if in_degrees else _GRID))
        xy[~unlocated] = np.column_stack(located_rows.numbers(*ordered, marks=decimal_marks))
        return Positions(xy, in_degrees, source)
    (role,) = headers
    xy[~unlocated] = located_rows.parsed(source, partial(_parse_coordinate_pair, role)).reshape(
        -1, 2
    )
    if role != "point":
        order = "latitude, longitude" if role == "lat_lon" else "longitude, latitude"
        return Positions(xy[:, ::-1] if role == "lat_lon" else xy, True, f"{source} ({order})")
    if any(map(_WEB_MERCATOR.match, located_rows.columns[source].texts[:1])):
        xy = from_web_mercator(xy)
    return Positions(xy, not (abs(xy) > (360, 90)).any(), source)


def _match_coordinate_pair(role: str, text: str) -> re.Match[str] | None:
    """Match a cell that holds both coordinates: a WKT point, or a pair such as "48.1, 11.5"."""
    return None if is_number(text) else (_POINT if role == "point" else _PAIR).fullmatch(text)


def _parse_coordinate_pair(role: str, text: str) -> tuple[float, float]:
    if not (match := _match_coordinate_pair(role, text)):
        form = "POINT (longitude latitude)" if role == "point" else "48.137, 11.575"
        raise InputError(f"{text[:40]!r} is not of the form {form}")
    return float(match[1]), float(match[2])


def _cross_check(
    path: Path, grid: Positions, degrees: Positions, columns: PositionColumns, near: Reals | None
) -> tuple[bool, bool]:
    """Compare a table's grid with its degrees, and choose which to use.

    Returns whether to use the grid, and whether the degrees confirm that it is in metres. A grid
    that disagrees with the degrees gives a warning or an `InputError`.
    """
    lon_lat = degrees.east_north
    in_range = np.all(abs(lon_lat) <= (360, 90), axis=1)
    known: Bools = in_range & np.any(abs(lon_lat) > _NEAR_ORIGIN_DEG, axis=1)
    if not degrees.in_degrees or not known.any():
        return True, False
    degrees = degrees._replace(east_north=np.where(known[:, None], lon_lat, np.nan))
    both = np.flatnonzero(grid.located & known)
    if near is None:
        prefer_degrees = known.all() and not grid.located.all()
    else:
        prefer_degrees = distances_m(near[::-1], degrees)[known].min() < FARTHEST_M
    if not columns.user_given and (
        prefer_degrees or not len(both) or _could_be_degrees(grid.east_north[both])
    ):
        return False, False
    if not len(both):
        return True, False
    anchor = both[0 if near is None else distances_m(near, grid)[both].argmin()]
    scale = grid_scale(grid, degrees, anchor)
    if scale in (None, 1):
        return True, scale == 1
    finding = f"{grid.columns} give {scale:.3g} times the distances of {degrees.columns}"
    if np.isnan(scale):
        finding = f"{grid.columns} put the sites elsewhere than {degrees.columns} do"
    if columns.user_given:
        warn(path, f"{finding}; they were used as metres, as columns asks")
        return True, False
    if np.isnan(scale):
        raise InputError(
            f"{finding}; pass {_passing(columns=columns.degrees)}; or if the former are right,"
            f" and in metres, pass {_passing(columns=columns.grid)}"
        )
    if near is not None:
        advice = _passing(near=lon_lat[anchor, ::-1].tolist())
        raise InputError(f"{finding}; give near in degrees: for the nearest site, pass {advice}")
    warn(path, f"{finding}, so they are not metres, and the degrees were used")
    return False, False


def _could_be_degrees(xy: Reals) -> bool:
    """Return whether x and y are within the range of degrees, and typically under 1 apart.

    As metres, such neighbours would be on one mast.
    """
    from scipy.spatial import KDTree

    if (abs(xy) > 360).any() or len(distinct := np.unique(xy, axis=0)) < 2:
        return False
    return bool(np.median(KDTree(distinct).query(distinct[:1000], [2])[0]) < 1)


def _infer_xy_unit(positions: Positions) -> Positions:
    """Decide whether columns named x and y, with no unit, hold metres or degrees."""
    xy = positions.east_north[positions.located]
    if not _could_be_degrees(xy):
        return positions
    if abs(xy).max() < _NEAR_ORIGIN_DEG or abs(xy[:, 1]).max() > 90:
        raise InputError(
            f"{positions.columns} are too close together for metres, and are not longitude and"
            " latitude in that order; give them in metres, or pass"
            f" {_passing(columns={'latitude': ..., 'longitude': ...})}"
        )
    return positions._replace(in_degrees=True)


def _report_ambiguities(
    path: Path, table: Table, headers: dict[str, str], positions: Positions, near: Reals | None
) -> None:
    """Warn, or raise, if positions that nothing has confirmed could have been misread.

    The cases are a projected grid that may not be in metres, a pair that may be in the other order,
    and whole degrees whose minutes are in another column.
    """
    xy = positions.east_north[positions.located]
    unused = {h: cells for h, cells in table.samples.items() if h not in headers.values()}
    confirm = f"to confirm that, pass {_passing(columns=headers)}"
    if not positions.in_degrees:
        is_projected = abs(xy).max(initial=0) > _PROJECTED_ABOVE or any(
            _UNIT.search(words(h)) for h in unused
        )
        if key(headers.get("x_m", "")) == "xm" or not is_projected:
            return
        degree_columns = names(
            header for header, cells in unused.items() if _look_like_degrees(cells)
        )
        doubt = f"metres on the ground, which feet and Web Mercator are not; {confirm}"
        if FEATURE_POINT in headers.values():
            raise InputError(f"export the points in degrees, unless they are {doubt}")
        warn(
            path,
            f"{positions.columns} were taken as {doubt}; if {degree_columns or 'other columns'}"
            f" hold degrees, pass {_passing(columns={'latitude': ..., 'longitude': ...})}",
        )
    elif "lat_lon" in headers and near is None and (abs(xy) <= 90).all():
        if not re.search(r"lat.*(lon|lng)", key(headers["lat_lon"])):
            other_order = _passing(columns={"lon_lat": headers["lat_lon"]})
            warn(
                path,
                f"{headers['lat_lon']} was taken as latitude, longitude; {confirm}; for the other"
                f" order, pass {other_order}",
            )
    elif not (xy % 1).any() and (
        parts := [h for h in unused if _ARC_MINUTES_OR_SECONDS.search(key(h))]
    ):
        raise InputError(f"{names(parts)} holds minutes of arc; give positions in decimal degrees")
