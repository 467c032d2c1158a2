"""What the intervals bring, whatever is decided. Each request comes with its whole future."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.instance import Instance

# The columns of `facts`. Patience is as on arrival, and the path gain has one for each station.
FILE, PATIENCE, NOISE_W, XY, PATH_GAIN = 0, 1, 2, slice(3, 5), 5


class Requests(NamedTuple):
    """A table with a row for each request. Once a state has it, it is never written to."""

    # [request, intervals waited, station, antenna]: as seen. Each is the truth of the one before.
    channels: Complexes
    facts: Reals  # [request, column]: one array, as rows are often taken and joined
    has_xy: bool

    @classmethod
    def of(
        cls,
        channels: Complexes,
        file: Ints,
        patience: Ints | int,
        noise_w: Reals,
        path_gain: Reals,
        xy: Reals | None,
    ) -> "Requests":
        facts = np.empty((len(file), PATH_GAIN + path_gain.shape[1]))
        facts[:, FILE], facts[:, PATIENCE], facts[:, NOISE_W] = file, patience, noise_w
        facts[:, XY] = 0.0 if xy is None else xy
        facts[:, PATH_GAIN:] = path_gain
        return cls(channels, facts, xy is not None)

    def rows(self, chosen: Any) -> "Requests":
        return Requests(self.channels[chosen], self.facts[chosen], self.has_xy)

    def followed_by(self, other: "Requests") -> "Requests":
        steps = max(self.channels.shape[1], other.channels.shape[1])
        channels = np.concatenate([self._lasting(steps), other._lasting(steps)])
        return Requests(channels, np.concatenate([self.facts, other.facts]), self.has_xy)

    def _lasting(self, steps: int) -> Complexes:
        """Padded, as a fork's traffic may be more or less patient than those who wait."""
        if not (missing := steps - self.channels.shape[1]):
            return self.channels
        return np.pad(self.channels, ((0, 0), (0, missing), (0, 0), (0, 0)))


class Moment(NamedTuple):
    """The start of one interval."""

    first: int  # the row of the first newcomer; the others follow, as far as there could be room
    arrived: int
    time_of_day: float
    mean: float  # of `arrived`, as far as a controller knows
    draining: bool = False  # arrivals have stopped
    beyond: bool = False  # the interval is only shown, after the last one


class Stretch(NamedTuple):
    """Intervals that were drawn together. Compiled code goes from one to the next by itself."""

    network: Instance  # for its stations, caches and charges; its users are not read
    requests: Requests
    moments: list[Moment]
    room: int  # the most that may be present
    truth: Instance | None = None  # of its one interval, if a subclass of `Instance` draws its own
