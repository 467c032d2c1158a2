"""Tables as text for the terminal, and as CSV."""

import csv
import html
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.statistics import Row
from lgsbf_env.storage import write_atomically

_TIME_UNITS_MS = {"h": 3_600_000, "min": 60_000, "s": 1000, "ms": 1}


def time_unit(interval_s: float) -> tuple[str, int]:
    """The largest unit that is no longer than an interval, and its milliseconds."""
    return next(
        (unit, ms) for unit, ms in _TIME_UNITS_MS.items() if ms <= max(1, 1000 * interval_s)
    )


def duration(intervals: float, interval_s: float) -> str:
    """Write a number of intervals as a time, such as `120 ms`."""
    unit, _ = time_unit(interval_s)
    return f"{intervals * interval_in_unit(interval_s):,.10g} {unit}"


def interval_in_unit(interval_s: float) -> float:
    """An interval's length in its `time_unit`."""
    return 1000 * interval_s / time_unit(interval_s)[1]


def as_written(value: Any) -> str:
    """Format a value without floating-point noise, so that 0.1 + 0.2 gives 0.3."""
    return str(float(f"{value:.12g}") if isinstance(value, float) else value)


def as_html(table: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """Format a table for a notebook, with MathJax off so that dollar signs stay text."""
    header, *body = ([html.escape(cell) for cell in row] for row in table)
    rows = [f"<th>{'</th><th>'.join(header)}</th>"]
    rows += [f"<td>{'</td><td>'.join(row)}</td>" for row in body]
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return (
        f"{opening}<tr>{'</tr><tr>'.join(rows)}</tr></table><p>{html.escape('. '.join(notes))}</p>"
    )


def as_markdown(table: Sequence[Sequence[str]], names: int = 1) -> str:
    """Format a table as Markdown, aligned so that it reads well in a terminal too.

    The first columns hold so many `names`, and the rest numbers.
    """
    cells = [[printable(cell).replace("|", "\\|") for cell in row] for row in table]
    widths = [max(len("-:"), *map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * (width - 1) + ("-" if n < names else ":") for n, width in enumerate(widths)]
    lines = [
        [*map(str.ljust, row[:names], widths), *map(str.rjust, row[names:], widths[names:])]
        for row in [cells[0], rule, *cells[1:]]
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def printable(text: str) -> str:
    """Replace control characters with spaces, so that a user's text cannot move the cursor."""
    return "".join(character if character.isprintable() else " " for character in text)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    content = io.StringIO()
    writer = csv.writer(content, lineterminator="\n")
    writer.writerows(rows[:1])
    writer.writerows([_escape_formula(cell) for cell in row.values()] for row in rows)
    write_atomically(path, content.getvalue())


def _escape_formula(cell: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula, also after a semicolon."""
    if not isinstance(cell, str):
        return cell
    parts = printable(cell).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@")) else p for p in parts)
