"""Station sites from a list, or from a neighbourhood of a register."""

import dataclasses
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files.header import key
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.site_positions import (
    FARTHEST_M,
    POINT,
    Positions,
    masts,
    metres_from,
    positions_in,
)
from lgsbf_env.files.table import Rows, Table
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.station_classes import CLASSES, class_fields, class_key
from lgsbf_env.notices import tell

MAX_ROWS = 2_000_000
_OPTIONS = ("near", "count", "columns", "merge_m")
_ONE_MAST_M = 10.0
_FAR_FROM_NEAR_M = 5e3
_FIELDS = (
    "max_power_w",
    "static_w",
    "sleep_w",
    "amplifier_slope",
    "backhaul_j_per_bit",
    "backhaul_capacity_bps",
    "cache_size",
    "wake_j",
    "antennas",
)
# Role: the scenario field that it sets, and the conversion to that field's unit.
_SETTINGS: dict[str, tuple[str, Any]] = {name: (name, np.positive) for name in _FIELDS} | {
    "backhaul_capacity_mbps": ("backhaul_capacity_bps", lambda mbps: 1e6 * mbps),
    "max_power_dbm": ("max_power_w", lambda dbm: 10 ** (dbm / 10 - 3)),
}
# Role: its other spellings.
_ROLES: dict[str, tuple[str, ...]] = dict.fromkeys(_SETTINGS, ()) | {
    "x_m": ("x", "easting"),
    "y_m": ("y", "northing"),
    "latitude": ("lat", "latitude_deg", "lat_deg"),
    "longitude": ("lon", "lng", "long", "longitude_deg", "lon_deg"),
    "point": (),
    "station_class": (),
    "max_power_w": ("power_w", "tx_power_w"),
    "backhaul_capacity_bps": ("capacity_bps",),
    "backhaul_capacity_mbps": ("capacity_mbps",),
    "cache_size": ("cache", "cache_files"),
}
_POINT_HEADERS = ("geometry", "geom", "the_geom", "wkt", "location")  # only to find the header by
_PAIRS = (("x_m", "y_m"), ("latitude", "longitude"), ("point",))
# Ignoring a column that looks like a setting would give wrong watts without a word.
_LOOKS_LIKE_A_SETTING = re.compile(
    "pow|pwr|pmax|maxp|ptx|txp|eirp|^erp|anten|^nant|gain|capac|cach|backh|static|sleep|slope|wake"
    "|watt|dbm|dbw|bandw|sinr|noise|radius|shadow|class$"
)


def read_sites(source: Any, folder: Path) -> dict[str, Any]:
    """The scenario fields that a table of sites sets."""
    path, options = path_and_options("sites", source, _OPTIONS, folder)
    with about(path):
        given = _checked_columns(options.get("columns", {}))
        spellings = [name for role, more in _ROLES.items() for name in (role, *more)]
        table = Table(path, (*spellings, *_POINT_HEADERS, *given.values()), MAX_ROWS)
        columns = _roles(table, given)
        rows = table.read(list(columns.values()))
        total = len(rows.lines)
        if "near" in options:  # a register has its gaps
            pair = next(pair for pair in _PAIRS if set(pair) <= columns.keys())
            rows = rows.only(
                ~np.any([rows.columns[columns[role]].missing for role in pair], axis=0)
            )
        positions = _positions(rows, columns, given)
        chosen, xy = _chosen_masts(path, positions, options)
        fields = {"sites": xy, "stations": len(chosen)} | _settings(path, rows, columns, chosen)
    used = sum(map(len, chosen))
    if used > len(chosen):
        _warn(path, f"{used} rows on shared masts, such as sectors, became {len(chosen)} sites")
    if skipped := total - len(rows.lines):
        _warn(path, f"{skipped:,} rows without a position were skipped")
    if idle := [h for h in table.headers if h not in columns.values() and _looks_like_a_setting(h)]:
        _warn(
            path,
            f"not used, although like a setting: {', '.join(map(repr, idle))}; to use one, give it"
            f" in columns={{...}}, or rename it, as one of {', '.join(_SETTINGS)}",
        )
    unit = "degrees" if positions.in_degrees else "metres"
    width_m, height_m = np.ptp(xy, axis=0)
    tell(
        f"{path}: {len(chosen)} sites from {used} of {total:,} rows, over {width_m:.0f} m by"
        f" {height_m:.0f} m; {positions.columns} in {unit}"
        f"; sets {', '.join(list(fields)[2:]) or 'nothing else'}"
    )
    return fields


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", stacklevel=2)


def _looks_like_a_setting(header: str) -> bool:
    fields = {key(field.name) for field in dataclasses.fields(ScenarioValue)}
    return key(header) in fields or bool(_LOOKS_LIKE_A_SETTING.search(key(header)))


def _checked_columns(given: object) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(h, str) for h in given.values()):
        raise InputError("columns must map our names to the file's, as in {'latitude': 'Breite'}")
    roles = {key(name): role for role, more in _ROLES.items() for name in (role, *more)}
    for name in given:
        if key(str(name)) not in roles:
            raise unknown_name("key of columns", name, _ROLES)
    return {roles[key(name)]: header for name, header in given.items()}


def _roles(table: Table, given: dict[str, str]) -> dict[str, str]:
    """The header of each role that the table has."""
    columns = {role: table.chosen(f"columns[{role!r}]", header) for role, header in given.items()}
    placed = any(set(pair) <= columns.keys() for pair in _PAIRS)
    for role, more in _ROLES.items():
        if role not in columns and not (placed and any(role in pair for pair in _PAIRS)):
            header = table.one_named(role, (role, *more), f"columns={{{role!r}: ...}}")
            if header is not None and header not in columns.values():
                columns[role] = header
    for header in table.named(("class", "type", "cell_type", "site_type")):
        if (cells := table.sample(header)) and {*map(class_key, cells)} <= CLASSES.keys():
            columns.setdefault("station_class", header)
    if any(set(pair) <= columns.keys() for pair in _PAIRS):
        return columns
    for header in filter(None, table.headers):
        if any(map(POINT.fullmatch, table.sample(header))):
            return columns | {"point": header}
    raise InputError(
        "positions need the columns x_m and y_m, or latitude and longitude, or one of POINT (lon"
        f" lat); {table.listing}; pass sites={{'path': ..., 'columns': {{'latitude': ...,"
        " 'longitude': ...}}, or --sites-columns latitude=... longitude=..."
    )


def _positions(rows: Rows, columns: dict[str, str], given: dict[str, str]) -> Positions:
    roles = [role for pair in _PAIRS[:2] if set(pair) <= columns.keys() for role in pair]
    if len(roles) == 4 and any(rows.columns[columns[role]].missing.any() for role in roles[2:]):
        roles = roles[:2]
    numbers = dict(
        zip(
            roles,
            rows.numbers(
                *(columns[role] for role in roles), marks=rows.decimal_marks(_numeric(columns))
            ),
            strict=True,
        )
    )
    if "x_m" in given and "y_m" in given:  # the user has said that these are metres
        xy = np.column_stack([numbers["x_m"], numbers["y_m"]])
        return Positions(xy, False, f"{columns['x_m']} and {columns['y_m']}")
    return positions_in(rows, columns, numbers)


def _numeric(columns: dict[str, str]) -> list[str]:
    return [header for role, header in columns.items() if role not in ("point", "station_class")]


def _chosen_masts(
    path: Path, positions: Positions, options: dict[str, Any]
) -> tuple[list[Ints], Reals]:
    """The rows of each site, and the sites in metres."""
    within_m = checks.number("merge_m", options.get("merge_m", _ONE_MAST_M), 0, 1e4)
    if ("near" in options) != ("count" in options):
        raise InputError("near and count go together, as in near=[48.137, 11.575], count=19")
    if "near" not in options:
        return _all_masts(positions, within_m)
    count = checks.integer("count", options["count"], 1, checks.MAX_ANTENNAS)
    near = checks.numeric("near", options["near"]).astype(float)
    if near.shape != (2,) or not np.isfinite(near).all():
        raise InputError("near must be [latitude, longitude], or [x, y] if the file is in metres")
    xy = metres_from(near[::-1] if positions.in_degrees else near, positions)
    distance_m = np.hypot(*xy.T)
    reachable = np.flatnonzero(distance_m <= FARTHEST_M)
    order = np.argsort(distance_m[reachable], kind="stable")
    chosen = [reachable[rows] for rows in masts(xy[reachable], order, within_m, count)]
    if len(chosen) < count:
        form = "[latitude, longitude]" if positions.in_degrees else "[x, y] in the file's metres"
        raise InputError(
            f"only {len(chosen)} sites are within {FARTHEST_M / 1e3:.0f} km of near, and count is"
            f" {count}; check that near is {form}"
        )
    if (nearest_m := distance_m.min()) > _FAR_FROM_NEAR_M:
        _warn(path, f"the nearest site is {nearest_m / 1e3:.0f} km from near")
    return chosen, _centres(xy, chosen)


def _all_masts(positions: Positions, within_m: float) -> tuple[list[Ints], Reals]:
    xy = positions.east_north
    if positions.in_degrees:
        xy = metres_from(np.array([xy[0, 0], xy[:, 1].mean()]), positions)
        xy -= xy.mean(0)
    chosen = masts(xy, np.arange(len(xy)), within_m, checks.MAX_ANTENNAS + 1)
    neighbourhood = "pick a neighbourhood with sites={'path': ..., 'near': [lat, lon], 'count': 19}"
    if len(chosen) > checks.MAX_ANTENNAS:
        raise InputError(f"there are more than {checks.MAX_ANTENNAS} sites; {neighbourhood}")
    if positions.in_degrees and abs(xy).max() > FARTHEST_M:
        raise InputError(
            "the sites are over 100 km from their centre; check latitude and longitude, or"
            f" {neighbourhood}"
        )
    return chosen, _centres(xy, chosen)


def _centres(xy: Reals, chosen: list[Ints]) -> Reals:
    return np.array([np.unique(xy[rows], axis=0).mean(0) for rows in chosen])


def _settings(
    path: Path, rows: Rows, columns: dict[str, str], chosen: list[Ints]
) -> dict[str, Any]:
    """Only the chosen rows are read, so that a gap elsewhere in a register does no harm."""
    used = np.sort(np.concatenate(chosen))
    marks = rows.decimal_marks(_numeric(columns))
    rows = rows.only(np.isin(np.arange(len(rows.lines)), used))
    chosen = [np.searchsorted(used, each) for each in chosen]
    fields: dict[str, Any] = {}
    for role, (name, convert) in _SETTINGS.items():
        if role in columns:
            if name in fields:
                raise InputError(f"two columns give {name}; keep one")
            values = convert(rows.numbers(columns[role], marks=marks)[0])
            fields[name] = np.array([values[each].max() for each in chosen])
            if any(np.ptp(values[each]) for each in chosen):
                _warn(
                    path, f"rows of one mast differ in {columns[role]}, and the largest was taken"
                )
    if "antennas" in fields:
        counts = np.unique(fields.pop("antennas"))
        if len(counts) == 1:
            fields["antennas"] = counts[0]
        else:
            _warn(
                path, f"{columns['antennas']} is not used: all stations must have the same number"
            )
    if "station_class" in columns:
        header = columns["station_class"]
        power_w = rows.parsed(header, lambda name: class_fields(name)["static_w"])
        names = rows.parsed(header, str)
        fields = class_fields([names[each[power_w[each].argmax()]] for each in chosen]) | fields
    return fields
