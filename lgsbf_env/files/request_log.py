"""The requests of a log, each with its time, its file and its user."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files import column_hints as hints
from lgsbf_env.files import server_log
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.clock import DAY_S
from lgsbf_env.files.numbers import is_number, number
from lgsbf_env.files.popularity_table import FILES, WEIGHTS, possible_counts
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.request_times import RequestTimes
from lgsbf_env.files.rows import MISSING, Column, Rows, joined
from lgsbf_env.files.table import Table
from lgsbf_env.files.time_columns import TIMES, likely_dates, likely_times, zone_named
from lgsbf_env.notices import tell

_COLUMNS = ("time_column", "date_column", "file_column", "user_column")
OPTIONS = (*_COLUMNS, "timezone", *server_log.OPTIONS)
_WHO = ("user", "client", "viewer", "listener", "visitor", "customer", "device")
# The first that is there names the user. A host may be the server, so it comes last.
_USERS = (
    *(form % who for who in _WHO for form in ("%s_id", "%s", "%s_name", "%s_ip")),
    *("uid", "ip", "ip_address", "c_ip", "remote_addr", "remote_ip", "remote_host", "host"),
)
_TIMES = (*TIMES, "time_s", "time_ms", "timestamp_ms", "seconds", "t")
_VAGUE_FILES = ("key", "id", "name")  # they could as well be the request's, or the user's
_TICKS_S = (86_400.0, 3600.0, 60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)
_FEWEST_TO_JUDGE = 20  # requests, before any counts as an outlier
_MOST_OUTLIERS = 0.01  # of the requests, at each end
_FOR_COUNTS = (
    "traffic needs a row for each request, with its time; pass a table of counts as popularity= or"
    " load_curve="
)
_passing = partial(passing, "traffic")


class Requests(NamedTuple):
    """A log's requests, sorted by time, file and user. Codes follow the sorted names."""

    time_s: Reals  # [request]: from the earliest
    tick_s: float  # the resolution of the stamps
    file: NDArray[np.int32]  # [request]
    user: NDArray[np.int32] | None  # [request]; one that names no user has a user of its own
    clock_s: float = 0.0  # of the earliest, from midnight on the log's own clock


def read_requests(path: Path, options: dict[str, Any], as_version_4: bool = False) -> Requests:
    """Read the requests of a log.

    `as_version_4` reads them as stored files of format 4 expect, since those hold a hash of them.
    """
    path, options = path_and_options("traffic", options | {"path": path}, OPTIONS, Path())
    with about(path):
        zone = zone_named(options.pop("timezone", None))
        of_logs = server_log.LogOptions.taken_from(options, "traffic")
        of_logs = of_logs._replace(as_version_4=as_version_4)
        table = Table(path, (*_TIMES, *FILES, *_USERS, *WEIGHTS), options.values(), of_logs=of_logs)
        given, free = table.given_and_free(options)
        time = _one("time", given, likely_times(table, free, _TIMES), table)
        free.pop(time, None)
        file = _one("file", given, _likely_files(path, table, free, given), table)
        users = given.get("user_column", [h for h in table.named(_USERS) if h in free][:1])
        user = _one("user", given, users, table) if users else None
        dates = given.get("date_column", likely_dates(table, free))
        times = RequestTimes(time, table.samples[time], dates, "date_column" in given)
        used = [time, *times.dates, file, *users]
        if len(set(used)) < len(used):
            raise InputError(f"the time, the file and the user need a column each: {names(used)}")
        counts = [h for h in table.named(WEIGHTS) if h not in used]
        parts = (_of_single_requests(part, counts) for part in table.parts(used, also=counts))
        rows = joined(map(times.taken_from, parts))
        rows.each(file, _check_named)
        time_us = times.microseconds(path, rows, zone)
        if not as_version_4 and (outliers := _time_outliers(time_us)).any():
            warn(
                path,
                f"{outliers.sum():,} of the requests were left out, as their times are far from all"
                f" the others; the first is on line {rows.lines[outliers][0]}",
            )
            rows, time_us = rows.only(~outliers), time_us[~outliers]
        requests = _in_order(time_us, rows.columns[file], rows.columns[user] if user else None)
        requests = requests._replace(clock_s=(time_us.min() / 1e6 + times.utc_offset_s) % DAY_S)
        _check_not_aggregated(table, requests, file, [*used, *counts])
    tell(
        f"{path}: {len(time_us):,} requests over {requests.time_s[-1]:,.0f} s by {time}, for"
        f" {requests.file.max() + 1:,} files named by {file}, from"
        f" {'no named users' if requests.user is None else f'users named by {user}'}"
    )
    return requests


def _one(role: str, given: dict[str, list[str]], likely: list[str], table: Table) -> str:
    headers = given.get(f"{role}_column", likely[:1])
    if len(headers) != 1:
        raise InputError(
            f"cannot tell which one column is the {role}; {table.listing}; pass"
            f" {_passing(**{f'{role}_column': ...})}; {_FOR_COUNTS}"
        )
    return headers[0]


def _likely_files(
    path: Path, table: Table, free: dict[str, list[str]], given: dict[str, list[str]]
) -> list[str]:
    named = [header for header in table.named(FILES) if header in free]
    clear = [header for header in named if header not in table.named(_VAGUE_FILES)]
    alternatives = [h for h in clear[1:] if len(set(free[h])) != len(set(free[clear[0]]))]
    if alternatives and "file_column" not in given:
        warn(
            path,
            f"files were told apart by {clear[0]}, but {names(alternatives)} could name them;"
            f" to choose, pass {_passing(file_column=alternatives[0])}",
        )
    others = [header for header in free if not hints.names_metadata(header)]
    return clear or (named if others == named[:1] else [])


def _of_single_requests(rows: Rows, counts: list[str]) -> Rows:
    for header in counts:
        rows.each(header, _check_single)
    return rows


def _check_single(count: str) -> None:
    if not is_number(count) or number(count, ".,", count=True) != 1:
        raise InputError(
            f"{count[:40]!r} is not one request; {_FOR_COUNTS}; or if this column holds no counts,"
            " rename it"
        )


def _check_named(file: str) -> None:
    if file.casefold() in MISSING:
        raise InputError(f"{repr(file) if file else 'an empty cell'} names no file")


def _time_outliers(time_us: Ints) -> Bools:
    """Mark the few first or last rows beyond a gap that is longer than the rest of the log.

    A wrong clock writes such times. They would stretch the log, and leave its episodes empty.
    """
    if len(time_us) < _FEWEST_TO_JUDGE:
        return np.zeros(len(time_us), bool)
    ordered = np.sort(time_us)
    outer = max(1, int(_MOST_OUTLIERS * len(ordered)))
    span_us = ordered[-1 - outer] - ordered[outer]
    gaps = np.flatnonzero(np.diff(ordered) > (span_us or np.inf))
    first = gaps[gaps < outer].max(initial=-1) + 1
    last = gaps[gaps >= outer].min(initial=len(ordered) - 1)
    return (time_us < ordered[first]) | (time_us > ordered[last])


def _in_order(time_us: Ints, files: Column, users: Column | None) -> Requests:
    tick_s = next(tick for tick in _TICKS_S if not (time_us % round(tick * 1e6)).any())
    elapsed_s, file = (time_us - time_us.min()) / 1e6, _codes_by_name(files)
    user = np.zeros_like(file) if users is None else _codes_by_name(users)
    # Complex numbers sort by one part and then the other, far faster than lexsort on a log.
    order = np.argsort(elapsed_s + 1j * (file * (user.max() + 1.0) + user), kind="stable")
    if users is None or (nameless := users.missing[order]).all():
        return Requests(elapsed_s[order], tick_s, file[order], None)
    user = user[order]
    user[nameless] = user[~nameless].max() + 1 + np.arange(nameless.sum())
    return Requests(elapsed_s[order], tick_s, file[order], user)


def _codes_by_name(column: Column) -> NDArray[np.int32]:
    """Return [row] each cell's rank among the sorted names. Missing cells come last."""
    ordered = sorted(text for text in column.texts if text.casefold() not in MISSING)
    codes = dict(zip(ordered, range(len(ordered)), strict=True))
    return np.array([codes.get(text, len(codes)) for text in column.texts], np.int32)[column.codes]


def _check_not_aggregated(table: Table, requests: Requests, file: str, used: list[str]) -> None:
    """Raise if the rows seem to be counts per file and period, under an unfamiliar header."""
    if requests.tick_s < 60:
        return
    repeats = ((np.diff(requests.time_s) == 0) & (np.diff(requests.file) == 0)).any()
    for header in possible_counts(table, file, None):
        like_counts = hints.names_a_count(header) or (not repeats and requests.user is None)
        if header not in used and like_counts and set(table.samples[header]) - {"1"}:
            raise InputError(
                f"{header!r} seems to hold counts; {_FOR_COUNTS}; or if it holds none, delete it"
            )
