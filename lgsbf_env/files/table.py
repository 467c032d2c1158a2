"""Read columns from tables as people really save them. pandas parses the body."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.advice import names, warn
from lgsbf_env.files.header import SPACES, clean, find_header, is_value, key, split_by
from lgsbf_env.files.numbers import decimal_marks, number
from lgsbf_env.files.reading import check_rows
from lgsbf_env.files.unpacking import table_text
from lgsbf_env.notices import tell

_BYTES_A_SECOND = 10 * 2**20  # roughly, for the estimate
_LONG_S = 3.0
_SAMPLED_ROWS = 200
_SAMPLED_CHARACTERS = 2**20
_POSITION = re.compile(r"\d\d?")
_ALL_BUT_QUOTES_AND_BREAKS = bytes(set(range(256)) - set(b'"\n'))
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

    def __init__(
        self, path: Path, spellings: Iterable[str], given: Iterable[object], max_rows: int
    ) -> None:
        """`given` are the columns that the user chose, by name or by position."""
        text = table_text(path, max_rows)
        if (seconds := len(text) / _BYTES_A_SECOND) > _LONG_S:
            tell(f"reading {path}, which takes about {seconds:.0f} s")
        chosen = {str(each) for each in given}
        positions = set(filter(_POSITION.fullmatch, chosen))
        known = set(map(key, (*spellings, *chosen - positions))) - {""}
        self._written, self.delimiter, self._header_line = find_header(text, known, bool(positions))
        self.has_header = any(self._written)
        repeats = Counter(self._written)
        self.headers = [
            cell if cell and repeats[cell] == 1 else f"{cell} column {place}".strip()
            for place, cell in enumerate(self._written, 1)
        ]
        body = "".join(text.split("\n", self._header_line)[self._header_line :])
        check_rows((body.count("\n") - _SAMPLED_ROWS) // 2, max_rows)  # some may be blank
        if "#" in body:
            spaced = self.delimiter == SPACES
            body = re.sub(r"(?m)^#.*" if spaced else _COMMENT % re.escape(self.delimiter), "", body)
        self._body = split_by(body, self.delimiter)
        self._max_rows = max_rows
        self._long_cells = self._cells_over_lines()
        if positions:
            self._name_a_doubtful_first_row(path)

    def _name_a_doubtful_first_row(self, path: Path) -> None:
        if self.has_header and any(map(is_value, self._written)):
            warn(path, "the first row was taken as a header; if it is data, add a header above it")
        first_row = (cell for cells in self.samples.values() for cell in cells[:1])
        if not self.has_header and not any(map(is_value, first_row)):
            warn(path, "the first row was taken as data; if it is a header, name the columns")

    @property
    def listing(self) -> str:
        """For a refusal."""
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
        """`passing` gives the advice on how to choose a column."""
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

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        """By header: some of the column's first cells that are not missing."""
        frame = self._parsed(list(range(len(self.headers))), _SAMPLED_ROWS)
        return {
            header: [c for c in map(clean, cells) if c.casefold() not in _MISSING and c != written]
            for header, written, cells in zip(
                self.headers, self._written, frame.to_numpy().T, strict=True
            )
        }

    def read(self, headers: Sequence[str], also: Sequence[str] = ()) -> "Rows":
        """Without blank rows and repeats of the header. The columns `also` change no row's fate."""
        width = len(self.headers)
        places = {header: self.headers.index(header) for header in (*headers, *also)}
        judged = sorted({0, *(places[header] for header in headers)})
        last = [width - 1] if self.delimiter == SPACES else []
        frame = self._parsed(sorted({0, *places.values(), *last, width}), None)
        lines = self._lines(len(frame))
        columns = {place: _column(frame.pop(place)) for place in frame.columns}
        filled = [
            columns[place].where(map(bool, columns[place].texts)) for place in (*judged, width)
        ]
        repeated = [
            columns[p].where(t == self._written[p] for t in columns[p].texts) for p in judged
        ]
        kept = np.any(filled, axis=0) & ~np.all(repeated, axis=0)
        if not kept.any():
            raise InputError("there are no rows under the header")
        check_rows(int(np.count_nonzero(kept)), self._max_rows)
        if filled[-1].any():
            above = "the header" if self.has_header else "the first rows"
            raise InputError(
                f"line {lines[filled[-1]][0]} has more cells than {above}; put quotes round a cell"
                " that holds the separator, or separate the cells with semicolons"
            )
        for place in last:  # between spaces, an empty cell shifts those after it
            for line in lines[kept & columns[place].where(not t for t in columns[place].texts)][:1]:
                raise InputError(f"line {line} has fewer cells than the others; write NA in a gap")
        totals = np.flatnonzero(columns[0].where(t.casefold() in _TOTALS for t in columns[0].texts))
        if len(totals) == 1:
            raise InputError(f"line {lines[totals[0]]} is a total, not data; delete it")
        wanted = {header: columns[place] for header, place in places.items()}
        return Rows(wanted, lines, self.delimiter).only(kept)

    def _parsed(self, places: list[int], rows: int | None) -> Any:
        import pandas as pd

        # A first row with one cell too many, so that such a cell in any other row is seen.
        widest = self.delimiter.join("_" * (len(self.headers) + 1)) + "\n"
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
        if self._long_cells or len(self._body) <= _SAMPLED_CHARACTERS:
            return self._body
        return self._body[:_SAMPLED_CHARACTERS].rpartition("\n")[0] or self._body

    def _cells_over_lines(self) -> list[tuple[int, int]]:
        """The line of the body, and the line breaks, of each quoted cell that has some.

        A quote that is never closed, or is closed by the start of another cell, is refused.
        """
        body = self._body
        quotes_by_line = body.encode().translate(None, _ALL_BUT_QUOTES_AND_BREAKS)
        if b'"' not in quotes_by_line.replace(b'""', b""):
            return []
        edge = rf"[^\n{re.escape(self.delimiter)}]"
        cells = re.finditer(rf'(?<!{edge}) *"([^"]*(?:""[^"]*)*)(" *(?!{edge}))?', body)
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
            column = header.removeprefix("column ")
            raise InputError(f"line {line}, column {column}: {error}") from None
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
