"""An evaluation as one self-contained HTML page."""

import base64
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from agents.benchmark import charts
from agents.benchmark.statistics import Row
from agents.benchmark.tables import leaderboard
from lgsbf_env import Outcome, Scenario
from lgsbf_env.drawing import picture_of
from lgsbf_env.storage import write_atomically

_ANIMATED = 3  # controllers side by side
_MOST_FRAMES = 96
_MINUTES_A_DAY = 1440


def write_report(
    folder: Path,
    scenario: Scenario,
    summary: dict[str, Any],
    rows: Sequence[Row],
    first_episode: dict[str, list[Outcome]],
) -> None:
    results = summary["results"]
    names = list(first_episode)
    users = [outcome.instance.users for outcome in first_episode[names[0]]]
    animated = len(users) > 1

    def drawn(name: str, interval: int) -> NDArray[np.uint8]:
        outcome = first_episode[name][interval]
        heading = charts.short(name)
        if animated:
            hours, minutes = divmod(round(outcome.instance.time_of_day * _MINUTES_A_DAY), 60)
            heading += f", {hours:02d}:{minutes:02d}"
        if outcome.result is None:
            heading += ": failed"
        return picture_of(outcome, scenario.radius_m, heading)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        busiest = int(np.argmax(users))
        pictures: dict[str, Any] = {
            "time": _embedded(charts.png(charts.power_against_time(results))),
            "split": _embedded(charts.png(charts.power_split(results))),
            "networks": {name: _embedded(charts.png(drawn(name, busiest))) for name in names},
        }
        if "dropped" in results[0]:
            pictures["drops"] = _embedded(charts.png(charts.power_against_drops(results)))
        if animated:
            frames = [
                np.hstack([drawn(name, interval) for name in names[:_ANIMATED]])
                for interval in range(min(len(users), _MOST_FRAMES))
            ]
            day = charts.gif(frames)
            write_atomically(folder / "day.gif", day)
            pictures["day"] = _embedded(day, "gif")
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        summary=summary,
        table=leaderboard(results, scenario.changes_over_time),
        errors=[row for row in rows if row["error"]],
        pictures=pictures,
        scenario={key: json.dumps(value) for key, value in summary["scenario"].items()},
    )
    write_atomically(folder / "report.html", page)


def _embedded(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
