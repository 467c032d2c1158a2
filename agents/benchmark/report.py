"""An evaluation's results: as frames, as a table, as charts, and as files."""

import json
from collections.abc import Callable, Collection
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from agents.benchmark import charts, day_charts, page, trace
from agents.benchmark.columns import Column, columns_of, leaderboard
from agents.benchmark.depth_timeline import depths_over_time
from agents.benchmark.episode_maps import EpisodeMaps
from agents.benchmark.evaluation_plan import ReplayedEpisode
from agents.benchmark.latex import as_latex
from agents.benchmark.opening import FEW_EPISODES, targets_of
from agents.benchmark.results_table import NO_DELAY, REFERENCES
from agents.benchmark.statistics import Estimate, Row
from agents.benchmark.tables import as_html, as_markdown, printable, write_csv
from agents.jobs.pictures import optional_picture
from agents.jobs.wording import counted, spelled
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import HOURS
from lgsbf_env.errors import unknown_name
from lgsbf_env.simulator import Settlement
from lgsbf_env.storage import write_atomically

if TYPE_CHECKING:
    import pandas as pd

_FAILURES_SHOWN = 3
_PARTS = {"train": "the training part", "test": "the test part", "all": "both parts"}
_MOST_OVERLAP = 0.5  # then a 95% interval still holds nine times in ten
_MANY_DROPPED = 1 / 3


class Report:
    """What `agents.evaluate` returns. It prints as a table, and displays as one in a notebook."""

    def __init__(
        self,
        scenario: Scenario,
        settlement: Settlement,
        summary: dict[str, Any],
        rows: list[Row],
        replay: Callable[[], ReplayedEpisode],
        traced: list[dict[str, Any]] | None = None,
        references: Collection[str] = REFERENCES,
    ) -> None:
        self._references = references  # the labels of the rows that are no competitors
        self._settlement = settlement
        self._traced = traced
        self._scenario = scenario
        self._summary = summary
        self._rows = rows
        self._replay = replay

    @property
    def baseline(self) -> str | None:
        """The controller that the columns `vs_baseline_...` are paired with."""
        return self._summary["baseline"]

    @cached_property
    def _replayed(self) -> ReplayedEpisode:
        return self._replay()

    @cached_property
    def results(self) -> "pd.DataFrame":
        """A row for each controller and episode, as in results.csv."""
        return _frame(self._rows)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each controller. Columns that end in `_low` and `_high` bound 95% intervals."""
        import pandas as pd

        rows = self._summary["results"]
        frame = pd.DataFrame(map(_flat, rows), index=[row["controller"] for row in rows])
        if self._has_targets and "vs_baseline_percent" not in frame:  # nobody meets them
            frame["vs_baseline_percent"] = np.nan
        return frame

    @property
    def tuned(self) -> dict[str, dict[str, float]]:
        """With `tune=True`: by controller, the settings that it was given."""
        return self._summary.get("tuned", {})

    @property
    def _has_targets(self) -> bool:
        return "meets_targets" in self._summary["results"][0]

    @cached_property
    def intervals(self) -> "pd.DataFrame":
        """With `trace=True`: a row for each controller, episode and interval."""
        return _frame(self._trace("intervals"))

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """With `trace=True`: a row for each controller, episode and request, on the first truth."""
        return _frame(self._trace("requests"))

    def _trace(self, table: str) -> list[Row]:
        if self._traced is None:
            raise InputError(f"the {table} were not kept; evaluate with trace=True")
        return trace.rows_of(self._traced, table)

    @property
    def matrices_by_kind(self) -> dict[str, NDArray[np.float64]]:
        """For rliable, by controller: `lgsbf`'s score over its own, [training run, kind]."""
        return self._matrices("matrices_by_kind")

    @property
    def matrices(self) -> dict[str, NDArray[np.float64]]:
        """As `matrices_by_kind`, but with a task for each network if all are of a kind.

        rliable resamples the runs within each task, so its intervals on these are far too narrow.
        """
        return self._matrices("matrices")

    def _matrices(self, key: str) -> dict[str, NDArray[np.float64]]:
        if key not in self._summary:
            raise InputError(
                "matrices need several training runs or kinds of network, and lgsbf among the"
                " controllers or a suite"
            )
        return {name: np.array(matrix) for name, matrix in self._summary[key].items()}

    def chart(self, name: str = "time") -> Figure:
        """A matplotlib figure, which a notebook displays.

        Args:
            name: `time` is the score against CPU time, and `split` where the power goes. Partial
                service adds `drops`, a queue `delay`, depths of sleep `depths`, and a suite of
                several kinds `kinds`. A trace adds `timeline`, and on a queue `waits`. With depths
                of sleep, `timeline` shows each station's depth, and otherwise the power. Episodes
                that are spread over the day add `day`, and with depths of sleep `asleep`.
        """
        plotters = self._plotters()
        if name not in plotters:
            raise unknown_name("chart", name, plotters)
        return plotters[name]()

    def _plotters(self) -> dict[str, Callable[[], Figure]]:
        own = self._summary["results"]
        shipped = self._summary.get("reference_results", [])
        rows = own + [row | {"controller": f"{row['controller']} (shipped)"} for row in shipped]
        plotters: dict[str, Callable[[], Figure]] = {
            name: partial(draw, own if name == "kinds" else rows)
            for name, draw in charts.plotters_for(rows, self._scenario).items()
        }
        if self._scenario.spreads_hours:
            of_the_day = own, self._rows, self._scenario
            plotters["day"] = partial(day_charts.by_the_hour, *of_the_day)
            if self._settlement.sleeps:
                plotters["asleep"] = partial(day_charts.time_asleep, *of_the_day)
        if self._traced is not None:
            plotters["timeline"] = self._timeline
            if self._settlement.queues and len(self.requests):
                of_requests = own, self.requests, self._scenario.interval_s
                plotters["waits"] = partial(charts.distribution_of_waits, *of_requests)
        return plotters

    def _timeline(self) -> Figure:
        interval_s = self._scenario.interval_s
        if self._settlement.sleeps:
            return depths_over_time(self._replayed, self.intervals, interval_s)
        return charts.power_over_time(self._summary["results"], self.intervals, interval_s)

    def to_latex(self) -> str:
        """The table, as a `tabular` that needs the package booktabs."""
        return as_latex(self._table())

    def __repr__(self) -> str:
        return "\n".join([as_markdown(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return as_html(self._table(), self._notes())

    def _table(self, baseline: str | None = None) -> list[list[str]]:
        return leaderboard(self._summary["results"], self._columns(baseline))

    def _columns(self, baseline: str | None = None) -> dict[str, Column]:
        baseline = baseline or (None if self._summary["baseline_is_lgsbf"] else self.baseline)
        return columns_of(self._summary["results"], self._scenario, baseline)

    def _notes(self) -> list[str]:
        summary = self._summary
        networks, redrawn = summary["networks"], summary["unservable_draws"]
        if "instances" in summary:
            note = counted(networks, "saved instance")
        elif not summary["scenario"]:
            note = f"{counted(networks, 'network')}; each kind of network counts alike"
        elif charges := self._rules():
            unit = "interval" if self._settlement.queues else "network"
            note = f"{counted(networks, unit)}; {charges}"
        else:
            draws = counted(redrawn + networks, "draw")
            note = f"{counted(networks, 'network')}; {redrawn} of {draws} could not be served"
        notes = [note, *self._notes_on_targets()]
        if replay := self._scenario.replay:
            notes.append(f"The requests are from {_PARTS[replay.part]} of the log")
        notes += [doubt[0].upper() + doubt[1:] for doubt in self.doubts()]
        if "truths" in summary:
            notes.append(f"Each decision on aged channels is settled on {summary['truths']} truths")
        if expert := summary.get("lgsbf"):
            by = f", for which {expert['stands_in']} stands in," if expert["stands_in"] else ""
            notes.append(f"lgsbf{by} has {expert['watts']:.2f} W in the suite's reference")
        if "left_percent" in summary:
            notes.append(_optimality_gap_note(summary["left_percent"]))
        if any(row["controller"] == NO_DELAY for row in summary["results"]):
            notes.append(f"{NO_DELAY} is a reference and no rival: its stations wake at once")
        if summary["seeds"]["count"] < FEW_EPISODES:
            notes.append(f"With fewer than {FEW_EPISODES} episodes, do not trust the statistics")
        return notes

    def _rules(self) -> str:
        """What is charged beside power, or else the targets."""
        scenario = self._scenario
        if not self._has_targets:
            return self._settlement.benchmark.charges.format_map(vars(scenario))
        return f"the score is all that the network draws, with {targets_of(scenario)}"

    def _notes_on_targets(self) -> list[str]:
        notes = [f"Tuned on validation episodes: {', '.join(self.tuned)}"] if self.tuned else []
        rows = self._summary["results"]
        if missing := [row["controller"] for row in rows if not row.get("meets_targets", True)]:
            advice = "" if self.tuned else f"; {spelled('tune', True)} tunes the built-in rivals"
            notes.append(f"Not ranked, for missing a target: {', '.join(missing)}{advice}")
        return notes

    def doubts(self) -> list[str]:
        """Reasons why the numbers may not mean what they seem to."""
        doubts = self._overlap(), self._mass_dropping(), self._missing_hours()
        return [doubt for doubt in doubts if doubt]

    def _missing_hours(self) -> str | None:
        """Return a warning if a day's figures rest on only some of its hours, or else None."""
        played = {int(row["hour"]) for row in self._rows if "hour" in row}
        if not self._scenario.spreads_hours or len(played) == HOURS:
            return None
        return (
            f"only {len(played)} of the day's {HOURS} hours were played, so the day's figures may"
            f" be far off; play a multiple of {HOURS} episodes"
        )

    def _overlap(self) -> str | None:
        """Return a warning if the episodes replay overlapping parts of a log, or else None."""
        scenario, episodes = self._scenario, self._summary["seeds"]["count"]
        if (replay := scenario.replay) is None:
            return None
        held = replay.intervals_held(replay.pace(scenario.arrivals, scenario.interval_s)[0])
        # Overlap raises the variance of a mean by about this share.
        if (episodes - 1) * scenario.intervals / held <= _MOST_OVERLAP:
            return None
        return (
            f"the episodes overlap: they play {episodes * scenario.intervals:,} intervals from a"
            f" stretch of the log that has {held:,.0f}. So the 95% intervals hold only for that"
            " stretch, and are too narrow for other traffic like it; use a longer log"
        )

    def _mass_dropping(self) -> str | None:
        """Return a warning if the cheapest controller drops many users, or else None."""
        rows = self._summary["results"]
        if self._summary["suite"] or "dropped" not in rows[0] or self._has_targets:
            return None
        cheapest = min(rows, key=lambda row: row["cost_w"].mean)
        if cheapest["errors"] or cheapest["dropped"].mean <= _MANY_DROPPED:
            return None
        return (
            f"the cheapest controller drops {cheapest['dropped'].mean:.0%} of the users; if they"
            " could be served, drop_w is too low for these stations"
        )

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
        """Write the report's files. results.csv comes last, as it marks the run as finished."""
        write_atomically(folder / "report.html", self._page(self._pictures(folder)))
        summary = json.dumps(_plain(self._summary), indent=1)
        write_atomically(folder / "summary.json", summary + "\n")
        for table in trace.TABLES if self._traced is not None else ():
            write_csv(folder / f"{table}.csv", self._trace(table))
        write_csv(folder / "results.csv", self._rows)

    def _page(self, pictures: page.Pictures) -> str:
        return page.render(
            self._summary,
            self._scenario,
            self._settlement,
            references=self._references,
            columns=self._columns(),
            notes=self._notes(),
            errors=[row for row in self._rows if row["error"]],
            pictures=pictures,
        )

    def _pictures(self, folder: Path) -> page.Pictures:
        """Draw the page's pictures, and write day.gif."""
        pictures = page.Pictures()
        for name, draw in self._plotters().items():
            with optional_picture(f"the chart {name}"):
                pictures.charts[name] = charts.png(draw())
        with optional_picture("the map of each controller"):
            episode = EpisodeMaps(self._replayed, self._scenario, self._settlement.queues)
            pictures.maps = episode.busiest_maps()
            pictures.episode = episode
        if pictures.episode is not None and pictures.episode.intervals > 1:
            with optional_picture("day.gif"):
                animation = pictures.episode.animation()
                write_atomically(folder / "day.gif", animation)
                pictures.animation = animation
        return pictures


def _optimality_gap_note(percent: float | None) -> str:
    if percent is None:
        return "No floor is proven on this suite, so how much is left to gain is open"
    return f"The best known decisions on this suite are {percent:.1f}% above its proven floor"


def _frame(rows: list[Row]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows)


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
