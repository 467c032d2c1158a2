"""Tables as text for the terminal, and as CSV."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.statistics import Row
from lgsbf_env.storage import write_atomically

_COLUMNS: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("controller", "controller", str),
    ("runs", "runs", str),
    ("cost_w", "cost (W) [95%]", lambda value: value.text(".1f")),
    ("power_w", "power (W)", lambda value: f"{value.mean:.2f}"),
    ("dropped", "dropped (%) [95%]", lambda value: value.as_percent().text(".2f")),
    ("wait", "wait [95%]", lambda value: value.text(".2f")),
    ("wait_p95", "wait, p95", lambda value: f"{value.mean:.1f}"),
    ("vs_lgsbf_percent", "vs lgsbf (%) [95%]", lambda value: value.text("+.1f")),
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

_OF_ONE_KIND = ("cost_w", "power_w", "above_best_known_percent", "active_stations")


def leaderboard(summary: Sequence[Row], over_time: bool) -> list[list[str]]:
    """The header, then a row per controller. Columns that do not apply are left out."""
    columns = [column for column in _COLUMNS if summary[0].get(column[0]) is not None]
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
    return [[title for _, title, _ in columns], *body]


def as_markdown(table: Sequence[Sequence[str]]) -> str:
    """Aligned, so that it reads well in a terminal too."""
    cells = [[printable(cell).replace("|", "\\|") for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        for row in [cells[0], rule, *cells[1:]]
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def printable(text: str) -> str:
    """Users' text must not move the cursor or start a new line."""
    return "".join(character if character.isprintable() else " " for character in text)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    content = io.StringIO()
    writer = csv.writer(content, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_inert(cell) for cell in row.values()] for row in rows)
    write_atomically(path, content.getvalue())


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, also after a semicolon."""
    if not isinstance(cell, str):
        return cell
    parts = printable(cell).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@")) else p for p in parts)
