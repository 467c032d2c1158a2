"""Requests that arrive over time, and can wait. The paper has no queue: all of this is ours."""

import copy
from collections.abc import Iterator

import numpy as np

from lgsbf_env.arrays import Ints
from lgsbf_env.instance import Instance
from lgsbf_env.network.fading import futures
from lgsbf_env.network.instance import changed
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.population import load_at
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import Stream, stream_of, streaming
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import Newcomers, Requests


class Arrivals:
    """An iterator over `intervals` intervals with arrivals, and then enough to empty the queue.

    Unlike a generator, it can be pickled.
    """

    def __init__(self, scenario: ScenarioValue, seed: int) -> None:
        self._draws = Episode(scenario, seed, redraw=False)
        self.scenario = scenario
        self.seed = self._draws.seed
        self.intervals = scenario.intervals
        self.interval = 0
        self._patience = 0 if scenario.arrivals is None else scenario.patience
        self._rng = np.random.default_rng([self.seed, Purpose.ARRIVALS])
        drawn = self._draws.draw(everybody=True)[1]
        self._network = _as_a_queue(drawn, scenario.wait_w, scenario.users)
        self._stock = self._requests_of(drawn)
        self._taken = 0

    def __iter__(self) -> Iterator[Newcomers]:
        return self

    def __next__(self) -> Newcomers:
        if self.interval >= self.intervals + self._patience:
            raise StopIteration
        scenario = self.scenario
        time_of_day = scenario.time_of_day(self.interval)
        mean = (scenario.arrivals or scenario.users) * load_at(scenario, time_of_day)
        draining = self.interval >= self.intervals
        if draining:
            count = 0
        else:
            count = round(mean) if scenario.arrivals is None else self._rng.poisson(mean)
        first = self._take(min(count, scenario.users))
        self.interval += 1
        return Newcomers(
            self._network, self._stock, first, count, scenario.users, time_of_day, mean, draining
        )

    def _take(self, count: int) -> int:
        """The first of so many rows. A whole network's users are drawn at once."""
        if self._taken + count > len(self._stock.file):
            fresh = self._requests_of(self._draws.draw(everybody=True)[1])
            self._stock = self._stock.rows(slice(self._taken, None)).followed_by(fresh)
            self._taken = 0
        self._taken += count
        return self._taken - count

    def _requests_of(self, drawn: Instance) -> Requests:
        with streaming(self._rng) as stream:
            return _requests_of(drawn, np.full(drawn.users, self._patience), self._patience, stream)

    def forked(self, seed: int) -> "Arrivals":
        """The same so far, with other luck from here on."""
        fork = copy.copy(self)
        fork._draws = self._draws.forked(seed)
        fork._rng = np.random.default_rng([seed, Purpose.ARRIVALS])
        fork._taken = len(self._stock.file)
        return fork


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
