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
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image

from agents.benchmark.statistics import Estimate, Row, score_key
from agents.benchmark.tables import as_written, duration, interval_in_unit, printable, time_unit
from lgsbf_env import Scenario
from lgsbf_env.drawing import sleep_colours

WIDTH_IN = 5.6  # of a chart; the text of a wider one is too small on a phone
TARGET_LINE: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1}
_AWAKE = "#1f5f99"  # darker than on a map, where links are drawn over it
_BAR_EDGE: dict[str, Any] = {"edgecolor": "0.5", "linewidth": 0.4}
_LEGEND_ROW_IN = 0.2
_LEGEND_CHARACTERS = 76  # that fit across a chart
_LEGEND_MARK_CHARACTERS = 8
_MISSES = "misses a target"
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
_LOG_MARGIN = 0.03  # decades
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
    summary: Sequence[Row], scenario: Scenario
) -> dict[str, Callable[[Sequence[Row]], Figure]]:
    plotters: dict[str, Any] = {"time": power_against_time, "split": power_split}
    if "dropped" in summary[0]:
        plotters["drops"] = partial(power_against_drops, scenario=scenario)
    if "wait" in summary[0]:
        plotters["delay"] = partial(power_against_delay, scenario=scenario)
    if "wake_w" in summary[0]:
        plotters["depths"] = partial(time_in_depths, stations=scenario.stations)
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
    # Unlike the default method, this keeps a colour that only the legend has.
    octree = Image.Quantize.FASTOCTREE
    images = [Image.fromarray(frame).quantize(method=octree) for frame in frames]
    images[0].save(content, "gif", save_all=True, append_images=images[1:], duration=400, loop=0)
    return content.getvalue()


def score_name(summary: Sequence[Row]) -> str:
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


def state_colours(depths: int) -> dict[str, str]:
    """A chart's colour for each state of a station, in the order of `sleep_states`."""
    return sleep_colours(depths) | {"awake": _AWAKE}


def add_legend(figure: Figure, marks: Sequence[Any], names: Sequence[str]) -> None:
    """Add a legend under the axes, and make the figure taller by its height."""
    labels = [short(name) for name in names]
    widest = max(map(len, labels)) + _LEGEND_MARK_CHARACTERS
    rows = math.ceil(len(labels) / max(1, _LEGEND_CHARACTERS // widest))
    columns = math.ceil(len(labels) / rows)
    figure.set_figheight(figure.get_figheight() + rows * _LEGEND_ROW_IN)
    figure.legend(
        marks,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
    )


def _new_chart(height_in: float = 3.6) -> tuple[Figure, Axes]:
    figure = Chart(figsize=(WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots()


def _mark_misses(
    axes: Axes, rows: Sequence[Row], xs: Sequence[Any], ys: Sequence[Any], style: dict[str, Any]
) -> None:
    """Draw a hollow mark over each point whose row misses a service target."""
    missed = [not row.get("meets_targets", True) for row in rows]
    if any(missed):
        hollow = list(compress(xs, missed)), list(compress(ys, missed))
        axes.plot(*hollow, linestyle="none", markerfacecolor="white", zorder=3, **style)


def _key_of_misses(rows: Sequence[Row]) -> list[tuple[Any, str]]:
    if all(row.get("meets_targets", True) for row in rows):
        return []
    hollow = Line2D([], [], color="0.3", marker="o", markerfacecolor="white", linestyle="none")
    return [(hollow, _MISSES)]


def _add_key(figure: Figure, key: Sequence[tuple[Any, str]]) -> None:
    add_legend(figure, [mark for mark, _ in key], [name for _, name in key])


def power_against_drops(summary: Sequence[Row], scenario: Scenario) -> Figure:
    dropped = [row["dropped"].as_percent() for row in summary]
    target = None if scenario.max_dropped is None else 100 * scenario.max_dropped
    who = "requests" if "wait" in summary[0] else "users"
    return _power_against(summary, dropped, f"{who} dropped (%)", target)


def power_against_delay(summary: Sequence[Row], scenario: Scenario) -> Figure:
    unit, unit_ms = time_unit(scenario.interval_s)
    delays = [row["delay_ms"].times(1 / unit_ms) for row in summary]
    target = None if scenario.max_delay_ms is None else scenario.max_delay_ms / unit_ms
    return _power_against(summary, delays, f"mean delay ({unit})", target)


def _power_against(
    summary: Sequence[Row], values: Sequence[Estimate], label: str, target: float | None
) -> Figure:
    figure, axes = _new_chart()
    has_targets = "meets_targets" in summary[0]
    styles = styles_of(summary)
    key: list[tuple[Any, str]] = []
    for row, value in zip(summary, values, strict=True):
        power = row["total_w" if has_targets else "power_w"]
        style = styles[row["controller"]]
        mark = axes.errorbar(value.mean, power.mean, _spread(power), _spread(value), **style)
        key.append((mark, row["controller"]))
        _mark_misses(axes, [row], [value.mean], [power.mean], style)
    if has_targets and target is not None:
        key.append((axes.axvline(target, **TARGET_LINE), "target"))
    axes.set(xlabel=label, ylabel=f"mean {'total power' if has_targets else 'power'} (W)")
    axes.grid(alpha=0.3)
    _add_key(figure, key + _key_of_misses(summary))
    return figure


def power_against_time(summary: Sequence[Row]) -> Figure:
    """Plot the score against CPU time, joining controllers that differ only in their budget."""
    curves: dict[str, list[Row]] = {_curve_of(row["controller"]): [] for row in summary}
    for row in sorted(summary, key=lambda row: row["seconds"]):
        curves[_curve_of(row["controller"])].append(row)
    figure, axes = _new_chart()
    styles = styles_of(summary)
    key: list[tuple[Any, str]] = []
    for name, rows in curves.items():
        scores = [row[score_key(row)] for row in rows]
        means = [score.mean for score in scores]
        milliseconds = [max(_LEAST_MS, 1000 * row["seconds"]) for row in rows]
        spread = None if scores[0].low is None else np.hstack([_spread(score) for score in scores])
        style = styles[rows[0]["controller"]]
        key.append((axes.errorbar(milliseconds, means, spread, elinewidth=0.6, **style), name))
        _mark_misses(axes, rows, milliseconds, means, style)
    axes.set(xscale="log", xlabel="CPU time per decision (ms)")
    _label_in_decimals(axes)
    axes.set_ylabel(f"mean {score_name(summary)} (W), with 95% interval")
    axes.grid(alpha=0.3)
    _add_key(figure, key + _key_of_misses(summary))
    return figure


def _label_in_decimals(axes: Axes) -> None:
    """Widen a logarithmic x axis to whole decades, and label those as 0.1, 1 and 10."""
    least, most = np.log10(axes.dataLim.intervalx)
    axes.set_xlim(10 ** np.floor(least - _LOG_MARGIN), 10 ** np.ceil(most + _LOG_MARGIN))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def score_by_kind(summary: Sequence[Row]) -> Figure:
    kinds = list(summary[0]["by_kind"])
    figure, axes = _new_chart(1 + 0.36 * len(kinds))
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
        label = "wait and drop charges" if "wait" in summary[0] else "drop charges"
        parts[label] = np.array([row["cost_w"].mean for row in summary]) - sum(parts.values())
    return _stacked(summary, parts, f"mean {score_name(summary)} (W)", _SHADES)


def time_in_depths(summary: Sequence[Row], stations: int) -> Figure:
    keys = [key for key in summary[0] if key.startswith("depth_")]
    micro, *deeper = (100 * np.array([row[key] for row in summary]) for key in keys)
    # Depth 0 includes the stations that are awake.
    awake = np.minimum(micro, [100 * row["active_stations"] / stations for row in summary])
    colours = state_colours(len(keys))
    names = ["awake", *list(colours)[: len(keys)]]
    parts = dict(zip(names, [awake, micro - awake, *deeper], strict=True))
    shades = [colours[name] for name in names]
    return _stacked(summary, parts, "share of the stations' time (%)", shades)


def _stacked(
    summary: Sequence[Row], parts: dict[str, Any], label: str, shades: Sequence[str]
) -> Figure:
    figure, axes = _new_chart(0.9 + 0.32 * len(summary))
    left, places = np.zeros(len(summary)), range(len(summary))
    marks = []
    for widths, shade in zip(parts.values(), shades, strict=False):
        marks.append(axes.barh(places, widths, left=left, color=shade, **_BAR_EDGE))
        left += widths
    axes.set_yticks(places, [short(row["controller"]) for row in summary])
    axes.invert_yaxis()
    axes.set_xlabel(label)
    add_legend(figure, marks, list(parts))
    return figure


def power_over_time(summary: Sequence[Row], intervals: Any, interval_s: float) -> Figure:
    first = intervals[intervals["episode"] == 0]
    window = max(1, int(first["interval"].max()) // _POINTS_OVER_TIME)
    lines = {}
    for name, own in first.groupby("controller", sort=False):
        power_w = own.groupby("interval")["power_w"].mean()
        lines[name] = power_w.rolling(window, min_periods=1, center=True).mean()
    smoothed = f", mean over {duration(window, interval_s)}" * (window > 1)
    labels = "time in episode 0", f"power (W){smoothed}"
    return _lines_over_time(summary, lines, labels, interval_s)


def distribution_of_waits(summary: Sequence[Row], requests: Any, interval_s: float) -> Figure:
    lines = {}
    waits = range(int(requests["wait"].max()) + 1)
    for name, own in requests.groupby("controller", sort=False):
        counts = own["wait"][own["served"]].value_counts().reindex(waits, fill_value=0)
        lines[name] = 100 * counts.cumsum() / len(own)
    return _lines_over_time(summary, lines, ("delay", "requests served by then (%)"), interval_s)


def _lines_over_time(
    summary: Sequence[Row], lines: dict[str, Any], labels: tuple[str, str], interval_s: float
) -> Figure:
    """`lines` has a pandas series for each controller, whose index counts intervals."""
    figure, axes = _new_chart()
    styles = styles_of(summary)
    marks: list[Any] = []
    for name, line in lines.items():
        times = line.index * interval_in_unit(interval_s)
        marks += axes.plot(times, line.to_numpy(), markersize=2, **styles[name])
    axes.set(xlabel=f"{labels[0]} ({time_unit(interval_s)[0]})", ylabel=labels[1])
    axes.grid(alpha=0.3)
    add_legend(figure, marks, list(lines))
    return figure


def curves(
    rows: Sequence[Row], x: str, y: str, labels: tuple[str, str], target: float | None = None
) -> Figure:
    """A line for each controller, with the intervals that `x_low`, `y_high` and so on give.

    `target` is a limit on `x`, to be marked.
    """
    figure, axes = _new_chart()
    names = list(dict.fromkeys(row["controller"] for row in rows))
    show_x, show_y = (_on_an_axis([row[key] for row in rows]) for key in (x, y))
    key: list[tuple[Any, str]] = []
    for place, name in enumerate(names):
        own = [row for row in rows if row["controller"] == name]
        xs, ys = [show_x(row[x]) for row in own], [show_y(row[y]) for row in own]
        lap, colour = divmod(place, _COLOURS)
        marker = _MARKERS[lap % len(_MARKERS)]
        style: dict[str, Any] = {"color": f"C{colour}", "marker": marker, "markersize": 5}
        mark = axes.errorbar(xs, ys, _ends(own, y), _ends(own, x), elinewidth=0.6, **style)
        key.append((mark, name))
        _mark_misses(axes, own, xs, ys, style)
    if target is not None:
        key.append((axes.axvline(target, **TARGET_LINE), "target"))
    axes.set(xlabel=short(labels[0]), ylabel=short(labels[1]))
    axes.grid(alpha=0.3)
    _add_key(figure, key + _key_of_misses(rows))
    return figure


def _on_an_axis(values: Sequence[Any]) -> Callable[[Any], Any]:
    """Return a converter for axis values: numbers if all are finite, and otherwise categories."""
    if all(isinstance(value, Real) and not math.isinf(value) for value in values):
        return lambda value: value
    return lambda value: short(as_written(value))


def _ends(rows: Sequence[Row], key: str) -> Any:
    spreads = [_spread(Estimate(r[key], r.get(f"{key}_low"), r.get(f"{key}_high"))) for r in rows]
    return None if any(spread is None for spread in spreads) else np.hstack(spreads)
