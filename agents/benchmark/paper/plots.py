"""Draw the figures: our means with their intervals, over the published points."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.benchmark.paper.points import COARSE_ONE_LAYER, FINE_LGSBF, NO_CACHE_LGSBF
from agents.benchmark.statistics import Row

TITLES = {
    "4a": "most-popular caching",
    "4b": "probabilistic caching",
    "5a": "5 dB",
    "5b": "10 dB",
    "6a": "5 dB",
    "6b": "5 dB",
    "7": "lgsbf at 10 dB",
}
_LABELS = {
    "power_w": "network power (W)",
    "backhaul_w": "backhaul power (W)",
    "active_stations": "active stations",
    "sinr_db": "SINR target (dB)",
    "cache_size": "cache size (files)",
}
_CONTROL_CURVES = {FINE_LGSBF: ("--", FINE_LGSBF), NO_CACHE_LGSBF: (":", "lgsbf, no cache")}


def plot(name: str, rows: Sequence[Row]) -> Figure:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        if row["figure"] != name or row["controller"] in COARSE_ONE_LAYER:
            continue
        by_size = f"{row['users']} users, {row['backhaul_j_per_bit']:g} J/bit"
        curves.setdefault(by_size if name == "7" else row["controller"], []).append(row)
    figure = Figure(figsize=(5.6, 4.4), layout="constrained")
    axes = figure.subplots()
    x_key = "sinr_db" if name.startswith("4") else "cache_size"
    for label, curve in curves.items():
        x, mean, low, high, published = (
            [row[key] for row in curve] for key in (x_key, "mean", "low", "high", "published")
        )
        style, shown = _CONTROL_CURVES.get(label, ("-", label))
        (line,) = axes.plot(x, mean, style, label=shown)
        if None not in low:
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        if None not in published:
            axes.plot(x, published, "o", color=line.get_color(), markerfacecolor="none")
    hollow = Line2D([], [], color="0.3", marker="o", markerfacecolor="none", linestyle="")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        [*handles, hollow],
        [*labels, "published"],
        loc="outside lower center",
        ncols=3,
        fontsize=8,
        frameon=False,
    )
    axes.set(xlabel=_LABELS[x_key], ylabel=_LABELS[curve[0]["quantity"]])
    axes.set_title(f"Figure {name}: {TITLES[name]}", fontsize=11)
    axes.grid(alpha=0.3)
    return figure
