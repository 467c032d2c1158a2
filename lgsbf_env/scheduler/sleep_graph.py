"""The `SleepGraph` of one instance, as `SleepOrServeEnv` shows it in training."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import entry_over
from lgsbf_env.network import packed
from lgsbf_env.network.depths import deepest_of, sink_times_of
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.scheduler.features import FEATURES, describe
from lgsbf_env.scheduler.forecast import SERVICE
from lgsbf_env.scheduler.link_features import (
    SleepGraph,
    blank_graph,
    describe_links,
    describe_stations,
    remember_newcomers,
)
from lgsbf_env.scheduler.search import Found


class _Modes(NamedTuple):
    """As the like fields of the world's `Params`."""

    depth_w: Annotated[Reals, 2]
    depth_delay: Annotated[Ints, 1]
    depth_wake_w: Annotated[Reals, 2]
    depth_sink: Annotated[Ints, 1]
    max_depth: Annotated[Ints, 1]
    least_patience: int


def graph_of(
    instance: InstanceValue, plan: Found | None, staying: int, memory: Reals
) -> SleepGraph:
    """Describe an interval, and move `memory` [station, `MEMORY`] on.

    `plan` is the scheduler's for all stations at depth 0, and `staying` counts the users who are
    not new.
    """
    graph = blank_graph(instance.users, 1, instance.stations)
    seen = np.empty((instance.stations, len(FEATURES)), np.float32)
    planned, service = np.zeros(instance.stations, bool), np.zeros(instance.users, SERVICE)
    if plan is not None:
        planned[:], service["chance"] = plan.decision.active, plan.chances
    requested = np.zeros(instance.stations, bool)
    if instance.wake_requested is not None:
        requested[:] = instance.wake_requested
    by_depth = (
        instance.depth_w,
        instance.depth_delay,
        instance.depth_wake_w,
        sink_times_of(instance),
    )
    modes = *by_depth, deepest_of(instance), instance.least_patience
    sleep = instance.depth, instance.notice, requested
    waited = (np.arange(instance.users) < staying).astype(np.int64)
    network = packed.network_of(instance)
    _fill_graph(network, modes, sleep, waited, planned, service, memory, seen, *graph)
    return graph._replace(stations=np.hstack([seen, graph.stations]))


@entry_over(*packed.SOURCES, "scheduler")
def _fill_graph(
    parts: Any,
    mode_parts: Any,
    sleep: Any,
    waited: Ints,
    planned: Bools,
    service: Any,
    memory: Reals,
    seen: Any,
    links: Any,
    link_station: Ints,
    stations: Any,
    allowed: Any,
) -> None:
    network = packed.PackedInstance(packed.Site(*parts[0]), packed.Users(*parts[1]), *parts[2:])
    modes = _Modes(*mode_parts)
    times = modes.depth_delay, modes.depth_wake_w, modes.least_patience
    describe(network, sleep[0], sleep[1], *times, planned, service, seen)
    describe_links(network, modes, sleep, service, links, link_station)
    remember_newcomers(modes, waited, network.users.patience, links, link_station, memory)
    describe_stations(network, modes, sleep, memory, stations, allowed)
