"""The pictures of an evaluation's report."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from agents.benchmark.statistics import Row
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


def power_against_solves(summary: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7.5, max(4, 0.24 * len(summary))), layout="constrained")
    axes = figure.subplots()
    marks: list[Any] = []
    for index, row in enumerate(summary):
        mean, low, high = row["power_w"]
        spread = None if low is None else np.abs([[mean - low], [high - mean]])
        marker = _MARKERS[index // 10 % len(_MARKERS)]
        marks.append(axes.errorbar(row["solves"], mean, spread, fmt=marker, capsize=3))
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xlim(-0.3, 3 * max(1, *(row["solves"] for row in summary)))
    axes.set(xlabel="solves per decision", ylabel="mean power (W), with 95% interval")
    axes.grid(alpha=0.3)
    labels = [short(row["controller"]) for row in summary]
    figure.legend(marks, labels, loc="outside right upper", frameon=False, fontsize=9)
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
    axes.set_yticks(places, [short(row["controller"]) for row in summary])
    axes.invert_yaxis()
    axes.set_xlabel("mean power (W)")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
