"""The scores of beamformers: as frames, as a table, and as files."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from agents.benchmark.statistics import Estimate, Row, percent_above
from agents.benchmark.tables import as_html, as_markdown, write_csv
from agents.jobs.wording import counted
from lgsbf_env import __version__
from lgsbf_env.storage import write_atomically

STAGE3 = "stage3"  # the label of Stage III's own row
FILES = ("summary.json", "results.csv")
_FORMAT_VERSION = 1
_COLUMNS: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("served", "served (%) [95%]", lambda value: value.as_percent().text(".1f")),
    ("above_stage3_percent", "above Stage III (%) [95%]", lambda value: value.text("+.1f")),
    ("median_ratio", "median ratio", "{:.3f}".format),
    ("above_floor_percent", "above floor (%)", lambda value: f"{value.mean:+.1f}"),
    ("seconds", "CPU (ms)", lambda value: f"{1000 * value.mean:.2f}"),
)


class BeamformerReport:
    """What `agents.evaluate_beamformers` returns. It prints as a table, also in a notebook."""

    def __init__(self, settings: dict[str, Any], rows: list[Row], left_out: int) -> None:
        self._settings = settings
        self._rows = rows
        self._left_out = left_out
        self._problems = len(rows) // len(settings["beamformers"])
        by_label = self._frame().groupby("beamformer", sort=False)
        self._scores = {label: _scores(problems) for label, problems in by_label}

    @cached_property
    def results(self) -> pd.DataFrame:
        """A row for each beamformer and problem, as in results.csv."""
        return self._frame()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each beamformer. Columns that end in `_low` and `_high` bound 95% intervals."""
        rows = map(_flat, self._scores.values())
        return pd.DataFrame(rows, index=list(self._scores), dtype=float)

    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows).astype({"transmit_w": float})

    def _table(self) -> list[list[str]]:
        table = [["beamformer", *(title for _, title, _ in _COLUMNS)]]
        for label, scores in self._scores.items():
            cells = ["-" if scores[key] is None else show(scores[key]) for key, _, show in _COLUMNS]
            table.append([label, *cells])
        return table

    def _notes(self) -> list[str]:
        notes = [
            counted(self._problems, "problem"),
            "Each row compares transmit power on those that it serves",
        ]
        if self._left_out:
            notes.append(f"Stage III serves nobody in {counted(self._left_out, 'other interval')}")
        return notes

    def __repr__(self) -> str:
        return f"{as_markdown(self._table())}\n{'. '.join(self._notes())}."

    def _repr_html_(self) -> str:
        return as_html(self._table(), self._notes())

    def write(self, folder: Path) -> None:
        summary = {
            "format": "lgsbf-beamformers",
            "format_version": _FORMAT_VERSION,
            "lgsbf_env": __version__,
            **self._settings,
            "problems": self._problems,
            "intervals_left_out": self._left_out,
            "results": {label: _flat(scores) for label, scores in self._scores.items()},
        }
        write_atomically(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
        write_csv(folder / "results.csv", self._rows)


def _scores(problems: pd.DataFrame) -> dict[str, Any]:
    """Return one beamformer's figures. Those of power are None if it serves no problem."""
    problems = problems.assign(posed=1)
    served = problems[problems.served == 1]
    ratios = served.transmit_w / served.stage3_w
    return {
        "served": _ratio(_percent_above(problems, "served", "posed")),
        "above_stage3_percent": _percent_above(served, "transmit_w", "stage3_w"),
        "median_ratio": float(ratios.median()) if len(served) else None,
        "above_floor_percent": _percent_above(served, "transmit_w", "floor_w"),
        "seconds": _ratio(_percent_above(problems, "seconds", "posed")),
    }


def _percent_above(problems: pd.DataFrame, column: str, base: str) -> Estimate | None:
    """Compare two columns' sums. Whole episodes are resampled, as their intervals are related."""
    sums = problems.groupby("episode")[[column, base]].sum()
    return percent_above(sums[column], sums[base]) if len(sums) else None


def _ratio(percent: Any) -> Estimate:
    """Turn "so many percent above" into "so many times"."""
    low, high = (None if end is None else 1 + end / 100 for end in (percent.low, percent.high))
    return Estimate(1 + percent.mean / 100, low, high)


def _flat(scores: dict[str, Any]) -> Row:
    flat: Row = {}
    for key, value in scores.items():
        if key == "median_ratio":
            flat[key] = value
        else:
            flat |= zip((key, f"{key}_low", f"{key}_high"), value or (None,) * 3, strict=True)
    return flat
