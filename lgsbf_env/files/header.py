"""Find a table's delimiter and header, under whatever title it has."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from lgsbf_env.errors import InputError
from lgsbf_env.files.numbers import is_number

_DELIMITERS = "\t,;|"  # tab first: a single column may hold decimal commas
_WITHIN_ROWS = 50
_WITHIN_CHARACTERS = 2**20


class Header(NamedTuple):
    cells: list[str]
    delimiter: str
    line: int  # where it ends, from 1


def clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    visible = (c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    return "".join(visible).strip()


def key(header: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def find_header(text: str, known: Collection[str]) -> Header:
    """The row, under any delimiter, with the most `known` keys; or else the first of only words."""
    start = text[:_WITHIN_CHARACTERS]
    rows = [row for delimiter in _DELIMITERS for row in _first_rows(start, delimiter)]

    def rank(row: Header) -> tuple[int, int]:
        # Among equals the widest wins, so that a title such as "Popularity" does not.
        return sum(key(cell) in known for cell in row.cells), sum(map(bool, row.cells))

    named = max(rows, key=rank, default=None)
    if named is not None and rank(named)[0]:
        return named
    widest = max((rank(row)[1] for row in rows), default=0)
    for row in rows:
        if 2 * rank(row)[1] > widest and not any(map(is_number, row.cells)):
            return row
    raise InputError("no header row found; add one that names the columns")


def _first_rows(text: str, delimiter: str) -> list[Header]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Header] = []
    try:
        for row in reader:
            if any(cells := [clean(cell) for cell in row]):
                width = max(place for place, cell in enumerate(cells) if cell) + 1
                rows.append(Header(cells[:width], delimiter, reader.line_num))
            if len(rows) >= _WITHIN_ROWS:
                break
    except csv.Error:
        pass  # under the wrong delimiter, or at an unclosed quote, which the body's reader names
    return rows
