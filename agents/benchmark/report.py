"""An evaluation's results: as frames, as a table, as charts, and as a self-contained page."""

import base64
import html
import json
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from agents.benchmark import charts
from agents.benchmark.contest import Pictured
from agents.benchmark.statistics import Estimate, Row
from agents.benchmark.tables import as_markdown, leaderboard, printable, write_csv
from agents.jobs.wording import counted
from lgsbf_env import InputError, Scenario
from lgsbf_env.drawing import picture_of
from lgsbf_env.errors import unknown_name
from lgsbf_env.storage import write_atomically

if TYPE_CHECKING:
    import pandas as pd

_ANIMATED = 3  # controllers side by side
_MOST_FRAMES = 96
_MOST_FRAMES_OF_A_QUEUE = 32
_MINUTES_A_DAY = 1440
_FAILURES_SHOWN = 3
_PARTS = {"train": "the training part", "test": "the test part", "all": "both parts"}
_FEW_EPISODES = 10


class Report:
    """What `agents.evaluate` returns. It prints as a table, and displays as one in a notebook."""

    def __init__(
        self,
        scenario: Scenario,
        summary: dict[str, Any],
        rows: list[Row],
        replay: Callable[[], Pictured],
    ) -> None:
        self._scenario = scenario
        self._summary = summary
        self._rows = rows
        self._replay = replay

    @property
    def _queues(self) -> bool:
        return self._summary.get("service") == "queue"

    @cached_property
    def _pictured(self) -> Pictured:
        return self._replay()

    @cached_property
    def results(self) -> "pd.DataFrame":
        """A row for each controller and episode, as in results.csv."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each controller. Columns that end in `_low` and `_high` bound 95% intervals."""
        import pandas as pd

        rows = self._summary["results"]
        return pd.DataFrame(map(_flat, rows), index=[row["controller"] for row in rows])

    @property
    def matrices(self) -> dict[str, NDArray[np.float64]]:
        """For rliable, by controller: `lgsbf`'s score over its own, [training run, task].

        A task is a kind of network, or one network if all are of a kind.
        """
        if "matrices" not in self._summary:
            raise InputError(
                "matrices need several training runs or kinds of network, and lgsbf among the"
                " controllers or a suite"
            )
        return {name: np.array(matrix) for name, matrix in self._summary["matrices"].items()}

    def chart(self, name: str = "time") -> Figure:
        """A matplotlib figure, which a notebook displays.

        Args:
            name: `time` is the score against CPU time, and `split` where the power goes. Partial
                service adds `drops`, a queue `delay`, and a suite of several kinds `kinds`.
        """
        drawers = charts.drawers_for(self._summary["results"])
        if name not in drawers:
            raise unknown_name("chart", name, drawers)
        return drawers[name](self._summary["results"])

    def __repr__(self) -> str:
        return "\n".join([as_markdown(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        header, *body = ([html.escape(cell) for cell in row] for row in self._table())
        rows = [f"<th>{'</th><th>'.join(header)}</th>"]
        rows += [f"<td>{'</td><td>'.join(row)}</td>" for row in body]
        notes = html.escape(". ".join(self._notes()))
        # Notebooks would otherwise read dollar signs in a name as mathematics.
        table = f'<table class="tex2jax_ignore mathjax_ignore"><tr>{"</tr><tr>".join(rows)}</tr>'
        return f"{table}</table><p>{notes}</p>"

    def _table(self) -> list[list[str]]:
        return leaderboard(self._summary["results"], self._scenario.changes_over_time)

    def _notes(self) -> list[str]:
        summary = self._summary
        networks, redrawn = summary["networks"], summary["unservable_draws"]
        if "instances" in summary:
            note = counted(networks, "saved instance")
        elif not summary["scenario"]:
            note = f"{counted(networks, 'network')}; each kind of network counts alike"
        elif self._queues:
            charges = f"{self._scenario.wait_w:g} W for each wait, and {self._scenario.drop_w:g} W"
            note = f"{counted(networks, 'interval')}; a request costs {charges} if it is dropped"
        elif "service" in summary:
            drop_w = self._scenario.drop_w
            note = f"{counted(networks, 'network')}; a dropped user costs {drop_w:g} W"
        else:
            draws = counted(redrawn + networks, "draw")
            note = f"{counted(networks, 'network')}; {redrawn} of {draws} could not be served"
        notes = [note]
        if replay := self._scenario.replay:
            notes.append(f"The requests are from {_PARTS[replay.part]} of the log")
        if "truths" in summary:
            notes.append(f"Each decision on aged channels is settled on {summary['truths']} truths")
        if expert := summary.get("lgsbf"):
            by = f", for which {expert['stands_in']} stands in," if expert["stands_in"] else ""
            notes.append(f"lgsbf{by} has {expert['watts']:.2f} W in the suite's reference")
        if summary["seeds"]["count"] < _FEW_EPISODES:
            notes.append(f"With fewer than {_FEW_EPISODES} episodes, do not trust the statistics")
        return notes

    def failures(self) -> list[str]:
        """A few lines on each controller that raised an error, or gave no valid decision."""
        lines = []
        for name in dict.fromkeys(row["controller"] for row in self._rows):
            failed = [row for row in self._rows if row["controller"] == name and row["error"]]
            for row in failed[:_FAILURES_SHOWN]:
                lines.append(f"{name} failed in episode {row['episode']}: {row['error']}")
            if failed:
                episodes = counted(len(failed), "episode")
                lines.append(f"{name} failed in {episodes}, each charged as an outage")
        return [printable(line) for line in lines]

    def write(self, folder: Path) -> None:
        """results.csv comes last, as it marks the run as finished."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            pictures = self._pictures(folder)
        source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
        page = jinja2.Template(source, autoescape=True).render(
            summary=self._summary,
            table=self._table(),
            notes=self._notes(),
            episode=self._pictured.episode,
            errors=[row for row in self._rows if row["error"]],
            pictures=pictures,
            scenario={key: json.dumps(value) for key, value in self._summary["scenario"].items()},
            counted=counted,
        )
        write_atomically(folder / "report.html", page)
        summary = json.dumps(_plain(self._summary), indent=1)
        write_atomically(folder / "summary.json", summary + "\n")
        write_csv(folder / "results.csv", self._rows)

    def _pictures(self, folder: Path) -> dict[str, Any]:
        names = list(self._pictured.outcomes)
        shortest = min(map(len, self._pictured.outcomes.values()))  # queues empty at other times
        users = [outcome.instance.users for outcome in self._pictured.outcomes[names[0]][:shortest]]
        busiest = int(np.argmax(users))
        pictures: dict[str, Any] = {
            name: _embedded(charts.png(self.chart(name)))
            for name in charts.drawers_for(self._summary["results"])
        }
        pictures["networks"] = {n: _embedded(charts.png(self._drawn(n, busiest))) for n in names}
        if len(users) > 1:
            animated = names[-_ANIMATED:] if self._queues else names[:_ANIMATED]
            most = _MOST_FRAMES_OF_A_QUEUE if self._queues else _MOST_FRAMES
            frames = [
                np.hstack([self._drawn(name, interval) for name in animated])
                for interval in range(min(len(users), most))
            ]
            day = charts.gif(frames)
            write_atomically(folder / "day.gif", day)
            pictures["day"] = _embedded(day, "gif")
        return pictures

    def _drawn(self, name: str, interval: int) -> NDArray[np.uint8]:
        outcomes = self._pictured.outcomes[name]
        outcome = outcomes[interval]
        heading = charts.short(name)
        if self._queues:
            heading += f", interval {interval}"
        elif len(outcomes) > 1:
            hours, minutes = divmod(round(outcome.instance.time_of_day * _MINUTES_A_DAY), 60)
            heading += f", {hours:02d}:{minutes:02d}"
        if outcome.result is None:
            heading += ": failed"
        return picture_of(outcome, self._pictured.radius_m, heading)


def _embedded(content: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _flat(row: Row) -> Row:
    flat: Row = {}
    for key, value in row.items():
        if isinstance(value, Estimate):
            flat |= {key: value.mean, f"{key}_low": value.low, f"{key}_high": value.high}
        elif isinstance(value, dict):
            flat |= {f"{kind}_percent": score.mean for kind, score in value.items()}
        elif value is not None:
            flat[key] = value
    return flat


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
