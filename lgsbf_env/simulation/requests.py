"""What the intervals bring, whatever is decided. Each request comes with its whole future."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.instance import Instance
from lgsbf_env.jit import record

# The columns of `facts`. Patience is as on arrival, and the path gain has one for each station.
FILE, PATIENCE, NOISE_W, X_M, Y_M, PATH_GAIN = range(6)
LONGEST_CHUNK = 64  # intervals


class RequestTable(NamedTuple):
    """A row for each request, in order of arrival."""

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
    ) -> "RequestTable":
        facts = np.empty((len(file), PATH_GAIN + path_gain.shape[1]))
        facts[:, FILE], facts[:, PATIENCE], facts[:, NOISE_W] = file, patience, noise_w
        facts[:, X_M : Y_M + 1] = 0.0 if xy is None else xy
        facts[:, PATH_GAIN:] = path_gain
        return cls(channels, facts, xy is not None)

    def rows(self, chosen: Any) -> "RequestTable":
        return RequestTable(self.channels[chosen], self.facts[chosen], self.has_xy)

    def followed_by(self, other: "RequestTable") -> "RequestTable":
        if not len(self.facts):  # a fork's requests may be more or less patient than before
            return other
        channels = np.concatenate([self.channels, other.channels])
        return RequestTable(channels, np.concatenate([self.facts, other.facts]), self.has_xy)


class IntervalArrivals(NamedTuple):
    """The start of one interval."""

    arrived: int  # as many as the queue could hold have a row in the table
    time_of_day: float
    expected: float  # the mean of `arrived`, as far as a controller knows
    draining: bool = False  # arrivals have stopped
    only_shown: bool = False  # it comes after the last one, and is not played
    overtime: bool = False  # it is played only while somebody waits, and its time does not count


ARRIVALS = record(*IntervalArrivals.__annotations__.items())


class TrafficChunk(NamedTuple):
    """Intervals that Python has drawn together. Compiled code goes from one to the next."""

    network: Instance  # for its stations, caches and charges; its users are not read
    requests: RequestTable
    arrivals: list[IntervalArrivals]
    capacity: int  # the most users that may be present
    truth: Instance | None = None  # of its one interval, if a subclass of `Instance` draws its own
