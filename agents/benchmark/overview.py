"""One picture of what a scenario's files were understood to hold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import RegularPolygon

from lgsbf_env import Scenario

_MOST_LABELS = 61


def overview(scenario: Scenario) -> Figure:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    panels = figure.subplot_mosaic([["sites", "files"], ["sites", "load"]])
    _draw_sites(panels["sites"], scenario)
    _draw_popularity(panels["files"], scenario)
    _draw_load(panels["load"], scenario)
    return figure


def _draw_sites(axes: Axes, scenario: Scenario) -> None:
    xy, pool = scenario.station_xy, scenario.channels
    if pool is None:
        for x, y in xy:
            axes.add_patch(
                RegularPolygon(
                    (x, y),
                    6,
                    radius=scenario.radius_m,
                    facecolor="#e9f1f7",
                    edgecolor="0.8",
                    zorder=0,
                )
            )
    else:
        xy = xy if pool.station_xy is None or scenario.sites else pool.station_xy
        if pool.user_xy is not None:
            axes.plot(*pool.user_xy[pool.covered].T, ".", markersize=3)
    power_w = np.full(scenario.stations, scenario.max_power_w)
    axes.scatter(xy[:, 0], xy[:, 1], 70 * (power_w / power_w.max()) ** 0.3, "black", marker="^")
    if scenario.stations <= _MOST_LABELS:
        for station, (x, y) in enumerate(xy):
            axes.annotate(str(station), (x, y), (5, 4), textcoords="offset points", fontsize=8)
    title = f"{scenario.stations} sites, larger with more power"
    axes.set(aspect="equal", xlabel="east (m)", ylabel="north (m)", title=title)
    axes.autoscale_view()


def _draw_popularity(axes: Axes, scenario: Scenario) -> None:
    ranked = np.sort(scenario.request_probability)[::-1]
    ranked = ranked[ranked > 0]
    axes.loglog(np.arange(1, len(ranked) + 1), ranked, ".-", markersize=3)
    axes.set(xlabel="rank", ylabel="share of the requests", title=f"{scenario.files:,} files")
    axes.grid(alpha=0.3)


def _draw_load(axes: Axes, scenario: Scenario) -> None:
    if scenario.loads_by_cell is None:
        curves, label = scenario.users * np.array(scenario.load_curve or [1.0]), "users"
    else:
        curves = scenario.loads_by_cell * (scenario.arrivals or 0.0)
        label = "requests an interval, by cell"
    axes.plot(np.linspace(0, 24, len(curves) + 1), np.concatenate([curves, curves[:1]]))
    axes.set(xlabel="hour of the day", ylabel=label, xticks=range(0, 25, 3), xlim=(0, 24))
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
