"""Cut the text under a header into parts of whole rows, and those into cells. pandas parses."""

import io
import re
from collections.abc import Iterable, Iterator

import numpy as np

from lgsbf_env.arrays import Ints
from lgsbf_env.errors import InputError
from lgsbf_env.files.header import SPACES, Header, clean, split_by
from lgsbf_env.files.reading import check_no_nul
from lgsbf_env.files.rows import Column

_LONGEST_ROW = 2**24  # characters, over several lines
_ALL_BUT_QUOTES_AND_BREAKS = bytes(set(range(256)) - set(b'"\n'))
# A line of '#' and prose. A row whose name starts with '#' still has its numbers.
_COMMENT = r"(?m)^\"?#(?: (?!.*%s\W*\d).*)?$"


def bodies(blocks: Iterable[str], header: Header) -> Iterator[tuple[str, Ints]]:
    """Whole rows without comments, and the line on which each starts."""
    delimiter = header.delimiter
    comment = r"(?m)^#.*" if delimiter == SPACES else _COMMENT % re.escape(delimiter)
    unfinished, line = "", header.line + 1
    for place, block in enumerate(blocks):
        check_no_nul(block)
        if place == 0:
            block = "".join(block.split("\n", header.line)[header.line :])
        if "#" in block:
            block = re.sub(comment, "", block)
        body = unfinished + split_by(block, delimiter)
        lines, ends_in_quotes = _row_lines(body, delimiter, line)
        unfinished = body.split("\n", lines[-1] - line)[-1] if ends_in_quotes else ""
        line = lines[-1]
        if len(unfinished) > _LONGEST_ROW:
            break
        yield body.removesuffix(unfinished), lines
    if unfinished:
        raise _unclosed_quote(line)


def _row_lines(body: str, delimiter: str, line: int) -> tuple[Ints, bool]:
    """Where rows start, if the first does on `line`; and whether the last ends within quotes."""
    lines = line + np.arange(body.count("\n") + 1)
    quotes_by_line = body.encode().translate(None, _ALL_BUT_QUOTES_AND_BREAKS)
    if b'"' not in quotes_by_line.replace(b'""', b""):
        return lines, False
    edge = rf"[^\n{re.escape(delimiter)}]"
    starts_a_row = np.ones(len(lines), bool)
    place = position = 0
    is_open = False
    for cell in re.finditer(rf'(?<!{edge}) *"([^"]*(?:""[^"]*)*)(" *(?!{edge}))?', body):
        if (is_open := cell.end(1) == len(body)) or "\n" in cell[1]:
            place += body.count("\n", position, cell.start())
            position = cell.start()
            if cell[2] is None and not is_open:  # closed by the start of another cell
                raise _unclosed_quote(lines[place])
            starts_a_row[place + 1 : place + 1 + cell[1].count("\n")] = False
    return lines[starts_a_row], is_open


def _unclosed_quote(line: int) -> InputError:
    return InputError(f"line {line} opens a quote that is not closed; close it, or delete it")


def columns_of(
    body: str, header: Header, places: Iterable[int], rows: int | None = None
) -> dict[int, Column]:
    """Parse the columns at `places`. The place after the header's last holds surplus cells."""
    import pandas as pd

    widest = header.delimiter.join("_" * (len(header.cells) + 1)) + "\n"
    try:
        frame = pd.read_csv(
            io.BytesIO((widest + body).encode()),
            sep=header.delimiter,
            header=None,
            usecols=sorted(places),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            nrows=rows,
        )
    except ValueError as error:
        raise InputError(f"the rows cannot be read ({str(error).strip()})") from None
    columns = {}
    for place, cells in frame.iloc[1:].items():
        codes, distinct = pd.factorize(cells.to_numpy())
        texts = distinct.tolist()
        cleaned = list(map(str.strip if body.isascii() else clean, texts))
        if cleaned != texts:
            merged, distinct = pd.factorize(np.array(cleaned, object))
            codes, texts = merged[codes], distinct.tolist()
        columns[place] = Column(texts, codes)
    return columns
