"""A chart of each station's depth of sleep through one episode, under the arrivals."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from agents.benchmark.charts import WIDTH_IN, Chart, add_legend, short, state_colours
from agents.benchmark.evaluation_plan import ReplayedEpisode
from agents.benchmark.tables import interval_in_unit, time_unit
from lgsbf_env import Outcome
from lgsbf_env.arrays import Ints
from lgsbf_env.drawing import sleep_states

_MOST_INTERVALS = 100  # with more, a single one is too thin to see
_ARRIVALS_IN = 0.6
_STATION_IN = 0.1
_LEAST_PANEL_IN, _MOST_PANEL_IN = 0.6, 2.0
_TITLE_IN = 0.3


def depths_over_time(replayed: ReplayedEpisode, intervals: Any, interval_s: float) -> Figure:
    """A panel for each controller, with a row for each station. `intervals` is the trace."""
    shown = min(_MOST_INTERVALS, *map(len, replayed.outcomes.values()))
    network = next(iter(replayed.outcomes.values()))[0].instance
    colours = state_colours(len(network.depth_delay))
    panel_in = np.clip(_STATION_IN * network.stations, _LEAST_PANEL_IN, _MOST_PANEL_IN)
    heights = [_ARRIVALS_IN, *[panel_in] * len(replayed.outcomes)]
    height_in = sum(heights) + _TITLE_IN * (len(heights) + 1)
    figure = Chart(figsize=(WIDTH_IN, height_in), layout="constrained")
    top, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    times = interval_in_unit(interval_s) * np.arange(shown + 1)

    traced = intervals[intervals["episode"] == replayed.episode]
    arrivals = traced.groupby("interval")["arrived"].first()  # all controllers meet the same
    top.stairs(arrivals.to_numpy()[:shown], times, fill=True, color="0.4")
    top.set_title("arrivals in each interval", fontsize=10, loc="left")
    top.set_ylabel("requests")
    top.yaxis.set_major_locator(MaxNLocator(3, integer=True))

    for axes, (name, outcomes) in zip(panels, replayed.outcomes.items(), strict=True):
        axes.pcolormesh(
            times,
            np.arange(network.stations + 1) - 0.5,
            np.transpose([_states(outcome) for outcome in outcomes[:shown]]),
            cmap=ListedColormap(list(colours.values())),
            vmin=-0.5,
            vmax=len(colours) - 0.5,
        )
        axes.set_title(short(name), fontsize=10, loc="left")
        axes.set_ylabel("station")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.invert_yaxis()
    panels[-1].set_xlabel(f"time in episode {replayed.episode} ({time_unit(interval_s)[0]})")
    figure.align_ylabels()
    marks = [Patch(facecolor=colour, edgecolor="0.5") for colour in colours.values()]
    add_legend(figure, marks, list(colours))
    return figure


def _states(outcome: Outcome) -> Ints:
    return sleep_states(outcome.instance, outcome.decision.active, outcome.decision.depth)
