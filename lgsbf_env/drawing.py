"""Draw a network: cells, stations, users by group, serving links and backhaul load."""

from collections.abc import Callable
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
from lgsbf_env.network.power import Power, WholePower

__all__ = ["picture", "picture_of", "sleep_colours", "sleep_states"]
_FAINTEST_SHARE = 0.02  # of a user's signal amplitude; fainter cached links are left out
_DROPPED: dict[str, Any] = {"marker": "x", "color": "red", "markersize": 11, "linestyle": ""}
_WAITING: dict[str, Any] = {
    "marker": "o",
    "color": "0.2",
    "markerfacecolor": "none",
    "markersize": 10,
    "linestyle": "",
}
_MAP, _MAP_UNDER_A_QUEUE = (0.01, 0.07, 0.98, 0.85), (0.01, 0.07, 0.98, 0.77)
_QUEUE_PANEL = (0.78, 0.87, 0.17, 0.055)  # left, bottom, width and height, in the figure
_LEAST_QUEUE_SHOWN = 6  # intervals across, and users up, so that the frames' scales mostly agree
_KEY: tuple[tuple[str, dict[str, Any]], ...] = (
    ("awake", {"marker": "^", "color": "black", "linestyle": ""}),
    ("asleep", {"marker": "^", "color": "0.6", "markerfacecolor": "white", "linestyle": ""}),
    ("user, by group", {"marker": "o", "color": "tab:blue", "linestyle": ""}),
    ("from cache", {"color": "0.3"}),
    ("fetched", {"color": "0.3", "linestyle": "--"}),
)
_KEYS_IN_A_ROW = 7
_KEY_HEIGHT = 0.03  # of the figure
_CELL: dict[str, Any] = {"marker": "h", "markeredgecolor": "0.6", "markersize": 11, "linestyle": ""}
_AWAKE, _ASLEEP, _WAKING = "#e9f1f7", "#fafafa", "#f9cf7a"
_LIGHTEST_GREY, _DEEPEST_GREY = 0.98, 0.7
_DEPTHS_OF_TR_38_864 = ("micro sleep", "light sleep", "deep sleep")
_CENTIWATTS = 100  # in a watt; a title gives two decimals


def sleep_colours(depths: int) -> dict[str, str]:
    """A colour for each state of a station, by name: each depth of sleep, waking, and awake."""
    names = [_DEPTHS_OF_TR_38_864[0], *(f"depth {depth}" for depth in range(1, depths))]
    if depths == len(_DEPTHS_OF_TR_38_864):
        names = list(_DEPTHS_OF_TR_38_864)
    greys = map(str, np.linspace(_LIGHTEST_GREY, _DEEPEST_GREY, depths))
    return dict(zip(names, greys, strict=True)) | {"waking": _WAKING, "awake": _AWAKE}


def sleep_states(instance: Instance, active: Bools, wanted: Ints | None = None) -> Ints:
    """[station]: each one's state during an interval, as its place in `sleep_colours`.

    `wanted` [station] are the depths of sleep that were asked for.
    """
    depth, delay = instance.depth, instance.depth_delay[instance.depth]
    wanted = depth if wanted is None else wanted
    was_asked = False if instance.wake_requested is None else instance.wake_requested
    is_sinking = instance.notice > delay
    starts_waking = (was_asked | (wanted < depth)) & ~is_sinking & (delay > 0)
    is_waking = (instance.notice < delay) | starts_waking
    keeps_sinking = is_sinking & (was_asked | (wanted < depth))
    waking = len(instance.depth_delay)
    return np.select([active, is_waking, keeps_sinking], [waking + 1, waking, depth], wanted)


def picture_of(
    outcome: Outcome, radius_m: float, heading: str = "", duration: Callable[[int], str] = str
) -> NDArray[np.uint8]:
    """`picture` of a settled interval, with its dropped users marked."""
    decision = outcome.decision
    return picture(
        outcome.instance,
        decision.active,
        outcome.result,
        radius_m,
        heading,
        dropped=None if outcome.link_power_w is None else ~outcome.admitted,
        wanted=decision.depth,
        power=outcome.power,
        duration=duration,
    )


def picture(
    instance: Instance,
    active: Bools,
    result: Result | None,
    radius_m: float,
    heading: str = "",
    dropped: Bools | None = None,
    wanted: Ints | None = None,
    power: Power | WholePower | None = None,
    duration: Callable[[int], str] = str,
) -> NDArray[np.uint8]:
    """[height, width, RGB]. Without a result, only the network is drawn.

    `wanted` [station] are the depths of sleep that were asked for. `power` is what the title
    shows, in place of the result's. `duration` writes a number of intervals as a time.
    """
    figure = Figure(figsize=(5.6, 5.92), dpi=100)
    place = _MAP if instance.patience is None else _MAP_UNDER_A_QUEUE
    axes = figure.add_axes(place, aspect="equal")
    station_xy, user_xy = _positions(instance, radius_m)
    colours = colormaps["tab20"]((2 * instance.group + instance.group // 10) % 20)
    fills = _fills(instance, active, wanted)
    for xy, fill in zip(station_xy, fills, strict=True):
        axes.add_patch(RegularPolygon(xy, 6, radius=radius_m, facecolor=fill, edgecolor="0.8"))
    title = f"{instance.users} users in {instance.groups} groups"
    if result is not None and result.link_power_w is not None:
        served = np.ones(instance.users, bool) if dropped is None else ~dropped
        _draw_links(axes, instance, result.link_power_w, served, station_xy, user_xy, colours)
        _draw_traffic(axes, instance, result.link_power_w, station_xy, radius_m)
        title = _sum_of_parts(instance, power or result.power)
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
    key = list(_KEY)
    if instance.patience is not None:
        unserved = np.ones(instance.users, bool) if dropped is None else dropped
        _draw_queue(figure, axes, instance.patience, unserved, user_xy, colours, duration)
        key.append(("waits", _WAITING))
        dropped = None if dropped is None else dropped & (instance.patience == 0)
    if dropped is not None and dropped.any():
        axes.plot(*user_xy[dropped].T, zorder=6, **_DROPPED)
        count = np.count_nonzero(dropped)
        heading = f"{heading}: " * bool(heading)
        heading += f"{count} dropped"
        if not instance.has_targets:
            heading += f", charged as {count * instance.drop_w:g} W"
        key.append(("dropped", _DROPPED))
    # Where cells overlap, only the station's own mark is sure to show its depth.
    faces = np.where(active, "black", "white" if instance.depth is None else fills).tolist()
    edges = np.where(active, "black", "0.6" if instance.depth is None else "0.3").tolist()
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
    figure.text(0.5, 0.99, heading, fontsize=11, ha="center", va="top")
    title_size = 9.5 if instance.depth is None else 8.5  # with depths it has a further part
    figure.text(0.5, 0.955, title, fontsize=title_size, ha="center", va="top")
    if instance.depth is None:
        _add_key(figure, key, row=0)
    else:
        cells = sleep_colours(len(instance.depth_delay)).items()
        _add_key(figure, [(name, _CELL | {"color": colour}) for name, colour in cells], row=0)
        _add_key(figure, key, row=1)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _sum_of_parts(instance: Instance, power: Power | WholePower) -> str:
    """Write all that the network draws as a sum, whose rounded parts add up to its total."""
    parts = power._asdict()
    if instance.depth is not None and isinstance(power, Power):
        del parts["sleep"]  # a solve does not know how deeply the stations sleep
    exact = _CENTIWATTS * np.array(list(parts.values()))
    rounded = np.floor(exact)
    total = round(exact.sum())
    largest_remainders = np.argsort(rounded - exact)[: total - int(rounded.sum())]
    rounded[largest_remainders] += 1
    terms = (f"{each / _CENTIWATTS:.2f} {name}" for name, each in zip(parts, rounded, strict=True))
    return f"{total / _CENTIWATTS:.2f} W = {' + '.join(terms)}"


def _add_key(figure: Figure, key: list[tuple[str, dict[str, Any]]], row: int) -> None:
    """Add a line of the legend. Rows count from the bottom."""
    figure.legend(
        handles=[Line2D([], [], label=label, **style) for label, style in key],
        loc="lower center",
        bbox_to_anchor=(0.5, row * _KEY_HEIGHT),
        borderaxespad=0.1,
        ncols=len(key),
        fontsize=8,
        columnspacing=1.0 if len(key) < _KEYS_IN_A_ROW else 0.4,
        handletextpad=0.3,
        frameon=False,
    )


def _fills(instance: Instance, active: Bools, wanted: Ints | None) -> list[str]:
    """Return each cell's colour, which is darker the deeper its station sleeps."""
    if instance.depth is None:
        return np.where(active, _AWAKE, _ASLEEP).tolist()
    colours = list(sleep_colours(len(instance.depth_delay)).values())
    return [colours[state] for state in sleep_states(instance, active, wanted)]


def _draw_queue(
    figure: Figure,
    axes: Axes,
    patience: Ints,
    unserved: Bools,
    user_xy: Reals,
    colours: Reals,
    duration: Callable[[int], str],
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
    panel.set_xticks([0, longest], ["due", duration(longest)], fontsize=7)
    label = "users, by how long they can still wait:"
    panel.set_ylabel(label, fontsize=7, rotation=0, ha="right", va="bottom", y=0)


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
