"""Draw the figures: our means with their intervals, over the published points."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from agents.benchmark.charts import curves
from agents.benchmark.paper.points import COARSE_ONE_LAYER, NO_CACHE_LGSBF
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


def plot(name: str, rows: Sequence[Row]) -> Figure:
    """As `agents.vary` draws its curves."""
    shown = [row for row in rows if row["figure"] == name]
    points = [
        row | {"controller": _curve_of(row), "mean_low": row["low"], "mean_high": row["high"]}
        for row in shown
        if row["controller"] not in COARSE_ONE_LAYER
    ]
    x = "sinr_db" if name.startswith("4") else "cache_size"
    figure = curves(points, x, "mean", (_LABELS[x], _LABELS[shown[0]["quantity"]]))
    (axes,) = figure.axes
    for colour, curve in enumerate(dict.fromkeys(point["controller"] for point in points)):
        published = [p for p in points if p["controller"] == curve and p["published"] is not None]
        xs, ys = ([point[key] for point in published] for key in (x, "published"))
        axes.plot(xs, ys, "o", color=f"C{colour}", markerfacecolor="none", markersize=8)
    axes.set_title(f"Figure {name}: {TITLES[name]}; rings are published", fontsize=11)
    return figure


def _curve_of(row: Row) -> str:
    if row["figure"] == "7":
        return f"{row['users']} users, {row['backhaul_j_per_bit']:g} J/bit"
    return "lgsbf, no cache" if row["controller"] == NO_CACHE_LGSBF else row["controller"]
