"""Numbers as spreadsheets write them: decimal commas, thousands separators and percent signs."""

import itertools
import math
import re
from collections.abc import Iterable

from lgsbf_env.errors import InputError

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"
_OTHER_MARK = str.maketrans(".,", ",.")
_CELLS_AS_EVIDENCE = 5000  # of each column


def decimal_marks(columns: Iterable[Iterable[str]], delimiter: str) -> str:
    """The marks that may be decimal in a table, judged by cells that read only one way."""
    marked = ((cell for cell in column if "," in cell or "." in cell) for column in columns)
    cells = {_bare(cell) for some in marked for cell in itertools.islice(some, _CELLS_AS_EVIDENCE)}
    evident = [
        mark
        for mark, other in (".,", ",.")
        if any(mark in c and _read(c, mark) is not None and _read(c, other) is None for c in cells)
    ]
    if len(evident) == 1:
        return evident[0]
    points_only = delimiter != ";" and not any("," in cell for cell in cells)
    return "." if points_only else ".,"


def is_number(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):
        return True
    bare = _bare(cell).removesuffix("%").strip()
    return _read(bare, ".") is not None or _read(bare, ",") is not None


def number(cell: str, marks: str, count: bool = False) -> float:
    """Parse a cell whose decimal mark is one of `marks`.

    A cell that reads two ways, such as 5,200, is an error, unless it is a `count`: then the mark
    separates thousands.
    """
    # Nearly every cell is of this kind, so be quick.
    if len(marks) == 1 and marks.translate(_OTHER_MARK) not in cell:
        pointed = cell.replace(",", ".")
        if _PLAIN.fullmatch(pointed) and math.isfinite(value := float(pointed)):
            return value
    bare = _bare(cell)
    factor = 0.01 if bare.endswith("%") else 1.0
    bare = bare.removesuffix("%").strip()
    readings = {reading for mark in marks if (reading := _read(bare, mark)) is not None}
    if len(readings) > 1 and not count:
        raise InputError(
            f"{cell!r} could have a decimal mark or a thousands separator; write numbers without"
            " separators, and decimals to other than three places"
        )
    if not readings or not math.isfinite(value := max(readings, key=abs)):
        raise InputError(f"{repr(cell[:40]) if cell else 'an empty cell'} is not a number")
    return value * factor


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
