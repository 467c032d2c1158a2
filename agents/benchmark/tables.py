"""Tables as text for the terminal, and as CSV."""

import csv
import html
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.statistics import Row
from agents.jobs.wording import counted
from lgsbf_env.storage import write_atomically

_COLUMNS: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("controller", "controller", str),
    ("runs", "runs", str),
    ("cost_w", "cost (W) [95%]", lambda value: value.text(".1f")),
    ("power_w", "power (W)", lambda value: f"{value.mean:.2f}"),
    ("total_w", "total (W)", lambda value: f"{value.mean:.1f}"),
    ("dropped", "dropped (%) [95%]", lambda value: value.as_percent().text(".2f")),
    ("wait", "wait [95%]", lambda value: value.text(".2f")),
    ("wait_p95", "wait, p95", lambda value: f"{value.mean:.1f}"),
    ("vs_baseline_percent", "vs {} (%) [95%]", lambda value: value.text("+.1f")),
    ("vs_lgsbf_percent", "vs lgsbf (%) [95%]", lambda value: value.text("+.1f")),
    ("total_vs_baseline_percent", "total vs {} (%)", lambda value: f"{value.mean:+.1f}"),
    ("worst_kind", "worst kind", str),
    ("worst_kind_percent", "there (%)", lambda value: f"{value.mean:+.1f}"),
    ("above_best_known_percent", "above best (%)", "{:.1f}".format),
    ("above_floor_percent", "above floor (%)", "{:.1f}".format),
    ("outage", "outage (%)", lambda value: f"{100 * value:.1f}"),
    ("active_stations", "stations", "{:.2f}".format),
    ("switches", "switches", "{:.1f}".format),
    ("solves", "solves", "{:.1f}".format),
    ("seconds", "CPU (ms)", lambda value: f"{1000 * value:.1f}"),
)

_OF_ONE_KIND = ("cost_w", "power_w", "total_w", "above_best_known_percent", "active_stations")


def leaderboard(
    summary: Sequence[Row], over_time: bool, baseline: str | None = None
) -> list[list[str]]:
    """The header, then a row per controller. Columns that do not apply are left out.

    `baseline` is its name, unless it is `lgsbf`.
    """
    columns = [column for column in _COLUMNS if summary[0].get(column[0]) is not None]
    repeated = [] if baseline else ["vs_baseline_percent"]
    repeated += ["total_w"] if "wake_w" in summary[0] else []
    columns = [column for column in columns if column[0] not in repeated]
    if not over_time:
        columns = [column for column in columns if column[0] != "switches"]
    if "dropped" in summary[0]:
        with_interval = ("power_w", "power (W) [95%]", lambda value: value.text(".1f"))
        columns = [with_interval if c[0] == "power_w" else c for c in columns if c[0] != "outage"]
    if "wait" in summary[0]:  # a tenth of a watt is 1% of such a cost
        finer = ("cost_w", "cost (W) [95%]", lambda value: value.text(".2f"))
        columns = [finer if c[0] == "cost_w" else c for c in columns if c[0] != "switches"]
    if "worst_kind" in summary[0]:  # watts mean little over networks of many sizes
        columns = [column for column in columns if column[0] not in _OF_ONE_KIND]
    body = [[show(row[key]) for key, _, show in columns] for row in summary]
    for cells, row in zip(body, summary, strict=True):
        if row["errors"]:
            cells[0] += f" (failed in {counted(row['errors'], 'episode')})"
    return [[title.format(baseline or "lgsbf") for _, title, _ in columns], *body]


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


def as_markdown(table: Sequence[Sequence[str]]) -> str:
    """Format a table as Markdown, aligned so that it reads well in a terminal too."""
    cells = [[printable(cell).replace("|", "\\|") for cell in row] for row in table]
    widths = [max(len("-:"), *map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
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
