"""The maps of one episode: each controller in the busiest interval, and an animation."""

from functools import partial

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from agents.benchmark import charts
from agents.benchmark.evaluation_plan import ReplayedEpisode
from agents.benchmark.scenario_words import listed
from agents.benchmark.tables import duration
from lgsbf_env import Scenario
from lgsbf_env.drawing import picture_of

_ANIMATED = 3  # controllers side by side
_MOST_FRAMES = 96
_MOST_FRAMES_OF_A_QUEUE = 32
_MINUTES_A_DAY = 1440
_DPI = 100
_FOOTER_IN = 0.3


class EpisodeMaps:
    def __init__(self, replayed: ReplayedEpisode, scenario: Scenario, queues: bool) -> None:
        self._replayed = replayed
        self._queues = queues
        self._duration = partial(duration, interval_s=scenario.interval_s)
        self.number = replayed.episode
        # The controllers' queues empty at different times.
        self.intervals = min(map(len, replayed.outcomes.values()))
        self.frames = min(self.intervals, _MOST_FRAMES_OF_A_QUEUE if queues else _MOST_FRAMES)
        names = list(replayed.outcomes)
        others = names[::-1] if queues else names
        chosen = list(dict.fromkeys([*replayed.own, *others]))[:_ANIMATED]
        self.animated = [name for name in names if name in chosen]
        self.omitted = [name for name in names if name not in chosen]

    def busiest_maps(self) -> dict[str, bytes]:
        """Return each controller's map, as PNG, when the first one has the most users."""
        outcomes = self._replayed.outcomes
        first = next(iter(outcomes.values()))[: self.intervals]
        busiest = int(np.argmax([outcome.instance.users for outcome in first]))
        return {name: charts.png(self._map(name, busiest)) for name in outcomes}

    def animation(self) -> bytes:
        frames = [
            np.hstack([self._map(name, interval) for name in self.animated])
            for interval in range(self.frames)
        ]
        if self.omitted:  # day.gif is also seen without its page
            text = f"Not shown: {listed([charts.short(name) for name in self.omitted])}"
            footer = _line_of_text(text, width=frames[0].shape[1])
            frames = [np.vstack([frame, footer]) for frame in frames]
        return charts.gif(frames)

    def _map(self, name: str, interval: int) -> NDArray[np.uint8]:
        outcomes = self._replayed.outcomes[name]
        outcome = outcomes[interval]
        heading = charts.short(name)
        if self._queues:
            heading += f", at {self._duration(interval)}"
        elif len(outcomes) > 1:
            hours, minutes = divmod(round(outcome.instance.time_of_day * _MINUTES_A_DAY), 60)
            heading += f", {hours:02d}:{minutes:02d}"
        if outcome.result is None:
            heading += ": failed"
        return picture_of(outcome, self._replayed.radius_m, heading, self._duration)


def _line_of_text(text: str, width: int) -> NDArray[np.uint8]:
    """[height, width, RGB]."""
    figure = Figure(figsize=((width + 1) / _DPI, _FOOTER_IN), dpi=_DPI)
    figure.text(0.01, 0.5, text, va="center", fontsize=10)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :width, :3]
