"""Requests that arrive over time, and can wait. The paper has no queue: all of this is ours."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from lgsbf_env.arrays import Ints
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.network.depths import first_state
from lgsbf_env.network.fading import futures
from lgsbf_env.network.instance import changed, redrawn
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.population import load_at
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.replay import Replay
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import Stream, stream_of, streaming
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import Newcomers, Requests
from lgsbf_env.simulation.traffic import schedule_of


class Arrivals:
    """An iterator over `intervals` intervals with arrivals, and then enough to empty the queue.

    Unlike a generator, it can be pickled.
    """

    def __init__(self, scenario: ScenarioValue, seed: int, sleeps: bool = False) -> None:
        self._draws = Episode(scenario, seed, redraw=False)
        self.scenario = scenario
        self.seed = self._draws.seed
        self.intervals = scenario.intervals
        self.interval = 0
        self._rng = np.random.default_rng([self.seed, Purpose.ARRIVALS])
        drawn = self._draws.draw(everybody=True)[1]
        self._network = _as_a_queue(drawn, scenario.wait_w, scenario.users)
        if sleeps:
            least = {"least_patience": int(scenario.patience_by_file.min())}
            self._network = changed(Instance, self._network, first_state(scenario) | least)
        self._begin(drawn)

    def _begin(self, drawn: Instance) -> None:
        self._longest = int(self.scenario.patience_by_file.max())
        self._stock = self._requests_of(drawn, self.scenario.patience_by_file[drawn.requests])
        self._taken = 0

    def __iter__(self) -> Iterator[Newcomers]:
        return self

    def __next__(self) -> Newcomers:
        if self.interval >= self.intervals + self._longest:
            raise StopIteration
        room, time_of_day = self.scenario.users, self.scenario.time_of_day(self.interval)
        mean = self._mean(time_of_day)
        draining = self.interval >= self.intervals
        count = 0 if draining else self._count(mean)
        first = self._take(min(count, room))
        self.interval += 1
        return Newcomers(
            self._network, self._stock, first, count, room, time_of_day, mean, draining
        )

    def _mean(self, time_of_day: float) -> float:
        scenario = self.scenario
        return (scenario.arrivals or scenario.users) * load_at(scenario, time_of_day)

    def _count(self, mean: float) -> int:
        return round(mean) if self.scenario.arrivals is None else self._rng.poisson(mean)

    def _take(self, count: int) -> int:
        """The first of so many rows. A whole network's users are drawn at once."""
        if self._taken + count > len(self._stock.file):
            self._stock = self._stock.rows(slice(self._taken, None)).followed_by(self._fresh())
            self._taken = 0
        self._taken += count
        return self._taken - count

    def _fresh(self) -> Requests:
        drawn = self._draws.draw(everybody=True)[1]
        return self._requests_of(drawn, self.scenario.patience_by_file[drawn.requests])

    def _requests_of(self, drawn: Instance, patience: Ints) -> Requests:
        with streaming(self._rng) as stream:
            return _requests_of(drawn, patience, self._longest, stream)

    def forked(self, seed: int) -> Self:
        """The same so far, with other luck from here on."""
        fork = copy.copy(self)
        fork._draws = self._draws.forked(seed)
        fork._rng = np.random.default_rng([seed, Purpose.ARRIVALS])
        fork._taken = len(self._stock.file)
        return fork


class Scheduled(Arrivals):
    """Those of the scenario's `traffic`, in place of Poisson's."""

    def _begin(self, drawn: Instance) -> None:
        self._schedule = schedule = schedule_of(self.scenario, self._rng, self._draws.field)
        self._longest = int(schedule.patience.max(initial=0))
        self._stock = self._requests_of(drawn, np.zeros(drawn.users, np.int64)).rows(slice(0))
        self._taken = 0
        self._drawn = int(np.minimum(schedule.arrived[: self.interval], self.scenario.users).sum())
        self._so_far = np.append(0, schedule.arrived.cumsum())

    def _mean(self, time_of_day: float) -> float:
        scenario = self.scenario
        if isinstance(scenario.traffic, Replay):
            return scenario.traffic.pace(scenario.arrivals, scenario.interval_s)[1]
        past = min(self.interval, scenario.intervals)
        return scenario.arrivals or float(self._so_far[past] / max(1, past))

    def _count(self, mean: float) -> int:
        return int(self._schedule.arrived[self.interval : self.interval + 1].sum())

    def _take(self, count: int) -> int:
        first, known = super()._take(count), self._network.least_patience
        if (
            known
            and (least := self._stock.patience[first : first + count].min(initial=known)) < known
        ):
            self._network = changed(Instance, self._network, {"least_patience": int(least)})
        return first

    def _fresh(self) -> Requests:
        schedule, rows = self._schedule, slice(self._drawn, self._drawn + self.scenario.users)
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

    def forked(self, seed: int) -> Self:
        fork = super().forked(seed)
        fork._begin(self._network)
        return fork


def arrivals_of(scenario: ScenarioValue, seed: int, sleeps: bool) -> Arrivals:
    return (Arrivals if scenario.traffic is None else Scheduled)(scenario, seed, sleeps)


def posed(instance: Instance, seed: int) -> list[Newcomers]:
    """An instance's own users as a queue, for one interval."""
    room = instance.room or instance.users
    network = _as_a_queue(instance, instance.wait_w or 0.0, room)
    requests = _requests_of(instance, patience_of(instance), 0, stream_of(seed))
    moment = instance.time_of_day, instance.arrivals or 0.0
    first = Newcomers(network, requests, 0, instance.users, room, *moment)
    return [first, first._replace(arrived=0, beyond=True)]


def _as_a_queue(instance: Instance, wait_w: float, room: int) -> Instance:
    queue = {"patience": patience_of(instance), "wait_w": wait_w, "room": room}
    return changed(Instance, instance, queue)


def _requests_of(drawn: Instance, patience: Ints, longest: int, stream: Stream) -> Requests:
    aging = futures(drawn.channels, drawn.path_gain, drawn.csi_correlation, longest + 1, stream)
    return Requests.of(drawn, patience, aging)
