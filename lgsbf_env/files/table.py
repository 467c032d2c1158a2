"""Read columns from tables as people really save them."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.errors import InputError
from lgsbf_env.files.advice import names, warn
from lgsbf_env.files.header import SPACES, find_header, is_value, key
from lgsbf_env.files.reading import check_rows, check_text
from lgsbf_env.files.rows import MISSING, Column, Rows, joined
from lgsbf_env.files.server_log import LogOptions, ServerLog
from lgsbf_env.files.table_body import bodies, columns_of
from lgsbf_env.files.unpacking import table_text

MAX_ROWS = 10_000_000
_SAMPLED_ROWS = 200
_POSITION = re.compile(r"\d\d?")
_NO_LOG_OPTIONS = LogOptions()
_TOTALS = ("total", "sum", "grand total")


class Table:
    """A table whose header has been found. `read` then loads only the wanted columns."""

    def __init__(
        self,
        path: Path,
        spellings: Iterable[str],
        given: Iterable[object],
        max_rows: int = MAX_ROWS,
        of_logs: LogOptions = _NO_LOG_OPTIONS,
    ) -> None:
        """`given` are the columns that the user chose, by name or by position."""
        self._blocks = table_text(path, max_rows)
        chosen = {str(each) for value in given for each in _listed(value)}
        positions = set(filter(_POSITION.fullmatch, chosen))
        known = set(map(key, (*spellings, *chosen - positions))) - {""}
        start = next(self._blocks(), "")
        # Positions count the log's own fields, between spaces.
        by_fields = any(_POSITION.fullmatch(each.removeprefix("column ")) for each in chosen)
        log = None if by_fields else ServerLog.recognised(path, start, of_logs, chosen)
        self.is_server_log = log is not None
        if log is not None:
            text = self._blocks
            self._blocks = lambda: log.as_table(text())
            self._header = log.header
        else:
            of_logs.check_none_given()
            check_text(start)
            self._header = find_header(start, known, bool(positions))
        self._written = self._header.cells
        self.has_header = any(self._written)
        repeats = Counter(self._written)
        self.headers = [
            cell if cell and repeats[cell] == 1 else f"{cell} column {place}".strip()
            for place, cell in enumerate(self._written, 1)
        ]
        self._max_rows = max_rows
        if positions:
            self._warn_of_ambiguous_first_row(path)

    def _warn_of_ambiguous_first_row(self, path: Path) -> None:
        if self.has_header and any(map(is_value, self._written)):
            warn(path, "the first row was taken as a header; if it is data, add a header above it")
        first_row = (cell for cells in self.samples.values() for cell in cells[:1])
        if not self.has_header and not any(map(is_value, first_row)):
            warn(path, "the first row was taken as data; if it is a header, name the columns")

    @property
    def listing(self) -> str:
        """A description of the columns, for error messages."""
        if self.has_header:
            listing = "the columns are " + ", ".join(repr(h[:40]) for h in self.headers[:60])
        else:
            starts = (
                f"{h} has {names(cells[:1]) or 'nothing'}" for h, cells in self.samples.items()
            )
            listing = "there is no header, so give columns by position: " + ", ".join(
                itertools.islice(starts, 60)
            )
        separators = "; cells may be separated by commas, semicolons, tabs, |, :: or spaces"
        return listing + separators * (len(self.headers) == 1)

    def named(self, spellings: Iterable[str]) -> list[str]:
        """The headers with one of these spellings, in the spellings' order."""
        keys = list(zip(self.headers, map(key, self._written), strict=True))
        wanted = dict.fromkeys(filter(None, map(key, spellings)))
        return [header for each in wanted for header, its in keys if its == each]

    def one_named(
        self, what: str, spellings: Iterable[str], passing: Callable[[str], str]
    ) -> str | None:
        """Return the header with one of these spellings, or None. Several are an error.

        `passing` builds that error's advice on how to choose a column.
        """
        found = self.named(spellings)
        if len(found) > 1:
            raise InputError(
                f"two columns could give {what}: {names(found)}; to choose the first, pass"
                f" {passing(found[0])}"
            )
        return found[0] if found else None

    def chosen(self, option: str, column: object) -> str:
        """The column that the user named, or gave by its position from 1."""
        if column in self.headers:
            return str(column)
        found = self.named([column] if isinstance(column, str) else [])
        if not found and re.fullmatch(r"\d{1,6}", str(column)):
            found = self.headers[int(str(column)) - 1 : int(str(column))]
        if len(found) != 1:
            raise InputError(
                f"{option} is {column!r}, which names {len(found)} columns; {self.listing};"
                " positions count from 1"
            )
        return found[0]

    def given_and_free(
        self, options: Mapping[str, Any]
    ) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        """The headers that each option chooses; and the samples of all other columns."""
        given = {
            option: [self.chosen(option, each) for each in _listed(value) if each != ""]
            for option, value in options.items()
            if value is not None
        }
        taken = {header for headers in given.values() for header in headers}
        return given, {h: cells for h, cells in self.samples.items() if h not in taken}

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        """By header: some of the column's first cells that are not missing."""
        parts = bodies(self._blocks(), self._header)
        body, _ = next(parts)
        if not body.strip():
            next(parts, None)  # which names a quote that the first row never closes
        columns = columns_of(body, self._header, range(len(self.headers)), _SAMPLED_ROWS)
        cells = (map(texts.__getitem__, codes) for texts, codes in columns.values())
        return {
            header: [cell for cell in some if cell.casefold() not in MISSING and cell != written]
            for header, written, some in zip(self.headers, self._written, cells, strict=True)
        }

    def read(self, headers: Sequence[str], also: Sequence[str] = ()) -> Rows:
        """Read these columns, without blank rows and repeats of the header.

        The columns in `also` are read too, but play no part in which rows are left out.
        """
        return joined(self.parts(headers, also))

    def parts(self, headers: Sequence[str], also: Sequence[str] = ()) -> Iterator[Rows]:
        """What `read` gives, some rows at a time."""
        width, delimiter = len(self.headers), self._header.delimiter
        places = {header: self.headers.index(header) for header in (*headers, *also)}
        judged = {0, *(places[header] for header in headers)}
        last = [width - 1] if delimiter == SPACES else []
        count = 0
        totals: list[int] = []
        for body, lines in bodies(self._blocks(), self._header):
            columns = columns_of(body, self._header, {0, *places.values(), *last, width})
            lines = lines[: len(columns[0].codes)]
            blank = np.all([columns[place].holds("") for place in (*judged, width)], axis=0)
            repeated = np.all([columns[p].holds(self._written[p]) for p in judged], axis=0)
            kept = ~blank & ~repeated
            check_rows(count := count + int(kept.sum()), self._max_rows)
            self._check_widths(columns, lines, kept)
            totals.extend(lines[columns[0].where(t.lower() in _TOTALS for t in columns[0].texts)])
            if kept.any():
                yield Rows({h: columns[p] for h, p in places.items()}, lines, delimiter).only(kept)
        if not count:
            raise InputError("there are no rows under the header")
        if len(totals) == 1:
            raise InputError(f"line {totals[0]} is a total, not data; delete it")

    def _check_widths(self, columns: dict[int, Column], lines: Ints, kept: Bools) -> None:
        width = len(self.headers)
        for line in lines[~columns[width].holds("")][:1]:
            above = "the header" if self.has_header else "the first rows"
            raise InputError(
                f"line {line} has more cells than {above}; put quotes round a cell that holds the"
                " separator, or separate the cells with semicolons"
            )
        if self._header.delimiter == SPACES:  # an empty cell shifts those after it
            for line in lines[kept & columns[width - 1].holds("")][:1]:
                raise InputError(f"line {line} has fewer cells than the others; write NA in a gap")


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
