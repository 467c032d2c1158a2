"""Draw a network: cells, stations, users by group, serving links and backhaul load."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import RegularPolygon
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import traffic_bps
from lgsbf_env.network.geometry import hexagonal_sites

__all__ = ["picture", "picture_of"]
_FAINTEST_SHARE = 0.02  # of a user's signal amplitude; fainter cached links are left out
_DROPPED: dict[str, Any] = {"marker": "x", "color": "red", "markersize": 11, "linestyle": ""}
_WAITING: dict[str, Any] = {
    "marker": "o",
    "color": "0.2",
    "markerfacecolor": "none",
    "markersize": 10,
    "linestyle": "",
}
_QUEUE_PANEL = (0.83, 0.8, 0.16, 0.1)  # left, bottom, width and height, in the figure
_LEAST_QUEUE_SHOWN = 6  # intervals across, and users up, so that the frames' scales mostly agree
_KEY: tuple[tuple[str, dict[str, Any]], ...] = (
    ("awake", {"marker": "^", "color": "black", "linestyle": ""}),
    ("asleep", {"marker": "^", "color": "0.6", "markerfacecolor": "white", "linestyle": ""}),
    ("user, by group", {"marker": "o", "color": "tab:blue", "linestyle": ""}),
    ("from cache", {"color": "0.3"}),
    ("fetched", {"color": "0.3", "linestyle": "--"}),
)
_KEYS_IN_A_ROW = 7
_WAKING, _DEEPEST = "#fbe3b0", 0.72  # a colour, and a level of grey
_KEY_OF_DEPTHS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("deeper sleep", {"marker": "h", "color": str(_DEEPEST), "linestyle": "", "markersize": 9}),
    ("waking", {"marker": "h", "color": _WAKING, "linestyle": "", "markersize": 9}),
)


def picture_of(outcome: Outcome, radius_m: float, heading: str = "") -> NDArray[np.uint8]:
    """`picture` of a settled interval, with its dropped users marked."""
    instance, active = outcome.instance, outcome.decision.active
    dropped = None if outcome.link_power_w is None else ~outcome.admitted
    if outcome.instance.depth is not None:
        heading = f"{heading}: " * bool(heading) + f"{outcome.power.total:.1f} W in all"
    wanted = outcome.decision.depth
    return picture(instance, active, outcome.result, radius_m, heading, dropped, wanted)


def picture(
    instance: Instance,
    active: Bools,
    result: Result | None,
    radius_m: float,
    heading: str = "",
    dropped: Bools | None = None,
    wanted: Ints | None = None,
) -> NDArray[np.uint8]:
    """[height, width, RGB]. Without a result, only the network is drawn.

    `wanted` [station] are the depths of sleep that were asked for.
    """
    figure = Figure(figsize=(5.6, 5.92), dpi=100)
    axes = figure.add_axes((0.01, 0.06, 0.98, 0.84), aspect="equal")
    station_xy, user_xy = _positions(instance, radius_m)
    colours = colormaps["tab20"]((2 * instance.group + instance.group // 10) % 20)
    for xy, fill in zip(station_xy, _fills(instance, active, wanted), strict=True):
        axes.add_patch(RegularPolygon(xy, 6, radius=radius_m, facecolor=fill, edgecolor="0.8"))
    title = f"{instance.users} users in {instance.groups} groups"
    if result is not None and result.link_power_w is not None:
        served = np.ones(instance.users, bool) if dropped is None else ~dropped
        _draw_links(axes, instance, result.link_power_w, served, station_xy, user_xy, colours)
        _draw_traffic(axes, instance, result.link_power_w, station_xy, radius_m)
        power = result.power
        title = (
            f"{power.total:.1f} W = {power.transmit:.1f} transmit + {power.backhaul:.1f} backhaul"
            f" + {power.static:.1f} static"
        )
    elif result is not None:
        title = "outage"
    size = 36 * min(1.0, 12 / instance.stations) ** 0.5
    axes.scatter(
        user_xy[:, 0],
        user_xy[:, 1],
        s=size,
        c=colours,
        edgecolors="white",
        linewidths=0.6,
        zorder=3,
    )
    key = list(_KEY) + (list(_KEY_OF_DEPTHS) if instance.depth is not None else [])
    if instance.patience is not None:
        unserved = np.ones(instance.users, bool) if dropped is None else dropped
        _draw_queue(figure, axes, instance.patience, unserved, user_xy, colours)
        key.append(("waits", _WAITING))
        dropped = None if dropped is None else dropped & (instance.patience == 0)
    if dropped is not None and dropped.any():
        axes.plot(*user_xy[dropped].T, zorder=6, **_DROPPED)
        count = np.count_nonzero(dropped)
        heading = f"{heading}: " * bool(heading)
        heading += f"{count} dropped, for {count * instance.drop_w:g} W more"
        key.append(("dropped", _DROPPED))
    faces, edges = (np.where(active, "black", asleep).tolist() for asleep in ("white", "0.6"))
    axes.scatter(
        station_xy[:, 0],
        station_xy[:, 1],
        s=3 * size,
        marker="^",
        c=faces,
        edgecolors=edges,
        zorder=4,
    )
    corners = np.concatenate([station_xy - radius_m, station_xy + radius_m, user_xy])
    left, bottom = corners.min(0) - radius_m / 20
    right, top = corners.max(0) + radius_m / 20
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    figure.suptitle(f"{heading}\n{title}", fontsize=11, y=0.99)
    handles = [Line2D([], [], label=label, **style) for label, style in key]
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=len(key) if len(key) <= _KEYS_IN_A_ROW else _KEYS_IN_A_ROW - 2,
        fontsize=8,
        columnspacing=1.0,
        handletextpad=0.3,
        frameon=False,
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _fills(instance: Instance, active: Bools, wanted: Ints | None) -> list[str]:
    """Return each cell's colour, which is darker the deeper its station sleeps."""
    fills = np.where(active, "#e9f1f7", "#fafafa").tolist()
    if instance.depth is None:
        return fills
    wanted = instance.depth if wanted is None else wanted
    waking = (instance.notice < instance.depth_delay[instance.depth]) | (wanted < instance.depth)
    greys = 1 - (1 - _DEEPEST) * wanted / (len(instance.depth_delay) - 1)
    sunk = np.where(wanted > 0, greys.astype(str), fills)
    return np.where(waking & ~active, _WAKING, sunk).tolist()


def _draw_queue(
    figure: Figure, axes: Axes, patience: Ints, unserved: Bools, user_xy: Reals, colours: Reals
) -> None:
    """Rings on the map, and a panel that stacks the users by how long each can still wait."""
    axes.plot(*user_xy[unserved & (patience > 0)].T, zorder=5, **_WAITING)
    height = np.tril(patience[:, None] == patience).sum(1)
    panel = figure.add_axes(_QUEUE_PANEL, frameon=False, yticks=[])
    faces = np.where(unserved[:, None], 0.0, colours)
    style: dict[str, Any] = {"facecolors": faces, "edgecolors": colours, "clip_on": False}
    panel.scatter(patience, height, s=14, **style)
    longest = int(patience.max(initial=_LEAST_QUEUE_SHOWN))
    panel.set(xlim=(-0.5, longest + 0.5), ylim=(0.3, height.max(initial=_LEAST_QUEUE_SHOWN)))
    panel.set_xticks([0, longest], ["due", str(longest)], fontsize=7)
    panel.set_xlabel("can wait", fontsize=7, labelpad=-8)


def _positions(instance: Instance, radius_m: float) -> tuple[Reals, Reals]:
    """True positions, or a sketch that puts users near the stations that they hear best."""
    station_xy = instance.station_xy
    if station_xy is None:
        station_xy = hexagonal_sites(instance.stations, radius_m)
    if instance.user_xy is not None and instance.station_xy is not None:
        return station_xy, instance.user_xy
    pull = np.sqrt(instance.gain) + 1e-30
    angle = 2.4 * np.arange(instance.users)
    spread = 0.4 * radius_m * np.column_stack([np.cos(angle), np.sin(angle)])
    return station_xy, pull @ station_xy / pull.sum(1, keepdims=True) + spread


def _draw_links(
    axes: Axes,
    instance: Instance,
    link_power_w: Reals,
    served: Bools,
    station_xy: Reals,
    user_xy: Reals,
    colours: Reals,
) -> None:
    amplitude = np.sqrt(instance.gain * link_power_w.T[instance.group])
    share = amplitude * served[:, None] / (amplitude.sum(1, keepdims=True) + 1e-300)
    cached = instance.cached.T[instance.group]
    user, station = np.nonzero(share > _FAINTEST_SHARE * cached)
    lines = LineCollection(
        list(np.stack([user_xy[user], station_xy[station]], axis=1)),
        colors=colours[user],
        linewidths=0.25 + 2.5 * share[user, station],
        linestyles=["-" if is_cached else "--" for is_cached in cached[user, station]],
        zorder=2,
    )
    axes.add_collection(lines)


def _draw_traffic(
    axes: Axes, instance: Instance, link_power_w: Reals, station_xy: Reals, radius_m: float
) -> None:
    traffic = traffic_bps(instance, link_power_w > 0)
    for (x, y), load, capacity in zip(
        station_xy, traffic, instance.backhaul_capacity_bps, strict=True
    ):
        if load:
            axes.text(
                x,
                y - 0.15 * radius_m,
                f"{load / 1e6:.0f}/{capacity / 1e6:.0f} Mb/s",
                color="firebrick" if load > capacity else "0.2",
                fontsize=7 if instance.stations < 12 else 5,
                ha="center",
                va="top",
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
                zorder=5,
            )
