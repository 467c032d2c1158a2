"""What an interval brings, whatever is decided. Each request comes with its whole future."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance


class Requests(NamedTuple):
    """A table with a row for each request. It never changes."""

    # [request, intervals waited, station, antenna]: as seen. Each is the truth of the one before.
    channels: Complexes
    path_gain: Reals
    noise_w: Reals
    file: Ints
    patience: Ints  # on arrival
    xy: Reals | None

    @classmethod
    def of(cls, instance: Instance, patience: Ints, futures: Complexes) -> "Requests":
        """An instance's users. `futures` is [intervals waited, user, station, antenna]."""
        channels = frozen(futures.swapaxes(0, 1).copy())
        radio = channels, instance.path_gain, instance.noise_w
        return cls(*radio, instance.requests, frozen(patience), instance.user_xy)

    def rows(self, chosen: Any) -> "Requests":
        return Requests._make(None if column is None else frozen(column[chosen]) for column in self)

    def followed_by(self, other: "Requests") -> "Requests":
        steps = max(self.channels.shape[1], other.channels.shape[1])
        pairs: Any = zip(self._lasting(steps), other._lasting(steps), strict=True)
        return Requests._make(None if p[0] is None else frozen(np.concatenate(p)) for p in pairs)

    def _lasting(self, steps: int) -> "Requests":
        """Padded, as a fork's traffic may be more or less patient than those who wait."""
        if not (missing := steps - self.channels.shape[1]):
            return self
        padding = (0, 0), (0, missing), (0, 0), (0, 0)
        return self._replace(channels=frozen(np.pad(self.channels, padding)))


class Newcomers(NamedTuple):
    network: Instance  # for its stations, caches and charges; its users are not read
    requests: Requests
    first: int  # the row of the first newcomer; the others follow, as far as there could be room
    arrived: int
    room: int  # the most that may be present
    time_of_day: float
    mean: float  # of `arrived`, as far as a controller knows
    draining: bool = False  # arrivals have stopped
    beyond: bool = False  # the interval is only shown, after the last one
    truth: Instance | None = None  # where a subclass of `Instance` has drawn its own
