"""Read numeric columns from CSV as people really save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import read_text

_DELIMITERS = "\t,;|"  # tab first: a single column may hold decimal commas
_HEADER_WITHIN_ROWS = 50
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"


class Table(NamedTuple):
    columns: dict[str, list[str]]  # by the names that the caller knows
    others: list[str]  # the headers that it does not know
    lines: list[int]  # where each row is in the file
    delimiter: str

    def numbers(self, name: str) -> list[float]:
        cells = zip(self.columns[name], self.lines, strict=True)
        marks = self._decimal_marks()
        return [_number(cell, marks, f"line {line}, column {name}") for cell, line in cells]

    def _decimal_marks(self) -> str:
        """The marks that may be decimal here, judged by cells that read only one way."""
        cells = {_bare(cell) for column in self.columns.values() for cell in column}
        evident = [
            mark
            for mark in ".,"
            if any(
                mark in cell and _read(cell, mark) is not None and _read(cell, other) is None
                for cell in cells
                for other in ".,".replace(mark, "")
            )
        ]
        if len(evident) == 1:
            return evident[0]
        points_only = self.delimiter != ";" and not any("," in cell for cell in cells)
        return "." if points_only else ".,"


def _bare(cell: str) -> str:
    cell = cell.removeprefix("=").strip("\"'").replace("\u2212", "-").removesuffix("\u00b0")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", cell)


def _read(cell: str, decimal: str) -> float | None:
    grouping = ".,".replace(decimal, "")
    if re.fullmatch(_GROUPED % (re.escape(grouping), re.escape(decimal)), cell):
        cell = cell.replace(grouping, "")
    if grouping in cell or not _PLAIN.fullmatch(cell := cell.replace(decimal, ".")):
        return None
    return float(cell)


def _number(cell: str, marks: str, where: str) -> float:
    bare = _bare(cell)
    by = 1.0
    if bare.endswith("%"):
        bare = bare[:-1].strip()
        by = 0.01
    readings = {_read(bare, mark) for mark in marks} - {None}
    if len(readings) > 1:
        raise InputError(
            f"{where}: {cell!r} could have a decimal mark or a thousands separator; write numbers"
            " without separators, and decimals to other than three places"
        )
    if not readings or (value := readings.pop()) is None or not math.isfinite(value):
        raise InputError(f"{where}: {repr(cell[:40]) if cell else 'an empty cell'} is not a number")
    return value * by


def _clean(cell: str) -> str:
    visible = (c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    return cell.strip() if cell.isascii() else "".join(visible).strip()


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def _rows(text: str, delimiter: str, limit: int) -> list[tuple[int, list[str]]]:
    """Up to `limit` rows that hold something, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[str]]] = []
    try:
        for row in reader:
            if any(cells := [_clean(cell) for cell in row]):
                rows.append((reader.line_num, cells))
            if len(rows) >= limit:
                break
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return rows


def read_table(path: Path, names: Mapping[str, tuple[str, ...]], max_rows: int) -> Table:
    """The columns in `names`, which gives each one's other spellings.

    The header is the row, under any delimiter, that names the most of them.
    """
    text = read_text(path)
    known = {_key(spelling): name for name, more in names.items() for spelling in (name, *more)}
    found = 0
    start = 0
    delimiter = ","
    for candidate in _DELIMITERS:
        for index, (_, cells) in enumerate(_rows(text, candidate, _HEADER_WITHIN_ROWS)):
            # Among equals the widest wins, so that a title such as "Popularity" does not.
            if (named := sum(_key(cell) in known for cell in cells)) and (
                rank := 1000 * named + sum(map(bool, cells))
            ) > found:
                found = rank
                start = index
                delimiter = candidate
    if not found:
        raise InputError(f"no header row found; it must name columns among {', '.join(names)}")
    (_, header), *body = _rows(text, delimiter, max_rows + _HEADER_WITHIN_ROWS + 2)[start:]
    body = [(line, cells) for line, cells in body if cells != header and not _is_comment(cells)]
    if not body:
        raise InputError("there are no rows under the header")
    if len(body) > max_rows:
        raise InputError(f"there are more than {max_rows} rows, which is the limit")
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header; if its numbers have decimal commas,"
                " separate the cells with semicolons"
            )
        if cells[0].casefold() in ("total", "sum", "grand total"):
            raise InputError(f"line {line} is a total, not data; delete it")
    columns: dict[str, list[str]] = {}
    for index, cell in enumerate(header):
        if name := known.get(_key(cell)):
            if name in columns:
                raise InputError(f"two columns give {name}; keep one")
            columns[name] = [cells[index] if index < len(cells) else "" for _, cells in body]
    others = [cell for cell in header if cell and _key(cell) not in known]
    return Table(columns, others, [line for line, _ in body], delimiter)


def _is_comment(cells: list[str]) -> bool:
    """A line of '#' and prose. A row whose name starts with '#' still has its numbers."""
    numbers = any(re.match(r"\W*\d", cell) for cell in cells[1:])
    return f"{cells[0]} ".startswith("# ") and not numbers
