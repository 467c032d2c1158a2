"""Which columns of a trace hold the time, the day, the cell and the load."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lgsbf_env.errors import InputError
from lgsbf_env.files import column_hints as hints
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.header import key
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.table import Table
from lgsbf_env.files.time_columns import TIMES, likely_dates, likely_times

_LOADS = (
    "load",
    "traffic",
    "internet",
    "internet_traffic",
    "volume",
    "throughput",
    "bytes",
    "users",
    "requests",
    "value",
)
_CELL_WORDS = ("cell", "site", "station", "square", "grid", "sector", "bs")
_CELLS = tuple(form % word for word in _CELL_WORDS for form in ("%s_id", "%s"))
KNOWN_HEADERS = (*TIMES, *_LOADS, *_CELLS)

_CELL = re.compile(rf"{'|'.join(_CELL_WORDS)}|basestation|[eg]?nodeb?|[eg]nb|e?ci|tower|mast|ap")
# A level holds at an instant, so its readings are averaged. Amounts add up.
_LEVEL = re.compile(
    r"\b(load|users|rate|avg|mean|[kmg]?(bit|b|bytes?) s)\b"
    r"|throughput|bps|util|erlang|active|%|per sec"
)
_AMOUNT = re.compile(r"byte|size|volume|octets|packets|\b([kmg]i?b|content length)\b")
_TRAFFIC = re.compile(r"traffic|internet|(up|down)(link|load)|\b(dl|ul|usage)\b")
_REQUEST = re.compile(
    r"\b(ur[li]|request|file|video|movie|song|content|page|asset|item|track|clip|path|resource|user|client|session|ip)$"
)
passing_load = partial(passing, "load_curve")


class LoadColumns(NamedTuple):
    time: str
    dates: list[str]  # together they give the day, if the time does not
    cells: list[str]
    loads: list[str]  # none: the rows are counted
    of_requests: bool  # whether some column says what was asked for, or by whom

    @property
    def used(self) -> list[str]:
        return [self.time, *self.dates, *self.cells, *self.loads]


def names_a_level(header: str) -> bool:
    return bool(_LEVEL.search(hints.words(header)))


def names_an_amount(header: str) -> bool:
    counted = _AMOUNT.search(hints.words(header)) or hints.names_a_count(header)
    return bool(counted) and not names_a_level(header)


def load_columns(path: Path, table: Table, options: dict[str, Any]) -> LoadColumns:
    given, free = table.given_and_free(options)
    times = given.get("time_column", likely_times(table, free)[:1])
    if len(times) != 1:
        raise InputError(
            f"cannot tell which column is the time; {table.listing}; pass"
            f" {passing_load(time_column=..., load_column=...)}"
        )
    free.pop(times[0], None)
    dates = given.get("date_column", likely_dates(table, free))
    cells = given.get("cell_column", _cells(table, free))
    free = {header: sample for header, sample in free.items() if header not in dates + cells}
    loads = given["load_column"] if "load_column" in given else _loads(path, table, free)
    return LoadColumns(times[0], dates, cells, loads, _tell_of_requests(free.keys() - loads))


def _tell_of_requests(headers: Iterable[str]) -> bool:
    return any(_REQUEST.search(hints.subject(header)) for header in headers)


def unknown_load(table: Table) -> InputError:
    return InputError(
        f"cannot tell which column is the load; {table.listing}; pass"
        f" {passing_load(load_column=...)}; or to count the rows as requests, pass"
        f" {passing_load(load_column='')}"
    )


def _cells(table: Table, free: dict[str, list[str]]) -> list[str]:
    alike = [header for header in free if _CELL.fullmatch(key(hints.subject(header)))]
    return [header for header in dict.fromkeys(table.named(_CELLS) + alike) if header in free]


def _loads(path: Path, table: Table, free: dict[str, list[str]]) -> list[str]:
    possible = [header for header, cells in free.items() if _could_be_load(header, cells)]
    likely = list(filter(_names_traffic, possible))
    unreadable = not possible and any(map(_names_traffic, free))
    load = table.one_named("the load", _LOADS, lambda header: passing_load(load_column=header))
    if load is None and (len(possible) > 1 or unreadable):
        raise unknown_load(table)
    if load is None:
        unfamiliar = possible and not likely
        of_requests = _tell_of_requests(free.keys() - possible)
        if unfamiliar and (of_requests or not hints.holds_fractions(free[possible[0]])):
            warn(
                path,
                f"{names(possible)} was taken as the load, but may be ids or the like; if it is the"
                f" load, pass {passing_load(load_column=possible[0])}; or to count the rows as"
                f" requests, pass {passing_load(load_column='')}",
            )
        return possible
    if alternatives := [h for h in (possible if key(load) == "value" else likely) if h != load]:
        warn(
            path,
            f"{load!r} was taken as the load, but {names(alternatives)} could be it; to choose,"
            f" pass {passing_load(load_column=alternatives[0])}",
        )
    return [load]


def _could_be_load(header: str, cells: list[str]) -> bool:
    if not hints.mostly(is_number, cells):
        return False
    if _names_traffic(header):
        return True
    if hints.names_metadata(header) or hints.numbers_the_rows(cells):
        return False
    is_id = hints.names_an_id(header) or _REQUEST.search(hints.words(header))
    return not is_id or hints.holds_fractions(cells)


def _names_traffic(header: str) -> bool:
    header = hints.words(header).removesuffix(" index")
    if hints.names_an_id(header):
        return False
    return names_a_level(header) or names_an_amount(header) or bool(_TRAFFIC.search(header))
