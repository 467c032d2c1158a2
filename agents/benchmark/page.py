"""report.html: one self-contained page, for a reader who did not run the evaluation."""

import base64
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from agents.benchmark import opening
from agents.benchmark.charts import score_name
from agents.benchmark.columns import WITH_INTERVAL, Column, failed_in
from agents.benchmark.episode_maps import EpisodeMaps
from agents.benchmark.scenario_words import listed
from agents.benchmark.statistics import Row, score_key
from agents.benchmark.tables import duration
from agents.jobs.wording import counted
from lgsbf_env import Scenario
from lgsbf_env.simulator import Settlement

_TEMPLATE = Path(__file__).with_name("report.html.jinja")
_OF_SERVICE = ("dropped", "outage", "delay_ms", "meets_targets")


@dataclass
class Pictures:
    """Those that could be drawn."""

    charts: dict[str, bytes] = field(default_factory=dict)  # as PNG, by name
    episode: EpisodeMaps | None = None
    maps: dict[str, bytes] = field(default_factory=dict)  # as PNG, by controller
    animation: bytes | None = None  # as GIF


class _TableRow(NamedTuple):
    name: str
    remarks: list[str]
    has_won: bool
    cells: list[tuple[str, str]]  # each a value, and its confidence interval or ""


def render(
    summary: dict[str, Any],
    scenario: Scenario,
    settlement: Settlement,
    *,
    references: Collection[str],
    columns: dict[str, Column],
    notes: Sequence[str],
    errors: Sequence[Row],
    pictures: Pictures,
) -> str:
    rows = summary["results"]
    columns = _most_important_first(columns, rows[0])
    template = jinja2.Template(_TEMPLATE.read_text(encoding="utf-8"), autoescape=True)
    return template.render(
        summary=summary,
        settlement=settlement,
        has_targets="meets_targets" in rows[0],
        what_was_run=opening.what_was_run(summary, scenario, settlement),
        who_won=opening.who_won(summary, references),
        by_how_much=opening.by_how_much(summary, references),
        score=score_name(rows),
        meanings=[(c.title.removesuffix(WITH_INTERVAL), c.meaning) for c in columns.values()],
        table=_table(rows, columns, references),
        notes=notes,
        errors=errors,
        pictures=pictures,
        fields={key: json.dumps(value) for key, value in summary["scenario"].items()},
        duration=lambda intervals: duration(intervals, scenario.interval_s),
        counted=counted,
        listed=listed,
        embedded=_embedded,
    )


def _most_important_first(columns: dict[str, Column], first: Row) -> dict[str, Column]:
    """Put the score, drops and delay where a phone shows them without scrolling."""
    score = "vs_lgsbf_percent" if "by_kind" in first else score_key(first)
    leading = {key: columns[key] for key in ("controller", score, *_OF_SERVICE) if key in columns}
    return leading | columns


def _table(
    rows: Sequence[Row], columns: dict[str, Column], references: Collection[str]
) -> list[_TableRow]:
    winners = opening.winners(opening.ranked(rows, references)) if len(rows) > 1 else []
    table = []
    for row in rows:
        name, *cells = (column.cell(row.get(key)) for key, column in columns.items())
        remarks = {
            "winner": name in winners,
            "a reference, so not ranked": name in references,
            "misses a target": not row.get("meets_targets", True),
            failed_in(row): row["errors"],
        }
        shown = [remark for remark, applies in remarks.items() if applies]
        table.append(_TableRow(name, shown, name in winners, list(map(_split_interval, cells))))
    return table


def _split_interval(cell: str) -> tuple[str, str]:
    value, bracket, interval = cell.partition(" [")
    return value, bracket.strip() + interval


def _embedded(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
