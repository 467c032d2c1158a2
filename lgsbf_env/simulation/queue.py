"""Requests that can wait: who is in the queue, who leaves it, and what that costs.

The paper has no queue. All of this is ours.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.instance import redrawn, with_truth
from lgsbf_env.network.power import queue_cost_w
from lgsbf_env.simulation.arrivals import Newcomers, Request


class EmptyQueue(Instance):
    """An interval in which nobody waits: the stations alone. No controller is asked about it."""

    def _refuse(self, **_: Any) -> Any:
        raise InputError("nobody is waiting, so there is nothing to plan; check instance.users")

    replace = _refuse
    unit_noise_channels: Any = property(_refuse)

    def __reduce__(self) -> tuple[Any, ...]:
        """Not through the constructor, which insists on a user."""
        return object.__new__, (EmptyQueue,), vars(self)


class Books(NamedTuple):
    """What became of the requests in one interval."""

    arrived: int
    served: int
    expired: Bools  # [user]: passed over for the last time
    turned_away: int  # newcomers for whom there was no room
    waiting: int  # afterwards
    waits: tuple[int, ...]  # in intervals, of each who was served or has expired
    draining: bool  # arrivals had stopped

    @property
    def dropped(self) -> int:
        return int(np.count_nonzero(self.expired)) + self.turned_away


NO_BOOKS = Books(0, 0, np.zeros(0, bool), 0, 0, (), False)


class Queue:
    """A timeline in which whoever is not served is still there in the next interval."""

    def __init__(self, arrivals: Iterable[Newcomers | Instance], seed: int) -> None:
        self._arrivals: Any = iter(arrivals)
        self._waiting: list[Request] = []  # the oldest first
        self._interval = 0
        self.books: Books | None = None  # of the latest interval that was closed
        first = next(self._arrivals)
        if isinstance(first, Instance):
            first = Newcomers.posed(first, np.random.default_rng(seed))
        self._open(first, first.network.was_active)

    @property
    def arrived(self) -> int:
        return self._newcomers.arrived

    def truth(self) -> Instance:
        return with_truth(self.instance, self._channels(ahead=1))

    def close(self, outcome: Outcome) -> Outcome:
        """The outcome at the queue's cost. Whoever is served or expires leaves."""
        assert self.instance.patience is not None
        expired = ~outcome.admitted & (self.instance.patience == 0)
        leaving = list(zip(self._waiting, (outcome.admitted | expired).tolist(), strict=True))
        self._waiting = [request for request, leaves in leaving if not leaves]
        self.books = books = Books(
            arrived=self.arrived,
            served=int(np.count_nonzero(outcome.admitted)),
            expired=expired,
            turned_away=self._turned_away,
            waiting=len(self._waiting),
            waits=tuple(self._interval - request.arrived for request, leaves in leaving if leaves),
            draining=self._newcomers.draining,
        )
        cost_w = queue_cost_w(self.instance, outcome.power, books.waiting, books.dropped)
        return outcome._replace(cost_w=cost_w)

    def advance(self, active: Bools) -> bool:
        """False once arrivals have stopped and nobody is left."""
        following = next(self._arrivals, None)
        if following is None or (following.draining and not self._waiting):
            return False
        self._interval += 1
        self._open(following, active)
        return True

    def _open(self, newcomers: Newcomers, was_active: Bools) -> None:
        joining = newcomers.requests[: newcomers.room - len(self._waiting)]
        self._waiting = waiting = self._waiting + joining
        self._newcomers = newcomers
        self._turned_away = newcomers.arrived - len(joining)
        network = newcomers.network
        by_user = {
            "channels": self._channels(ahead=0),
            "requests": np.array([request.file for request in waiting], np.int64),
            "patience": np.array([request.due - self._interval for request in waiting], np.int64),
            "noise_w": np.array([request.noise_w for request in waiting], float),
            "path_gain": np.reshape([r.path_gain for r in waiting], (-1, network.stations)),
        }
        if network.user_xy is not None:
            by_user["user_xy"] = np.array([request.xy for request in waiting]).reshape(-1, 2)
        drawn = {name: frozen(array) for name, array in by_user.items()} | {
            "was_active": frozen(was_active.copy()),
            "time_of_day": newcomers.time_of_day,
            "arrivals": newcomers.mean,
            "room": newcomers.room,
            "wait_w": network.wait_w or 0.0,
        }
        self.instance: Instance = redrawn(Instance if waiting else EmptyQueue, network, drawn)

    def _channels(self, ahead: int) -> Complexes:
        """[user, station, antenna]."""
        at = self._interval + ahead
        rows = [request.channels[at - request.arrived] for request in self._waiting]
        return np.array(rows, complex).reshape(-1, *self._newcomers.network.channels.shape[1:])
