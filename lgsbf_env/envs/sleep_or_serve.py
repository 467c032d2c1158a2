"""`Sleep-v0` as `sleep-policy-v2` plays it. It is internal, and has no id."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.envs.sleep import SleepEnv
from lgsbf_env.jit import entry_over
from lgsbf_env.jit.structs import Address
from lgsbf_env.scheduler.link_features import (
    MEMORY,
    SERVE,
    SleepGraph,
    blank_graph,
    describe_links,
    describe_stations,
    remember_newcomers,
)
from lgsbf_env.simulation import world as worlds
from lgsbf_env.simulation.world import Records, network_of, params_at, side_of, world_at


class SleepOrServeEnv(SleepEnv):
    """The agent sets the scheduler's prices, and may also tell a ready station to serve.

    Action: `READY`, `LIGHT`, `DEEP` or `SERVE` for each station.
    """

    _prices_w: tuple[float, float] | None = None

    def set_prices(self, wait_w: float, drop_w: float) -> None:
        """They hold from the next observation on, also in later episodes."""
        self._prices_w = wait_w, drop_w
        if self.own is not None:
            self._set_scheduler_prices(wait_w, drop_w)

    def _scheduler_prices(self) -> tuple[float, float]:
        return self._prices_w or super()._scheduler_prices()

    def checked_actions(self, actions: Any, *batch: int) -> Ints:
        as_depths = np.array([0, 1, self.depths - 1, self.depths])
        return as_depths[checks.integers("action", actions, 0, SERVE)]


class GraphObserver:
    """Reads a `SleepGraph` from one environment, or from all those of a batch.

    It remembers recent arrivals, so call it once in each interval.
    """

    def __init__(self, envs: Sequence[SleepOrServeEnv]) -> None:
        self._first = envs[0]
        self._memory = np.zeros((len(envs), envs[0].simulator.row.sizes[1], MEMORY))

    def __call__(self) -> SleepGraph:
        world, own = self._first.simulator.row.batch, self._first.own.batch.arrays
        count, stations, _ = self._memory.shape
        assert len(own.seen) == len(world.arrays.states) == count, "they must share one batch"
        sides = world.arrays.states["serial"] % 2
        requests = int(world.arrays.queue.counts["users"][np.arange(count), sides].sum())
        graph = blank_graph(requests, count, stations)
        _fill_graph(world.address, own.service, self._memory, *graph)
        return graph._replace(stations=np.hstack([np.concatenate(own.seen), graph.stations]))


@entry_over(*worlds.SOURCES, "scheduler.features", "scheduler.link_features")
def _fill_graph(
    address: Address,
    service: Records,
    memory: Reals,
    links: Any,
    link_station: Ints,
    stations: Any,
    allowed: Any,
) -> None:
    world, first = world_at(address), 0
    for n in range(len(memory)):
        state, side, count = world.states[n], side_of(world, n), memory.shape[1]
        params = params_at(state.params)
        network = network_of(world, n, state.planning_params, world.queue.channels)
        _, depth, notice, requested = world.stations
        sleep = depth[n, side], notice[n, side], requested[n, side]
        end = first + len(network.users.requests)
        own_links, own_stations = links[first:end], link_station[first:end]
        describe_links(network, params, sleep, service[n], own_links, own_stations)
        waited, patience = world.queue.waited[n, side], network.users.patience
        remember_newcomers(params, waited, patience, own_links, own_stations, memory[n])
        rows = slice(n * count, (n + 1) * count)
        describe_stations(network, params, sleep, memory[n], stations[rows], allowed[rows])
        for place in range(own_stations.size):
            own_stations.flat[place] += n * count
        first = end
