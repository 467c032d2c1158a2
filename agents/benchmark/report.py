"""An evaluation as one self-contained HTML page."""

import base64
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from agents.benchmark import charts
from agents.benchmark.scoring import networks_of
from agents.benchmark.statistics import Row
from agents.benchmark.tables import leaderboard
from lgsbf_env import Decision, Instance, solve
from lgsbf_env.envs.drawing import picture
from lgsbf_env.files.atomic import write_atomically

if TYPE_CHECKING:
    from agents.benchmark.evaluation import Evaluation

_ANIMATED = 3  # controllers side by side
_MOST_FRAMES = 96
# Per controller and interval: the decision's two arrays as lists, or None after an error.
Decisions = dict[str, list[Any]]


def write_report(
    folder: Path,
    evaluation: "Evaluation",
    summary: dict[str, Any],
    rows: Sequence[Row],
    decisions: Decisions,
) -> None:
    scenario, results = evaluation.scenario, summary["results"]
    networks = networks_of(scenario, evaluation.seeds[0])
    busiest = int(np.argmax([network.users for network in networks]))

    def drawn(name: str, interval: int) -> NDArray[np.uint8]:
        hours, minutes = divmod(round(networks[interval].time_of_day * 1440), 60)
        heading = charts.short(name) + f", {hours:02d}:{minutes:02d}" * (len(networks) > 1)
        return _drawn(networks[interval], decisions[name], interval, scenario.radius_m, heading)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        pictures: dict[str, Any] = {
            "solves": _embedded(charts.png(charts.power_against_solves(results))),
            "split": _embedded(charts.png(charts.power_split(results))),
            "networks": {name: _embedded(charts.png(drawn(name, busiest))) for name in decisions},
        }
        if len(networks) > 1:
            names, intervals = list(decisions)[:_ANIMATED], range(min(len(networks), _MOST_FRAMES))
            day = charts.gif([np.hstack([drawn(name, at) for name in names]) for at in intervals])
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


def _drawn(
    network: Instance, decisions: list[Any], interval: int, radius_m: float, heading: str
) -> NDArray[np.uint8]:
    if interval and decisions[interval - 1]:
        network = network.replace(was_active=decisions[interval - 1][0])
    if decisions[interval] is None:
        return picture(network, network.was_active, None, radius_m, f"{heading}: failed")
    decision = Decision(*decisions[interval])
    return picture(network, decision.active, solve(network, decision), radius_m, heading)


def _embedded(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
