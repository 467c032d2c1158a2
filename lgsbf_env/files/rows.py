"""The cells that were read from a table, and their values."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.numbers import decimal_marks, number

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-"))


class Column(NamedTuple):
    """A column's cells. Each distinct text is stored, and so parsed, only once."""

    texts: list[str]  # in order of first appearance
    codes: Ints  # [row]: its index in `texts`

    def where(self, flags: Iterable[bool]) -> Bools:
        """Expand a flag for each distinct text to a mask over the rows."""
        return np.fromiter(flags, bool, len(self.texts))[self.codes]

    def holds(self, text: str) -> Bools:
        return self.codes == (self.texts.index(text) if text in self.texts else -1)

    @property
    def missing(self) -> Bools:
        return self.where(text.casefold() in MISSING for text in self.texts)


class Rows(NamedTuple):
    columns: dict[str, Column]  # by header
    lines: Ints  # [row]: where it is in the file
    delimiter: str

    def only(self, kept: Bools) -> "Rows":
        if kept.all():
            return self
        columns = {}
        for header, (texts, codes) in self.columns.items():
            used, codes = np.unique(codes[kept], return_inverse=True)
            columns[header] = Column([texts[code] for code in used.tolist()], codes)
        return Rows(columns, self.lines[kept], self.delimiter)

    def decimal_marks(self, headers: Iterable[str]) -> str:
        """Return the possible decimal marks of these columns. One column may decide for all."""
        return decimal_marks((self.columns[header].texts for header in headers), self.delimiter)

    def numbers(self, *headers: str, marks: str = "", counts: bool = False) -> list[Reals]:
        marks = marks or self.decimal_marks(headers)
        return [self._numbers(header, marks, counts) for header in headers]

    def _numbers(self, header: str, marks: str, counts: bool) -> Reals:
        texts, codes = self.columns[header]
        digits = "".join(texts).replace(".", "") if marks == "." else "".join(texts)
        with suppress(ValueError):  # a log's ten million times are of this kind, so be quick
            if digits.isascii() and digits.isdecimal():
                return np.asarray_chkfinite(texts, float)[codes]
        return self.parsed(header, lambda text: number(text, marks, counts))

    def parsed(self, header: str, parse: Callable[[str], Any]) -> NDArray[Any]:
        """[row, ...]: `parse` of each cell."""
        return np.array(self.each(header, parse))[self.columns[header].codes]

    def each(self, header: str, parse: Callable[[str], Any]) -> list[Any]:
        """Return `parse` of each distinct text. An `InputError` gains the line and the column."""
        texts, codes = self.columns[header]
        values = []
        try:
            for text in texts:
                values.append(parse(text))
        except InputError as error:
            line = self.lines[codes == len(values)][0]
            column = header.removeprefix("column ")
            raise InputError(f"line {line}, column {column}: {error}") from None
        return values

    def check_not_negative(self, header: str, values: Reals) -> None:
        for row in np.flatnonzero(values < 0)[:1]:
            raise InputError(
                f"line {self.lines[row]}: {header} must be at least 0, not {values[row]:g}"
            )


def joined(parts: Iterable[Rows]) -> Rows:
    """Concatenate parts of a table, keeping each distinct text only once."""
    known: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(itertools.count().__next__))
    codes = defaultdict(list)
    lines = []
    for part in parts:
        lines.append(part.lines)
        for header, column in part.columns.items():
            in_whole = np.fromiter(map(known[header].__getitem__, column.texts), np.int32)
            codes[header].append(in_whole[column.codes])
    columns = {h: Column(list(known[h]), np.concatenate(codes.pop(h), dtype=int)) for h in known}
    return Rows(columns, np.concatenate(lines), part.delimiter)
