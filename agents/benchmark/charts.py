"""The pictures of an evaluation's report."""

import io
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from agents.benchmark.statistics import Estimate, Row, score_key
from agents.benchmark.tables import as_written, printable, time_unit

_PARTS = ("static_w", "backhaul_w", "transmit_w")
_PARTS_ASLEEP = ("sleep_w", "wake_w")
_POINTS_OVER_TIME = 25
_SHADES = (
    "#27384a",
    "#6b8299",
    "#b9c7d4",
    "#e3b7a0",
    "#cfd8b8",
    "#8f9e6b",
)  # unlike any controller's colour
_COLOURS = 10  # matplotlib's; then the marker changes
_MARKERS = "osD^v"
_BUDGET = re.compile(r",(budget|truths)=[^,]*")
_TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_LEAST_MS = 0.01  # a logarithmic axis has no zero


class Chart(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook display the figure, whether or not pyplot has been imported."""
        return png(self)

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save with TrueType fonts, since publishers reject matplotlib's default Type 3."""
        # A `PdfPages` embeds its fonts later, by the settings that hold then.
        with rc_context(None if isinstance(fname, PdfPages) else _TRUE_TYPE):
            super().savefig(fname, **options)


def plotters_for(
    summary: Sequence[Row], interval_s: float
) -> dict[str, Callable[[Sequence[Row]], Figure]]:
    plotters: dict[str, Any] = {"time": power_against_time, "split": power_split}
    if "dropped" in summary[0]:
        plotters["drops"] = power_against_drops
    if "wait" in summary[0]:
        plotters["delay"] = partial(power_against_delay, interval_s=interval_s)
    if "wake_w" in summary[0]:
        plotters["depths"] = time_in_depths
    if "by_kind" in summary[0]:
        plotters["kinds"] = score_by_kind
    return plotters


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


def pdf(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="pdf", metadata={"CreationDate": None})
    return content.getvalue()


def gif(frames: Sequence[NDArray[np.uint8]]) -> bytes:
    content = io.BytesIO()
    images = [Image.fromarray(frame).quantize(96) for frame in frames]
    images[0].save(content, "gif", save_all=True, append_images=images[1:], duration=400, loop=0)
    return content.getvalue()


def _scored(summary: Sequence[Row]) -> str:
    return {"cost_w": "cost", "power_w": "power", "total_w": "total power"}[score_key(summary[0])]


def styles_of(summary: Sequence[Row]) -> dict[str, dict[str, Any]]:
    """Return each controller's colour and marker, shared by those that differ only in budget."""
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


def add_legend(figure: Figure, marks: list[Any], names: list[str]) -> None:
    labels = [short(name) for name in names]
    figure.legend(marks, labels, loc="outside right upper", frameon=False, fontsize=9)


def power_against_drops(summary: Sequence[Row]) -> Figure:
    dropped = [row["dropped"].as_percent() for row in summary]
    return _power_against(summary, dropped, "users dropped (%)")


def power_against_delay(summary: Sequence[Row], interval_s: float) -> Figure:
    unit, unit_ms = time_unit(interval_s)
    delays = [row["delay_ms"].times(1 / unit_ms) for row in summary]
    return _power_against(summary, delays, f"mean delay ({unit})")


def _power_against(summary: Sequence[Row], values: Sequence[Estimate], label: str) -> Figure:
    figure = Chart(figsize=(7.5, max(4, 0.24 * len(summary))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    styles = styles_of(summary)
    for row, value in zip(summary, values, strict=True):
        power = row["total_w" if "meets_targets" in row else "power_w"]
        style = styles[row["controller"]]
        marks.append(axes.errorbar(value.mean, power.mean, _spread(power), _spread(value), **style))
    axes.set(xlabel=label, ylabel="mean power (W), with 95% intervals")
    axes.grid(alpha=0.3)
    add_legend(figure, marks, [row["controller"] for row in summary])
    return figure


def power_against_time(summary: Sequence[Row]) -> Figure:
    """Plot the score against CPU time, joining controllers that differ only in their budget."""
    curves: dict[str, list[Row]] = {_curve_of(row["controller"]): [] for row in summary}
    for row in sorted(summary, key=lambda row: row["seconds"]):
        curves[_curve_of(row["controller"])].append(row)
    figure = Chart(figsize=(7.5, max(4, 0.24 * len(curves))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    styles = styles_of(summary)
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
    add_legend(figure, marks, list(curves))
    return figure


def score_by_kind(summary: Sequence[Row]) -> Figure:
    kinds = list(summary[0]["by_kind"])
    figure = Chart(figsize=(7.5, 1 + 0.36 * len(kinds)), layout="constrained")
    axes = figure.subplots()
    styles = styles_of(summary)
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
    add_legend(figure, marks, [row["controller"] for row in summary])
    return figure


def power_split(summary: Sequence[Row]) -> Figure:
    keys = [*_PARTS, *(_PARTS_ASLEEP if "wake_w" in summary[0] else ())]
    if score_key(summary[0]) == "total_w" and "sleep_w" not in keys:
        keys.append("sleep_w")
    parts = {key.removesuffix("_w"): np.array([row[key] for row in summary]) for key in keys}
    if score_key(summary[0]) == "cost_w":
        label = "waits and drops" if "wait" in summary[0] else "drops"
        parts[label] = np.array([row["cost_w"].mean for row in summary]) - sum(parts.values())
    return _stacked(summary, parts, f"mean {_scored(summary)} (W)")


def time_in_depths(summary: Sequence[Row]) -> Figure:
    keys = [key for key in summary[0] if key.startswith("depth_")]
    parts = {key.replace("_", " "): 100 * np.array([row[key] for row in summary]) for key in keys}
    return _stacked(summary, parts, "share of the stations' time (%)")


def _stacked(summary: Sequence[Row], parts: dict[str, Any], label: str) -> Figure:
    figure = Chart(figsize=(7.5, 1.4 + 0.32 * len(summary)), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=_SHADES)
    left, places = np.zeros(len(summary)), range(len(summary))
    for name, widths in parts.items():
        axes.barh(places, widths, left=left, label=name)
        left += widths
    axes.set_yticks(places, [short(row["controller"]) for row in summary])
    axes.invert_yaxis()
    axes.set_xlabel(label)
    figure.legend(loc="outside upper right", ncols=len(parts), frameon=False, fontsize=9)
    return figure


def power_over_time(summary: Sequence[Row], intervals: Any) -> Figure:
    first = intervals[intervals["episode"] == 0]
    window = max(1, int(first["interval"].max()) // _POINTS_OVER_TIME)
    lines = {}
    for name, own in first.groupby("controller", sort=False):
        power_w = own.groupby("interval")["power_w"].mean()
        lines[name] = power_w.rolling(window, min_periods=1, center=True).mean()
    smoothed = f", mean of {window} intervals" * (window > 1)
    return _lines(summary, lines, "interval of the first episode", f"power (W){smoothed}")


def distribution_of_waits(summary: Sequence[Row], requests: Any) -> Figure:
    lines = {}
    waits = range(int(requests["wait"].max()) + 1)
    for name, own in requests.groupby("controller", sort=False):
        counts = own["wait"][own["served"]].value_counts().reindex(waits, fill_value=0)
        lines[name] = 100 * counts.cumsum() / len(own)
    return _lines(summary, lines, "wait (intervals)", "requests served by then (%)")


def _lines(summary: Sequence[Row], lines: dict[str, Any], x_label: str, y_label: str) -> Figure:
    figure = Chart(figsize=(7.5, 4), layout="constrained")
    axes, styles = figure.subplots(), styles_of(summary)
    marks = [axes.plot(line, markersize=2, **styles[name])[0] for name, line in lines.items()]
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    add_legend(figure, marks, list(lines))
    return figure


def curves(rows: Sequence[Row], x: str, y: str, labels: tuple[str, str]) -> Figure:
    """A line for each controller, with the intervals that `x_low`, `y_high` and so on give."""
    figure = Chart(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    names = list(dict.fromkeys(row["controller"] for row in rows))
    show_x, show_y = (_on_an_axis([row[key] for row in rows]) for key in (x, y))
    marks = []
    for place, name in enumerate(names):
        own = [row for row in rows if row["controller"] == name]
        xs, ys = [show_x(row[x]) for row in own], [show_y(row[y]) for row in own]
        lap, colour = divmod(place, _COLOURS)
        style: dict[str, Any] = {"color": f"C{colour}", "marker": _MARKERS[lap % len(_MARKERS)]}
        marks.append(axes.errorbar(xs, ys, _ends(own, y), _ends(own, x), markersize=4, **style))
        missed = [not row.get("meets_targets", True) for row in own]
        hollow = list(compress(xs, missed)), list(compress(ys, missed))
        axes.plot(*hollow, linestyle="none", markerfacecolor="white", zorder=3, **style)
    if not all(row.get("meets_targets", True) for row in rows):
        axes.set_title("a hollow mark misses a target", fontsize=9, loc="right")
    axes.set(xlabel=short(labels[0]), ylabel=short(labels[1]))
    axes.grid(alpha=0.3)
    add_legend(figure, marks, names)
    return figure


def _on_an_axis(values: Sequence[Any]) -> Callable[[Any], Any]:
    """Return a converter for axis values: numbers if all are finite, and otherwise categories."""
    if all(isinstance(value, Real) and not math.isinf(value) for value in values):
        return lambda value: value
    return lambda value: short(as_written(value))


def _ends(rows: Sequence[Row], key: str) -> Any:
    spreads = [_spread(Estimate(r[key], r.get(f"{key}_low"), r.get(f"{key}_high"))) for r in rows]
    return None if any(spread is None for spread in spreads) else np.hstack(spreads)
