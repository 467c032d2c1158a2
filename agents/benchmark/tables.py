"""Tables as text for the terminal, and as CSV."""

import csv
import html
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from agents.benchmark.statistics import Row
from agents.jobs.wording import counted
from lgsbf_env import Scenario
from lgsbf_env.storage import write_atomically

Column = tuple[str, Callable[[Any], str]]  # its title, and how a value is written
_TIME_UNITS_MS = {"h": 3_600_000, "min": 60_000, "s": 1000, "ms": 1}
_OF_ONE_KIND = ("cost_w", "power_w", "total_w", "above_best_known_percent", "active_stations")
_OF_PRICES = ("cost_w", "power_w", "total_vs_baseline_percent")


def time_unit(interval_s: float) -> tuple[str, int]:
    """The largest unit that is no longer than an interval, and its milliseconds."""
    return next(
        (unit, ms) for unit, ms in _TIME_UNITS_MS.items() if ms <= max(1, 1000 * interval_s)
    )


def _with_interval(title: str, spec: str, factor: float = 1.0) -> Column:
    return f"{title} [95%]", lambda value: value.times(factor).text(spec)


def _mean_alone(title: str, spec: str) -> Column:
    return title, lambda value: format(value.mean, spec)


def _columns(first: Row, baseline: str, interval_s: float) -> dict[str, Column]:
    """By the summary's key, every column that a table may have. `first` is its first row."""
    unit, unit_ms = time_unit(interval_s)
    watts = ".2f" if "wait" in first else ".1f"  # in a queue, a tenth of a watt is 1% of the cost
    power = _with_interval("power (W)", ".1f") if "dropped" in first else None
    total = _with_interval("total (W)", watts) if "meets_targets" in first else None
    return {
        "controller": ("controller", str),
        "runs": ("runs", str),
        "cost_w": _with_interval("cost (W)", watts),
        "power_w": power or _mean_alone("power (W)", ".2f"),
        "total_w": total or _mean_alone("total (W)", ".1f"),
        "kwh_per_day": _with_interval("kWh a day", ".3f"),
        "dropped": _with_interval("dropped (%)", ".2f", 100),
        "delay_ms": _with_interval(f"delay ({unit})", ".1f", 1 / unit_ms),
        "delay_p95_ms": _with_interval(f"delay, p95 ({unit})", ".0f", 1 / unit_ms),
        "meets_targets": ("meets targets", lambda meets: "yes" if meets else "no"),
        "vs_baseline_percent": _with_interval(f"vs {baseline} (%)", "+.1f"),
        "vs_lgsbf_percent": _with_interval("vs lgsbf (%)", "+.1f"),
        "total_vs_baseline_percent": _mean_alone(f"total vs {baseline} (%)", "+.1f"),
        "mbit_per_j": _with_interval("Mbit/J", ".2f"),
        "worst_kind": ("worst kind", str),
        "worst_kind_percent": _mean_alone("there (%)", "+.1f"),
        "above_best_known_percent": ("above best (%)", "{:.1f}".format),
        "above_floor_percent": ("above floor (%)", "{:.1f}".format),
        "outage": ("outage (%)", lambda value: f"{100 * value:.1f}"),
        "active_stations": ("stations", "{:.2f}".format),
        "switches": ("switches", "{:.1f}".format),
        "solves": ("solves", "{:.1f}".format),
        "seconds": ("CPU (ms)", lambda value: f"{1000 * value:.1f}"),
    }


def _hidden(first: Row, scenario: Scenario, baseline: str | None) -> set[str]:
    """The columns that would repeat another, or mean little in this run."""
    hidden = set() if baseline else {"vs_baseline_percent"}
    if "meets_targets" in first:
        hidden.update(_OF_PRICES)
    elif "wake_w" in first:  # then the power is the total
        hidden.add("total_w")
    if "wait" in first or not scenario.changes_over_time:
        hidden.add("switches")
    if "dropped" in first:
        hidden.add("outage")
    if "worst_kind" in first:  # watts mean little over networks of many sizes
        hidden.update(_OF_ONE_KIND)
    return hidden


def leaderboard(
    summary: Sequence[Row], scenario: Scenario, baseline: str | None = None
) -> list[list[str]]:
    """The header, then a row per controller. Columns that do not apply are left out.

    `baseline` is its name, unless it is `lgsbf`.
    """
    hidden = _hidden(summary[0], scenario, baseline)
    columns = {
        key: column
        for key, column in _columns(summary[0], baseline or "lgsbf", scenario.interval_s).items()
        if key not in hidden and any(row.get(key) is not None for row in summary)
    }
    body = [
        ["" if row.get(key) is None else show(row[key]) for key, (_, show) in columns.items()]
        for row in summary
    ]
    for cells, row in zip(body, summary, strict=True):
        if row["errors"]:
            cells[0] += f" (failed in {counted(row['errors'], 'episode')})"
    return [[title for title, _ in columns.values()], *body]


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
