"""Read columns from CSV as people really save it. pandas parses the body."""

import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.header import clean, find_header, key
from lgsbf_env.files.numbers import decimal_marks, number
from lgsbf_env.files.reading import read_text
from lgsbf_env.notices import tell

MAX_BYTES = 512 * 2**20
_BYTES_A_SECOND = 10 * 2**20  # roughly, for the estimate
_LONG_S = 3.0
_SAMPLED_ROWS = 200
_TOTALS = ("total", "sum", "grand total")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-")
# A line of '#' and prose. A row whose name starts with '#' still has its numbers.
_COMMENT = r"(?m)^\"?#(?: (?!.*%s\W*\d).*)?$"


class Column(NamedTuple):
    """Each distinct text is held, and so parsed, only once."""

    texts: list[str]  # in order of first appearance
    codes: Ints  # [row]: its index in `texts`

    def where(self, flags: Iterable[bool]) -> Bools:
        """[row], from a flag for each text."""
        return np.fromiter(flags, bool, len(self.texts))[self.codes]

    @property
    def missing(self) -> Bools:
        return self.where(text.casefold() in _MISSING for text in self.texts)


class Table:
    """A file's header. `read` then takes only the columns that are wanted."""

    def __init__(self, path: Path, spellings: Iterable[str], max_rows: int) -> None:
        if (
            seconds := path.stat().st_size / _BYTES_A_SECOND
        ) > _LONG_S and path.stat().st_size <= MAX_BYTES:
            tell(f"reading {path}, which takes about {seconds:.0f} s")
        text = read_text(path, MAX_BYTES)
        self.headers, self.delimiter, self._header_line = find_header(
            text, set(map(key, spellings))
        )
        self._body = "".join(text.split("\n", self._header_line)[self._header_line :])
        if self._body.count("\n") > 2 * max_rows + _SAMPLED_ROWS:  # some may be blank
            raise _too_many(max_rows)
        if "#" in self._body:
            self._body = re.sub(_COMMENT % re.escape(self.delimiter), "", self._body)
        self._max_rows = max_rows
        self._long_cells = self._cells_over_lines()

    @property
    def listing(self) -> str:
        """For a refusal."""
        return "the columns are " + ", ".join(repr(h[:40]) for h in self.headers[:60] if h)

    def named(self, spellings: Iterable[str]) -> list[str]:
        """The headers with one of these spellings, in the spellings' order."""
        keys = dict.fromkeys(map(key, spellings))
        return [
            header for wanted in keys for header in self.headers if header and key(header) == wanted
        ]

    def one_named(self, what: str, spellings: Iterable[str], option: str) -> str | None:
        found = self.named(spellings)
        if len(found) > 1:
            names = " and ".join(map(repr, found))
            raise InputError(f"two columns could give {what}: {names}; choose one with {option}")
        return found[0] if found else None

    def chosen(self, option: str, header: object) -> str:
        """The column that the user named."""
        if header in self.headers and self.headers.count(str(header)) == 1:
            return str(header)
        found = self.named([header] if isinstance(header, str) else [])
        if len(found) != 1:
            raise InputError(
                f"{option} is {header!r}, which names {len(found)} columns; {self.listing}"
            )
        return found[0]

    def sample(self, header: str) -> list[str]:
        """Some of the column's first cells that are not missing."""
        place = self.headers.index(header)
        cells = map(clean, self._parsed([place], _SAMPLED_ROWS)[place])
        return [cell for cell in cells if cell.casefold() not in _MISSING and cell != header]

    def read(self, headers: Sequence[str]) -> "Rows":
        """Without blank rows and repeats of the header."""
        width = len(self.headers)
        places = [self.headers.index(header) for header in headers]
        frame = self._parsed(sorted({0, *places, width}), None)
        columns = {place: _column(frame[place]) for place in frame.columns}
        lines = self._lines(len(frame))
        filled = [column.where(map(bool, column.texts)) for column in columns.values()]
        repeated = [
            columns[p].where(t == self.headers[p] for t in columns[p].texts) for p in {0, *places}
        ]
        kept = np.any(filled, axis=0) & ~np.all(repeated, axis=0)
        if not kept.any():
            raise InputError("there are no rows under the header")
        if np.count_nonzero(kept) > self._max_rows:
            raise _too_many(self._max_rows)
        if filled[-1].any():
            raise InputError(
                f"line {lines[filled[-1]][0]} has more cells than the header; if its numbers have"
                " decimal commas, separate the cells with semicolons"
            )
        totals = np.flatnonzero(columns[0].where(t.casefold() in _TOTALS for t in columns[0].texts))
        if len(totals) == 1:
            raise InputError(f"line {lines[totals[0]]} is a total, not data; delete it")
        wanted = {header: columns[place] for header, place in zip(headers, places, strict=True)}
        return Rows(wanted, lines, self.delimiter).only(kept)

    def _parsed(self, places: list[int], rows: int | None) -> Any:
        import pandas as pd

        # A first row with one cell too many, so that such a cell in any other row is seen.
        widest = self.delimiter * len(self.headers) + "\n"
        body = self._body if rows is None else self._start()
        try:
            frame = pd.read_csv(
                io.BytesIO((widest + body).encode()),
                sep=self.delimiter,
                header=None,
                usecols=places,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                nrows=rows,
            )
        except ValueError as error:
            raise InputError(f"the rows cannot be read ({str(error).strip()})") from None
        return frame.iloc[1:].fillna("")

    def _start(self) -> str:
        """Enough of the body for a sample, unless a cut could fall inside a cell."""
        return (
            self._body
            if self._long_cells
            else self._body[: 2**20].rpartition("\n")[0] or self._body
        )

    def _cells_over_lines(self) -> list[tuple[int, int]]:
        """The line of the body, and the line breaks, of each quoted cell that has some.

        A quote that is never closed, or is closed by the start of another cell, is refused.
        """
        body = self._body
        if '"' not in body or not re.search(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', body):
            return []
        delimiter = re.escape(self.delimiter)
        cells = re.finditer(
            rf'(?<![^\n{delimiter}]) *"((?:[^"]++|"")*+)(" *(?![^\n{delimiter}]))?', body
        )
        found = []
        line = position = 0
        for cell in cells:
            if "\n" in cell[1] or cell.end(1) == len(body):
                line += body.count("\n", position, cell.start())
                position = cell.start()
                if cell[2] is None:
                    where = self._header_line + line + 1
                    raise InputError(
                        f"line {where} opens a quote that is not closed; close it, or delete it"
                    )
                found.append((line, cell[1].count("\n")))
        return found

    def _lines(self, rows: int) -> Ints:
        steps = np.ones(rows + 1, np.int64)
        earlier = 0
        for line, breaks in self._long_cells:
            steps[min(line - earlier + 1, rows)] += breaks
            earlier += breaks
        return self._header_line + steps.cumsum()[:rows]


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
        """Any one column may settle the mark for all."""
        return decimal_marks((self.columns[header].texts for header in headers), self.delimiter)

    def numbers(self, *headers: str, marks: str = "", counts: bool = False) -> list[Reals]:
        marks = marks or self.decimal_marks(headers)
        return [self.parsed(header, lambda text: number(text, marks, counts)) for header in headers]

    def parsed(self, header: str, parse: Callable[[str], Any]) -> NDArray[Any]:
        """[row, ...]: `parse` of each cell."""
        return np.array(self.each(header, parse))[self.columns[header].codes]

    def each(self, header: str, parse: Callable[[str], Any]) -> list[Any]:
        """`parse` of each distinct text. Its refusals gain the line and the column."""
        texts, codes = self.columns[header]
        values = []
        try:
            for text in texts:
                values.append(parse(text))
        except InputError as error:
            line = self.lines[codes == len(values)][0]
            raise InputError(f"line {line}, column {header}: {error}") from None
        return values

    def check_not_negative(self, header: str, values: Reals) -> None:
        for row in np.flatnonzero(values < 0)[:1]:
            raise InputError(
                f"line {self.lines[row]}: {header} must be at least 0, not {values[row]:g}"
            )


def _column(cells: Any) -> Column:
    import pandas as pd

    codes, texts = pd.factorize(cells)
    merged, cleaned = pd.factorize(np.array([clean(text) for text in texts], object))
    return Column(cleaned.tolist(), merged[codes])


def _too_many(max_rows: int) -> InputError:
    return InputError(f"there are more than {max_rows:,} rows, which is the limit; filter the file")
