"""The pictures of an evaluation's report."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from agents.benchmark.statistics import Estimate, Row, score_key
from agents.benchmark.tables import printable

_PARTS = (("static_w", "static"), ("backhaul_w", "backhaul"), ("transmit_w", "transmit"))
_MARKERS = "osD^v"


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


def _spread(value: Estimate) -> Any:
    if value.low is None or value.high is None:
        return None
    return np.abs([[value.mean - value.low], [value.high - value.mean]])


def _legend(figure: Figure, marks: list[Any], summary: Sequence[Row]) -> None:
    labels = [short(row["controller"]) for row in summary]
    figure.legend(marks, labels, loc="outside right upper", frameon=False, fontsize=9)


def power_against_drops(summary: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7.5, max(4, 0.24 * len(summary))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    for index, row in enumerate(summary):
        dropped, power = row["dropped"].as_percent(), row["power_w"]
        marker = _MARKERS[index // 10 % len(_MARKERS)]
        marks.append(
            axes.errorbar(dropped.mean, power.mean, _spread(power), _spread(dropped), marker)
        )
    axes.set(xlabel="users dropped (%)", ylabel="mean power (W), with 95% intervals")
    axes.grid(alpha=0.3)
    _legend(figure, marks, summary)
    return figure


def power_against_solves(summary: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7.5, max(4, 0.24 * len(summary))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    for index, row in enumerate(summary):
        score = row[score_key(row)]
        marker = _MARKERS[index // 10 % len(_MARKERS)]
        marks.append(
            axes.errorbar(row["solves"], score.mean, _spread(score), fmt=marker, capsize=3)
        )
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xlim(-0.3, 3 * max(1, *(row["solves"] for row in summary)))
    axes.set(xlabel="solves per decision", ylabel=f"mean {_scored(summary)} (W), with 95% interval")
    axes.grid(alpha=0.3)
    _legend(figure, marks, summary)
    return figure


def power_split(summary: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7.5, 1.4 + 0.32 * len(summary)), layout="constrained")
    axes = figure.subplots()
    left = np.zeros(len(summary))
    places = range(len(summary))
    for key, label in _PARTS:
        watts = [row[key] for row in summary]
        axes.barh(places, watts, left=left, label=label)
        left += watts
    if "cost_w" in summary[0]:
        axes.barh(places, [row["cost_w"].mean for row in summary] - left, left=left, label="drops")
    axes.set_yticks(places, [short(row["controller"]) for row in summary])
    axes.invert_yaxis()
    axes.set_xlabel(f"mean {_scored(summary)} (W)")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
