"""Find a table's delimiter and header, under whatever title it has, or that it has no header."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from lgsbf_env.files.clock import is_written_time
from lgsbf_env.files.numbers import is_number

COLONS = "\x1f"  # stands for "::", as the parsers split at one character
SPACES = " "
_DELIMITERS = f"\t,;|{COLONS}"  # tab first: a single column may hold decimal commas
_LEAST_LIKELY_IN_A_CELL = f"\t;|{COLONS},"
_WITHIN_ROWS = 50
_WITHIN_CHARACTERS = 2**20


class Header(NamedTuple):
    cells: list[str]  # all empty, if the table has no header
    delimiter: str
    line: int  # where it ends, from 1


def clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    visible = (c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    return "".join(visible).strip()


def key(header: str) -> str:
    """Return a header in lower case, without spaces and punctuation, for comparisons."""
    return re.sub(r"[\W_]+", "", header.casefold())


def split_by(text: str, delimiter: str) -> str:
    """The text, ready to be split at this one character."""
    if delimiter == SPACES:
        return text.replace("\t", SPACES)
    return text.replace("::", COLONS) if delimiter == COLONS else text


def find_header(text: str, known: Collection[str], by_position: bool) -> Header:
    """Return the header: the row with the most `known` keys, or else the first of only words.

    A user who gives columns `by_position` may have no header, so a row of words then counts only
    above numbers or times.
    """
    start = text[:_WITHIN_CHARACTERS]
    delimiter = _most_consistent_delimiter(start)
    for delimiters in (_DELIMITERS, delimiter):
        if named := _best_known_header(
            [_first_rows(start, each) for each in delimiters], known, by_position
        ):
            return named
    rows = [row for row in _first_rows(start, delimiter) if not row.cells[0].startswith("# ")]
    widest = max((len(row.cells) for row in rows), default=1)
    rows = [row for row in rows if _has_values(row) or 2 * sum(map(bool, row.cells)) > widest]
    for place, row in enumerate(rows):
        if not _has_values(row) and not _follows_data(rows, place):
            below = rows[place + 1 :]
            if _recurs(row, below, row.cells) or (by_position and not any(map(_has_values, below))):
                break
            return row
    width = _full_width(start, delimiter, widest)
    return Header([""] * width, delimiter, rows[0].line - 1 if rows else 0)


def _best_known_header(
    splittings: list[list[Header]], known: Collection[str], by_position: bool
) -> Header | None:
    best, best_rank = None, (1, 0, 0)
    for rows in splittings:
        for place, row in enumerate(rows):
            familiar = [cell for cell in row.cells if key(cell) in known]
            # Among equals the widest wins, so that a title such as "Popularity" does not.
            rank = len(familiar), sum(map(bool, row.cells)), len(row.cells)
            if rank > best_rank and not _is_data(rows, place, familiar, by_position):
                best, best_rank = row, rank
    return best


def _is_data(rows: list[Header], place: int, familiar: list[str], by_position: bool) -> bool:
    """Whether a row with familiar words only happens to hold them, as a title "Video" might."""
    row = rows[place]
    amid_data = _follows_data(rows, place) or _recurs(row, rows[place + 1 :], familiar)
    under_values = by_position and any(map(_has_values, rows[:place]))
    return _has_values(row) and (amid_data or under_values)


def _follows_data(rows: list[Header], place: int) -> bool:
    row, above = rows[place], rows[place - 1]
    return above.line == row.line - 1 and len(above.cells) == len(row.cells) and _has_values(above)


def _has_values(row: Header) -> bool:
    return any(map(is_value, row.cells))


def _recurs(row: Header, others: list[Header], cells: list[str]) -> bool:
    pairs = (zip(row.cells, each.cells, strict=False) for each in others if each.cells != row.cells)
    return any(ours == theirs != "" and ours in cells for pair in pairs for ours, theirs in pair)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_written_time(cell)


def _lines(text: str, delimiter: str) -> list[str]:
    """Return the text's first lines, without comments, and with quoted text masked."""
    lines = split_by(re.sub(r'"[^"]*"', "_", text), delimiter).split("\n", _WITHIN_ROWS)
    return [line for line in lines[:_WITHIN_ROWS] if line.strip() and not line.startswith("#")]


def _most_consistent_delimiter(text: str) -> str:
    """Return the delimiter that gives the most lines one width. Spaces are the last resort."""

    def consistency(delimiter: str) -> float:
        lines = _lines(text, delimiter)
        widths = Counter(len(line.split(delimiter.strip(SPACES) or None)) for line in lines)
        return max((n / len(lines) for width, n in widths.items() if width > 1), default=0)

    best = max(_LEAST_LIKELY_IN_A_CELL, key=consistency)
    if consistency(best) > 0.5 and not _has_decimal_commas_between_spaces(text):
        return best
    return SPACES if consistency(SPACES) > 0.5 else best


def _has_decimal_commas_between_spaces(text: str) -> bool:
    last = _lines(text, SPACES)[-1].split()
    return len(last) > 1 and all(map(is_number, last)) and "\t" not in text and ", " not in text


def _full_width(text: str, delimiter: str, widest: int) -> int:
    """Return the number of columns, including last ones that are empty in the first rows."""
    if delimiter == SPACES:
        return widest
    return max([widest, *(line.count(delimiter) + 1 for line in _lines(text, delimiter))])


def _first_rows(text: str, delimiter: str) -> list[Header]:
    text = split_by(text, delimiter)
    if delimiter == SPACES:  # numpy and web servers write a header as a comment
        text = re.sub(r"(?m)^#.*(?=\n#)|^#(Fields:)?", "", text)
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
