"""The pictures of an evaluation's report."""

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from agents.benchmark.statistics import Estimate, Row, score_key
from agents.benchmark.tables import printable

_PARTS = (("static_w", "static"), ("backhaul_w", "backhaul"), ("transmit_w", "transmit"))
_SHADES = ("#27384a", "#6b8299", "#b9c7d4", "#e3b7a0")  # unlike any controller's colour
_COLOURS = 10  # matplotlib's; then the marker changes
_MARKERS = "osD^v"
_BUDGET = re.compile(r",(budget|truths)=[^,]*")
_LEAST_MS = 0.01  # a logarithmic axis has no zero


class _Chart(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it, whether or not pyplot has been imported."""
        return png(self)


def drawers_for(summary: Sequence[Row]) -> dict[str, Callable[[Sequence[Row]], Figure]]:
    drawers: dict[str, Any] = {"time": power_against_time, "split": power_split}
    if "dropped" in summary[0]:
        drawers["drops"] = power_against_drops
    if "wait" in summary[0]:
        drawers["delay"] = power_against_delay
    if "by_kind" in summary[0]:
        drawers["kinds"] = score_by_kind
    return drawers


def short(name: str) -> str:
    """A controller's name, fit for a label: matplotlib reads dollar signs as mathematics."""
    name = printable(name if len(name) <= 36 else f"...{name[-33:]}")
    return name.replace("$", r"\$")


def png(picture: Figure | NDArray[np.uint8]) -> bytes:
    content = io.BytesIO()
    if isinstance(picture, Figure):
        picture.savefig(content, format="png", dpi=130)
    else:
        Image.fromarray(picture).save(content, format="png")
    return content.getvalue()


def gif(frames: Sequence[NDArray[np.uint8]]) -> bytes:
    content = io.BytesIO()
    images = [Image.fromarray(frame).quantize(96) for frame in frames]
    images[0].save(content, "gif", save_all=True, append_images=images[1:], duration=400, loop=0)
    return content.getvalue()


def _scored(summary: Sequence[Row]) -> str:
    return score_key(summary[0]).removesuffix("_w")


def _styles(summary: Sequence[Row]) -> dict[str, dict[str, Any]]:
    """By controller, the same in every chart. Those that differ only in budget share a colour."""
    names = [row["controller"] for row in summary]
    curves = list(dict.fromkeys(map(_curve_of, names)))
    places = {name: divmod(curves.index(_curve_of(name)), _COLOURS) for name in names}
    return {
        name: {"color": f"C{colour}", "marker": _MARKERS[lap % len(_MARKERS)]}
        for name, (lap, colour) in places.items()
    }


def _curve_of(name: str) -> str:
    return _BUDGET.sub("", name)


def _spread(value: Estimate) -> Any:
    if value.low is None or value.high is None:
        return None
    return np.abs([[value.mean - value.low], [value.high - value.mean]])


def _legend(figure: Figure, marks: list[Any], names: list[str]) -> None:
    labels = [short(name) for name in names]
    figure.legend(marks, labels, loc="outside right upper", frameon=False, fontsize=9)


def power_against_drops(summary: Sequence[Row]) -> Figure:
    dropped = [row["dropped"].as_percent() for row in summary]
    return _power_against(summary, dropped, "users dropped (%)")


def power_against_delay(summary: Sequence[Row]) -> Figure:
    return _power_against(summary, [row["wait"] for row in summary], "mean wait (intervals)")


def _power_against(summary: Sequence[Row], values: Sequence[Estimate], label: str) -> Figure:
    figure = _Chart(figsize=(7.5, max(4, 0.24 * len(summary))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    styles = _styles(summary)
    for row, value in zip(summary, values, strict=True):
        power = row["power_w"]
        style = styles[row["controller"]]
        marks.append(axes.errorbar(value.mean, power.mean, _spread(power), _spread(value), **style))
    axes.set(xlabel=label, ylabel="mean power (W), with 95% intervals")
    axes.grid(alpha=0.3)
    _legend(figure, marks, [row["controller"] for row in summary])
    return figure


def power_against_time(summary: Sequence[Row]) -> Figure:
    """Runs of one controller that differ only in their budget are joined into a curve."""
    curves: dict[str, list[Row]] = {_curve_of(row["controller"]): [] for row in summary}
    for row in sorted(summary, key=lambda row: row["seconds"]):
        curves[_curve_of(row["controller"])].append(row)
    figure = _Chart(figsize=(7.5, max(4, 0.24 * len(curves))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    styles = _styles(summary)
    for rows in curves.values():
        scores = [row[score_key(row)] for row in rows]
        milliseconds = [max(_LEAST_MS, 1000 * row["seconds"]) for row in rows]
        spread = None if scores[0].low is None else np.hstack([_spread(score) for score in scores])
        style = styles[rows[0]["controller"]]
        marks.append(
            axes.errorbar(milliseconds, [s.mean for s in scores], spread, elinewidth=0.6, **style)
        )
    axes.set(xscale="log", xlabel="CPU time per decision (ms)")
    axes.set_ylabel(f"mean {_scored(summary)} (W), with 95% interval")
    axes.grid(alpha=0.3)
    _legend(figure, marks, list(curves))
    return figure


def score_by_kind(summary: Sequence[Row]) -> Figure:
    kinds = list(summary[0]["by_kind"])
    figure = _Chart(figsize=(7.5, 1 + 0.36 * len(kinds)), layout="constrained")
    axes = figure.subplots()
    styles = _styles(summary)
    marks: list[Any] = []
    for index, row in enumerate(summary):
        scores = list(row["by_kind"].values())
        places = np.arange(len(kinds)) + 0.7 * ((index + 0.5) / len(summary) - 0.5)
        spreads = [np.zeros((2, 1)) if s.low is None else _spread(s) for s in scores]
        style: dict[str, Any] = styles[row["controller"]] | {"linestyle": "none", "markersize": 4}
        means = [score.mean for score in scores]
        marks.append(axes.errorbar(means, places, xerr=np.hstack(spreads), **style))
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set_yticks(range(len(kinds)), kinds)
    axes.invert_yaxis()
    axes.set_xlabel("cost against lgsbf (%), with 95% intervals")
    axes.grid(alpha=0.3, axis="x")
    _legend(figure, marks, [row["controller"] for row in summary])
    return figure


def power_split(summary: Sequence[Row]) -> Figure:
    figure = _Chart(figsize=(7.5, 1.4 + 0.32 * len(summary)), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=_SHADES)
    left = np.zeros(len(summary))
    places = range(len(summary))
    for key, label in _PARTS:
        watts = [row[key] for row in summary]
        axes.barh(places, watts, left=left, label=label)
        left += watts
    if "cost_w" in summary[0]:
        label = "waits and drops" if "wait" in summary[0] else "drops"
        axes.barh(places, [row["cost_w"].mean for row in summary] - left, left=left, label=label)
    axes.set_yticks(places, [short(row["controller"]) for row in summary])
    axes.invert_yaxis()
    axes.set_xlabel(f"mean {_scored(summary)} (W)")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
