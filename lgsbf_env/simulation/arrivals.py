"""Requests that arrive over time. Each brings its whole future, so no decision can change it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.instance import Instance
from lgsbf_env.network.fading import age, rayleigh
from lgsbf_env.network.population import load_at
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.simulation.episode import Episode

_ARRIVAL_STREAM = 6  # of a network's seed; see `truth_of` for the others


class Request(NamedTuple):
    file: int
    arrived: int  # the interval
    due: int  # the last interval in which it can be served
    noise_w: float
    path_gain: Reals  # [station]
    xy: Reals | None  # [2]
    # [intervals waited, station, antenna]: as seen. Each is the truth of the interval before.
    channels: Complexes


class Newcomers(NamedTuple):
    """What one interval brings."""

    network: Instance  # for its stations, caches and charges; its users are not read
    time_of_day: float
    mean: float  # of `arrived`, as far as a controller knows
    arrived: int
    requests: list[Request]  # the first `room` of them
    room: int  # the most that may wait
    draining: bool = False  # arrivals have stopped

    @classmethod
    def posed(cls, instance: Instance, rng: np.random.Generator) -> "Newcomers":
        """An instance's own users, for one interval."""
        patience = np.zeros(instance.users, int) if instance.patience is None else instance.patience
        futures = _futures(instance, 1, rng)
        requests = [_request(instance, k, 0, int(due), futures) for k, due in enumerate(patience)]
        mean, room = instance.arrivals or 0.0, instance.room or instance.users
        return cls(instance, instance.time_of_day, mean, instance.users, requests, room)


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
        self._rng = np.random.default_rng([self.seed, _ARRIVAL_STREAM])
        self._restock()
        self._network = self._stock.replace(patience=self._patience, wait_w=scenario.wait_w)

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
            count = round(mean) if scenario.arrivals is None else int(self._rng.poisson(mean))
        requests = [self._next_request() for _ in range(min(count, scenario.users))]
        self.interval += 1
        return Newcomers(
            self._network, time_of_day, mean, count, requests, scenario.users, draining
        )

    def _next_request(self) -> Request:
        if self._taken == self._stock.users:
            self._restock()
        self._taken += 1
        due = self.interval + self._patience
        return _request(self._stock, self._taken - 1, self.interval, due, self._futures)

    def _restock(self) -> None:
        """A whole network's users are drawn at once, and then arrive one by one."""
        self._stock = self._draws.draw(everybody=True)[1]
        self._futures = _futures(self._stock, self._patience + 1, self._rng)
        self._taken = 0


def _futures(instance: Instance, intervals: int, rng: np.random.Generator) -> Complexes:
    """[intervals waited, user, station, antenna]: the channels as seen, and then as they age."""
    futures = rayleigh(rng, (intervals + 1, *instance.channels.shape))
    futures[0] = instance.channels
    for waited in range(intervals):
        age(futures[waited], instance.path_gain, instance.csi_correlation, futures[waited + 1])
    return futures


def _request(instance: Instance, user: int, arrived: int, due: int, futures: Complexes) -> Request:
    return Request(
        instance.requests.item(user),
        arrived,
        due,
        instance.noise_w.item(user),
        instance.path_gain[user],
        None if instance.user_xy is None else instance.user_xy[user],
        futures[:, user],
    )
