"""The pictures of a run whose episodes are spread over the day."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from agents.benchmark.charts import TARGET_LINE, WIDTH_IN, Chart, add_legend, short, styles_of
from agents.benchmark.pooling import Pool, counts_in
from agents.benchmark.statistics import Row
from agents.benchmark.tables import interval_in_unit, time_unit
from lgsbf_env import Scenario
from lgsbf_env._internal import HOURS
from lgsbf_env.arrays import Reals

_MAPS_IN_A_ROW = 2
_MOST_LABELLED = 30  # stations


def by_the_hour(summary: Sequence[Row], rows: Sequence[Row], scenario: Scenario) -> Figure:
    """The load, and each controller's power and delay. `rows` are those of results.csv."""
    queues = "wait" in rows[0]
    figure = Chart(figsize=(WIDTH_IN, 5.6 if queues else 3.4), layout="constrained")
    panels = figure.subplots(3 if queues else 1, sharex=True, squeeze=False)[:, 0]
    power = panels[int(queues)]
    unit, unit_ms = time_unit(scenario.interval_s)
    styles, marks = styles_of(summary), []
    for name, style in styles.items():
        own = [row for row in rows if row["controller"] == name]
        marks += power.plot(*_hourly(own, "total_w"), markersize=3, **style)
        if queues:
            hours, waits = _hourly(own, "wait", weighed_by="requests")
            delays = waits * interval_in_unit(scenario.interval_s)
            panels[2].plot(hours, delays, markersize=3, **style)
    power.set_ylabel("total power (W)")
    if queues:
        hours, requests = _hourly(rows, "requests")
        panels[0].bar(hours, requests / (scenario.intervals * scenario.interval_s), color="0.7")
        panels[0].set_ylabel("requests a second")
        panels[2].set_ylabel(f"mean delay ({unit})")
        if scenario.max_delay_ms is not None:
            marks.append(panels[2].axhline(scenario.max_delay_ms / unit_ms, **TARGET_LINE))
        panels[2].set_ylim(bottom=0)
    panels[-1].set(xlabel="hour of the day", xlim=(0, HOURS), xticks=range(0, HOURS + 1, 3))
    for axes in panels:
        axes.grid(alpha=0.3)
    figure.align_ylabels()
    add_legend(figure, marks, [*styles, "target for the day's mean"][: len(marks)])
    return figure


def _hourly(rows: Sequence[Row], column: str, weighed_by: str | None = None) -> tuple[Reals, Reals]:
    """The middle of each hour that was played, and the column's mean in it."""
    hours, place = np.unique([int(row["hour"]) for row in rows], return_inverse=True)
    weights = np.array([row[weighed_by] if weighed_by else 1.0 for row in rows])
    sums = np.bincount(place, weights * [row[column] for row in rows])
    return hours + 0.5, sums / np.maximum(np.bincount(place, weights), 1)


def time_asleep(summary: Sequence[Row], rows: Sequence[Row], scenario: Scenario) -> Figure:
    """For each controller, a map of the hours a day that each station spends below depth 0."""
    across = min(len(summary), _MAPS_IN_A_ROW)
    down = math.ceil(len(summary) / across)
    xy = scenario.blank.station_xy
    xy = scenario.station_xy if xy is None else xy
    width_m, height_m = np.ptp(xy, axis=0) + 2 * scenario.radius_m
    map_height_in = (WIDTH_IN - 1) / across * np.clip(height_m / width_m, 0.4, 1.2)
    figure = Chart(figsize=(WIDTH_IN, 1.2 + (0.35 + map_height_in) * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    (left, bottom), (right, top) = xy.min(0) - scenario.radius_m, xy.max(0) + scenario.radius_m
    for axes, name in zip(panels, (row["controller"] for row in summary), strict=False):
        own = [row for row in rows if row["controller"] == name]
        asleep_h = HOURS * np.average(counts_in(own, "asleep"), 0, Pool(scenario, own).weights)
        dots = axes.scatter(*xy.T, 150, asleep_h, cmap="Blues", vmin=0, vmax=HOURS, edgecolor="0.3")
        for (x, y), each_h in zip(xy, asleep_h, strict=True) if len(xy) <= _MOST_LABELLED else ():
            colour = "white" if each_h > HOURS / 2 else "black"
            axes.text(x, y, f"{each_h:.0f}", ha="center", va="center", fontsize=7, color=colour)
        axes.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))
        axes.set_title(short(name), fontsize=10)
        axes.tick_params(labelsize=8)
    for axes in panels[len(summary) :]:
        axes.set_visible(False)
    for axes in panels[::across]:
        axes.set_ylabel("north (m)")
    for axes in panels[len(summary) - across : len(summary)]:
        axes.set_xlabel("east (m)")
    label = "hours a day in a deeper sleep than micro sleep"
    ticks = range(0, HOURS + 1, 6)
    figure.colorbar(dots, ax=panels, location="top", aspect=40, label=label, ticks=ticks)
    return figure
