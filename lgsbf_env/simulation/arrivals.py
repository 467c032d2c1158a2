"""Requests that arrive over time, and can wait. The paper has no queue: all of this is ours."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from lgsbf_env.arrays import Ints
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.network.day import loads_at
from lgsbf_env.network.depths import initial_sleep_state
from lgsbf_env.network.fading import aging_channels
from lgsbf_env.network.instance import changed, redrawn
from lgsbf_env.network.memory import memory_for
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.population import load_at
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.replay import Replay
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import Stream, stream_of, streaming
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import (
    LONGEST_CHUNK,
    PATIENCE,
    IntervalArrivals,
    RequestTable,
    TrafficChunk,
)
from lgsbf_env.simulation.traffic import Schedule, schedule_of

_COPIES_OF_FUTURES = 6  # at the peak: of the queue and of two draws, before and after joining


class Arrivals:
    """The chunks of `intervals` intervals with arrivals, and of enough to empty the queue.

    Unlike a generator, it can be pickled.
    """

    def __init__(self, scenario: ScenarioValue, seed: int, sleeps: bool = False) -> None:
        self._draws = Episode(scenario, seed, redraw=False)
        self.scenario = scenario
        self.seed = self._draws.seed
        self.intervals = scenario.intervals
        self.interval = 0
        self.start = self._draws.start  # as a time of day
        self._coming: int | None = None  # a count that was drawn, and waits for the next chunk
        self.sleeps = sleeps
        self._network: Any = None  # nothing is drawn until it is asked for

    def _draw_the_first(self) -> None:
        self._rng = np.random.default_rng([self.seed, Purpose.ARRIVALS])
        drawn = self._draws.draw(everybody=True)[1]
        self._network = queue_network_of(self.scenario, drawn, self.sleeps)
        self._begin(drawn)

    def _begin(self, drawn: Instance) -> None:
        self._longest = int(self.scenario.patience_by_file.max())
        self._stock = self._requests_of(drawn, self.scenario.patience_by_file[drawn.requests])
        self._taken = 0

    def __iter__(self) -> Iterator[TrafficChunk]:
        return self

    def __next__(self) -> TrafficChunk:
        if self._network is None:
            self._draw_the_first()
        closing = closing_intervals(self.scenario, self._longest)
        end = min(self.intervals + closing, self.interval + LONGEST_CHUNK)
        if self.interval >= end:
            raise StopIteration
        capacity, first = self.scenario.users, self._taken
        arrivals: list[IntervalArrivals] = []
        while self.interval < end:
            time_of_day = self.scenario.time_of_day(self.interval, self.start)
            mean, draining = self._mean(time_of_day), self.interval >= self.intervals
            if self._coming is None:
                self._coming = 0 if draining else self._count(mean)
            count = min(self._coming, capacity)
            if not self._has_in_store(count):
                if arrivals:
                    break
                self._restock(count)
                first = self._taken
            overtime = draining and not self.scenario.pools_requests
            arrivals.append(
                IntervalArrivals(self._coming, time_of_day, mean, draining, overtime=overtime)
            )
            self._coming = None
            self._taken += count
            self.interval += 1
        requests = self._stock.rows(slice(first, self._taken))
        return TrafficChunk(self._network, requests, arrivals, capacity)

    def _mean(self, time_of_day: float) -> float:
        scenario = self.scenario
        if scenario.arrivals is None:
            return scenario.users * load_at(scenario, time_of_day)
        self._loads, total = loads_at(scenario.loads_of_a_queue, time_of_day)
        return scenario.arrivals * total

    def _count(self, mean: float) -> int:
        return round(mean) if self.scenario.arrivals is None else self._rng.poisson(mean)

    def _has_in_store(self, count: int) -> bool:
        """Whether so many more can come with the present stock and network."""
        return self._taken + count <= len(self._stock.facts)

    def _restock(self, count: int) -> None:
        """A whole network's users are drawn at once."""
        if self._taken + count > len(self._stock.facts):
            self._stock = self._stock.rows(slice(self._taken, None)).followed_by(self._fresh())
            self._taken = 0

    def _fresh(self) -> RequestTable:
        drawn = self._draws.draw(everybody=True)[1]
        return self._requests_of(drawn, self.scenario.patience_by_file[drawn.requests])

    def _requests_of(self, drawn: Instance, patience: Ints) -> RequestTable:
        with streaming(self._rng) as stream:
            return _requests_of(drawn, patience, self._longest, stream)

    def forked(self, seed: int, unplayed: int) -> Self:
        """With other luck, from the `unplayed` last intervals of the latest chunk on."""
        fork = copy.copy(self)
        fork.interval, fork._coming = self.interval - unplayed, None
        fork._draws = self._draws.forked(seed)
        fork._rng = np.random.default_rng([seed, Purpose.ARRIVALS])
        fork._taken = len(self._stock.facts)
        return fork


class ArrivalsByCell(Arrivals):
    """Those of the scenario's `cell_load`. Each interval draws its own, by the loads then."""

    def _draw_the_first(self) -> None:
        self._rng = np.random.default_rng([self.seed, Purpose.ARRIVALS])
        self._longest = int(self.scenario.patience_by_file.max())
        # Only for the network and the shapes of the stock, so it takes none of the episode's luck.
        drawn = self._draws.forked(self.seed).draw(everybody=True)[1]
        self._network = queue_network_of(self.scenario, drawn, self.sleeps)
        self._stock = _requests_of(drawn, patience_of(drawn), self._longest, stream_of(self.seed))
        self._taken = len(self._stock.facts)

    def _restock(self, count: int) -> None:
        drawn = self._draws.draw_by_load(count, self._loads)
        self._stock = self._requests_of(drawn, self.scenario.patience_by_file[drawn.requests])
        self._taken = 0


class Scheduled(Arrivals):
    """Those of the scenario's `traffic`, in place of Poisson's."""

    def _begin(self, drawn: Instance, fork_of: tuple[Schedule, int] | None = None) -> None:
        schedule = schedule_of(self.scenario, self._rng, self._draws.field, self.start, fork_of)
        if fork_of is None:
            self.start = schedule.start
        if fork_of is not None:  # it has the same past, and so the same mean so far
            past = fork_of[0].arrived[: self.interval]
            arrived = np.append(past, schedule.arrived[self.interval :])
        else:
            arrived = schedule.arrived
        self._schedule = schedule._replace(arrived=arrived)
        self._longest = int(schedule.patience[: schedule.played].max(initial=0))
        self._stock = self._requests_of(drawn, np.zeros(drawn.users, np.int64)).rows(slice(0))
        self._taken = 0
        self._drawn = int(np.minimum(schedule.arrived[: self.interval], self.scenario.users).sum())
        self._so_far = np.append(0, arrived.cumsum())

    def _mean(self, time_of_day: float) -> float:
        scenario = self.scenario
        if isinstance(scenario.traffic, Replay):
            return scenario.traffic.pace(scenario.arrivals, scenario.interval_s)[1]
        past = min(self.interval, scenario.intervals)
        return scenario.arrivals or float(self._so_far[past] / max(1, past))

    def _count(self, mean: float) -> int:
        return int(self._schedule.arrived[self.interval : self.interval + 1].sum())

    def _has_in_store(self, count: int) -> bool:
        return super()._has_in_store(count) and self._least(count) == self._network.least_patience

    def _restock(self, count: int) -> None:
        super()._restock(count)
        self._network = changed(Instance, self._network, {"least_patience": self._least(count)})

    def _least(self, count: int) -> int | None:
        """The network's `least_patience`, once so many more have come."""
        known, coming = self._network.least_patience, slice(self._taken, self._taken + count)
        return known and int(self._stock.facts[coming, PATIENCE].min(initial=known))

    def _fresh(self) -> RequestTable:
        schedule = self._schedule
        # Those that are only shown are drawn last, and apart, so that they change no other draw.
        end = schedule.played if self._drawn < schedule.played else len(schedule.file)
        rows = slice(self._drawn, min(self._drawn + self.scenario.users, end))
        self._drawn = rows.stop
        channels, path_gain = schedule.radio(self.scenario, rows, self._rng)
        users = {
            "channels": frozen(channels),
            "path_gain": frozen(path_gain),
            "requests": frozen(schedule.file[rows]),
            "noise_w": self._network.noise_w[: len(channels)],
            "user_xy": None if schedule.xy is None else frozen(schedule.xy[rows]),
        }
        return self._requests_of(redrawn(Instance, self._network, users), schedule.patience[rows])

    def forked(self, seed: int, unplayed: int) -> Self:
        fork = super().forked(seed, unplayed)
        fork._begin(self._network, (self._schedule, fork.interval))
        return fork


def arrivals_of(scenario: ScenarioValue, seed: int, sleeps: bool) -> Arrivals:
    if scenario.traffic is not None:
        return Scheduled(scenario, seed, sleeps)
    return (Arrivals if scenario.loads_by_cell is None else ArrivalsByCell)(scenario, seed, sleeps)


def closing_intervals(scenario: ScenarioValue, longest_patience: int) -> int:
    """The most intervals that are played after the last one with arrivals."""
    return longest_patience + scenario.pools_requests


def posed(instance: Instance, seed: int) -> list[TrafficChunk]:
    """An instance's own users as a queue, for one interval."""
    capacity = instance.room or instance.users
    network = _as_a_queue(instance, instance.wait_w or 0.0, capacity)
    requests = _requests_of(instance, patience_of(instance), 0, stream_of(seed))
    arrivals = IntervalArrivals(instance.users, instance.time_of_day, instance.arrivals or 0.0)
    after = arrivals._replace(arrived=0, only_shown=True)
    return [
        TrafficChunk(network, requests, [arrivals], capacity),
        TrafficChunk(network, requests.rows(slice(0)), [after], capacity),
    ]


def queue_network_of(scenario: ScenarioValue, drawn: Instance, sleeps: bool) -> Instance:
    """The stations and charges of a scenario's queue, with the caches of `drawn`."""
    network = _as_a_queue(drawn, scenario.wait_w, scenario.users)
    if not sleeps:
        return network
    least = {"least_patience": int(scenario.patience_by_file.min())}
    return changed(Instance, network, initial_sleep_state(scenario) | least)


def _as_a_queue(instance: Instance, wait_w: float, capacity: int) -> Instance:
    queue = {"patience": patience_of(instance), "wait_w": wait_w, "room": capacity}
    return changed(Instance, instance, queue)


def _requests_of(drawn: Instance, patience: Ints, longest: int, stream: Stream) -> RequestTable:
    size = _COPIES_OF_FUTURES * drawn.channels.nbytes * (longest + 2)
    with memory_for("the channels of waiting requests", size, "lower patience or users"):
        aging = aging_channels(
            drawn.channels, drawn.path_gain, drawn.csi_correlation, longest + 1, stream
        )
    return RequestTable.of(
        aging, drawn.requests, patience, drawn.noise_w, drawn.path_gain, drawn.user_xy
    )
