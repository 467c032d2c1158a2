"""Station sites from a list, or from a neighbourhood of a register."""

import dataclasses
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files import site_positions
from lgsbf_env.files.advice import passing, warn
from lgsbf_env.files.conversion import FEATURE_POINT
from lgsbf_env.files.header import key
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.rows import Rows
from lgsbf_env.files.site_geometry import FARTHEST_M, Positions, distances_m, masts, metres_from
from lgsbf_env.files.table import Table
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.station_classes import CLASSES, class_fields, class_key
from lgsbf_env.notices import tell

MAX_ROWS = 2_000_000
_OPTIONS = ("near", "count", "columns", "merge_m")
_ONE_MAST_M = 10.0
_FAR_FROM_NEAR_M = 5e3
_SUGGESTED_COUNT = 19
_FIELDS = (
    "max_power_w",
    "static_w",
    "sleep_w",
    "amplifier_slope",
    "backhaul_j_per_bit",
    "backhaul_capacity_bps",
    "cache_size",
    "wake_j",
    "max_depth",
    "backhaul_sleep_w",
    "antennas",
)
# Role: the scenario field that it sets, and the conversion to that field's unit.
_SETTINGS: dict[str, tuple[str, Any]] = {name: (name, np.positive) for name in _FIELDS} | {
    "backhaul_capacity_mbps": ("backhaul_capacity_bps", lambda mbps: 1e6 * mbps),
    "max_power_dbm": ("max_power_w", lambda dbm: 10 ** (dbm / 10 - 3)),
}
# Role: its other spellings.
_SETTING_ROLES: dict[str, tuple[str, ...]] = dict.fromkeys(_SETTINGS, ()) | {
    "station_class": (),
    "max_power_w": ("power_w", "tx_power_w"),
    "backhaul_capacity_bps": ("capacity_bps",),
    "backhaul_capacity_mbps": ("capacity_mbps",),
    "cache_size": ("cache", "cache_files"),
}
_ROLES = _SETTING_ROLES | site_positions.ROLES
_ROLE_BY_KEY = {key(name): role for role, more in _ROLES.items() for name in (role, *more)}
# Only to find the header by.
_POINT_HEADERS = ("geometry", "geom", "the_geom", "wkt", "location", FEATURE_POINT)
# Ignoring a column that looks like a setting would give wrong watts without a word.
_LOOKS_LIKE_A_SETTING = re.compile(
    "pow|pwr|pmax|maxp|ptx|txp|eirp|^erp|anten|^nant|gain|capac|cach|backh|static|sleep|slope|wake"
    "|watt|dbm|dbw|bandw|sinr|noise|radius|shadow|class$"
)
NAMES = "names"
_NAMES_A_CELL = re.compile("(cell|site|station|sector|bs|[eg]nb|[eg]nodeb)(id|name)?|e?ci|id|name")
_passing = partial(passing, "sites")


def read_sites(source: Any, folder: Path, with_names: bool = False) -> dict[str, Any]:
    """The scenario fields that a table of sites sets.

    `with_names` adds `NAMES`: by each column that may name a cell, every station's names in it.
    """
    path, options = path_and_options("sites", source, _OPTIONS, folder)
    with about(path):
        given = _checked_columns(options.get("columns", {}))
        near = _checked_near(options)
        table = Table(path, (*_ROLE_BY_KEY, *_POINT_HEADERS), given.values(), MAX_ROWS)
        chosen_columns = {role: table.chosen(f"columns[{role!r}]", h) for role, h in given.items()}
        position_headers = site_positions.find_position_columns(path, table, chosen_columns)
        columns = _setting_columns(table, chosen_columns)
        read = [
            *position_headers.grid.values(),
            *position_headers.degrees.values(),
            *columns.values(),
        ]
        naming = [h for h in table.headers if with_names and _NAMES_A_CELL.fullmatch(key(h))]
        rows = table.read(read, also=naming)
        total = len(rows.lines)
        settings = [header for role, header in columns.items() if role != "station_class"]
        marks = rows.decimal_marks(position_headers.numeric + settings)
        positions = site_positions.read_positions(path, table, rows, position_headers, marks, near)
        rows = rows.only(positions.located)
        positions = positions._replace(east_north=positions.east_north[positions.located])
        chosen, xy = _chosen_masts(path, positions, near, options)
        fields = {"sites": xy, "stations": len(chosen)}
        fields |= _settings(path, rows, columns, chosen, marks)
    used = sum(map(len, chosen))
    if used > len(chosen):
        warn(path, f"{used} rows on shared masts, such as sectors, became {len(chosen)} sites")
    if skipped := total - len(rows.lines):
        warn(path, f"{skipped:,} rows without a position were skipped")
    if ignored := [h for h in table.headers if h not in read and _looks_like_a_setting(h)]:
        warn(
            path,
            f"not used, although like a setting: {', '.join(map(repr, ignored))}; to use one, pass"
            f" {_passing(columns={'SETTING': ignored[0]})}, with one of {', '.join(_SETTINGS)}",
        )
    unit = "degrees" if positions.in_degrees else "metres"
    width_m, height_m = np.ptp(xy, axis=0)
    tell(
        f"{path}: {len(chosen)} sites from {used} of {total:,} rows, over {width_m:.0f} m by"
        f" {height_m:.0f} m; {positions.columns} in {unit}"
        f"; sets {', '.join(list(fields)[2:]) or 'nothing else'}"
    )
    return fields | ({NAMES: _names_of(rows, naming, chosen)} if with_names else {})


def _names_of(rows: Rows, headers: list[str], masts: Any) -> dict[str, list[list[str]]]:
    columns = {header: rows.columns[header] for header in headers}
    return {
        header: [[texts[code] for code in dict.fromkeys(codes[mast])] for mast in masts]
        for header, (texts, codes) in columns.items()
    }


def _looks_like_a_setting(header: str) -> bool:
    fields = {key(field.name) for field in dataclasses.fields(ScenarioValue)}
    return key(header) in fields or bool(_LOOKS_LIKE_A_SETTING.search(key(header)))


def _checked_near(options: dict[str, Any]) -> Reals | None:
    if ("near" in options) != ("count" in options):
        raise InputError(
            f"near and count go together, as in {_passing(near=[48.137, 11.575], count=19)}"
        )
    if "near" not in options:
        return None
    near = checks.numeric("near", options["near"]).astype(float)
    if near.shape != (2,) or not np.isfinite(near).all():
        raise InputError("near must be [latitude, longitude], or [x, y] if the file is in metres")
    return near


def _checked_columns(given: object) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise InputError("columns must map our names to the file's, as in {'latitude': 'Breite'}")
    for name in given:
        if key(str(name)) not in _ROLE_BY_KEY:
            raise unknown_name("key of columns", name, _ROLES)
    return {_ROLE_BY_KEY[key(name)]: header for name, header in given.items()}


def _setting_columns(table: Table, given: dict[str, str]) -> dict[str, str]:
    """The header of each setting that the table has."""
    columns = {role: header for role, header in given.items() if role in _SETTING_ROLES}
    for role, more in _SETTING_ROLES.items():
        if role not in columns:
            header = table.one_named(
                role, (role, *more), partial(site_positions.advice_for_column, role)
            )
            if header is not None and header not in given.values():
                columns[role] = header
    for header in table.named(("class", "type", "cell_type", "site_type")):
        if (cells := table.samples[header]) and {*map(class_key, cells)} <= CLASSES.keys():
            columns.setdefault("station_class", header)
    return columns


def _chosen_masts(
    path: Path, positions: Positions, near: Reals | None, options: dict[str, Any]
) -> tuple[list[Ints], Reals]:
    """The rows of each site, and the sites in metres."""
    within_m = checks.number("merge_m", options.get("merge_m", _ONE_MAST_M), 0, 1e4)
    if near is None:
        return _all_masts(positions, within_m)
    count = checks.integer("count", options["count"], 1, checks.MAX_ANTENNAS)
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
        warn(path, f"the nearest site is {nearest_m / 1e3:.0f} km from near")
    return chosen, _centres(xy, chosen)


def _all_masts(positions: Positions, within_m: float) -> tuple[list[Ints], Reals]:
    xy = positions.east_north
    if positions.in_degrees:
        xy = metres_from(np.array([xy[0, 0], xy[:, 1].mean()]), positions)
        xy -= xy.mean(0)
    chosen = masts(xy, np.arange(len(xy)), within_m, checks.MAX_ANTENNAS + 1)
    middle = positions.east_north[np.hypot(*(xy - np.median(xy, axis=0)).T).argmin()]
    near = (middle[::-1] if positions.in_degrees else middle).tolist()
    reachable = distances_m(middle, positions)[[rows[0] for rows in chosen]]
    count = int(np.clip(np.count_nonzero(reachable < FARTHEST_M), 1, _SUGGESTED_COUNT))
    neighbourhood = (
        f"for a neighbourhood such as the middle one, pass {_passing(near=near, count=count)}"
    )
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
    path: Path, rows: Rows, columns: dict[str, str], chosen: list[Ints], marks: str
) -> dict[str, Any]:
    """Return the scenario fields that the setting columns give, with a value per chosen mast.

    Only the chosen rows are read, so that a gap elsewhere in a register does no harm.
    """
    used = np.sort(np.concatenate(chosen))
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
                warn(path, f"rows of one mast differ in {columns[role]}, and the largest was taken")
    if "antennas" in fields:
        counts = np.unique(fields.pop("antennas"))
        if len(counts) == 1:
            fields["antennas"] = counts[0]
        else:
            warn(path, f"{columns['antennas']} is not used: all stations must have the same number")
    if "station_class" in columns:
        header = columns["station_class"]
        power_w = rows.parsed(header, lambda name: class_fields(name)["static_w"])
        names = rows.parsed(header, str)
        fields = class_fields([names[each[power_w[each].argmax()]] for each in chosen]) | fields
    return fields
