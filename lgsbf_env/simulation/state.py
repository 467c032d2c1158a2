"""All that outlasts an interval, as one value. Nothing in it is ever written to."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.fading import futures
from lgsbf_env.network.instance import NOBODY_WAITS, changed
from lgsbf_env.network.stream import stream_of
from lgsbf_env.simulation.requests import (
    FILE,
    NOISE_W,
    PATH_GAIN,
    PATIENCE,
    XY,
    Moment,
    Requests,
    Stretch,
)

# A state's first words: its place among the stretch's moments, and three counts. `TURNED_AWAY` are
# newcomers for whom there was no room. Then comes a word for each station, and then the line.
PLACE, USERS, GROUPS, TURNED_AWAY, WAS_ACTIVE = range(5)
ROW_OF, WAITED = range(2)  # the columns of a line


class EmptyQueue(Instance):
    """An interval in which nobody waits: the stations alone."""

    def _refuse(self, **_: Any) -> Any:
        raise InputError(NOBODY_WAITS)

    replace = _refuse
    unit_noise_channels: Any = property(_refuse)

    def __reduce__(self) -> tuple[Any, ...]:
        """Not through the constructor, which insists on a user."""
        return object.__new__, (EmptyQueue,), vars(self)


class State(NamedTuple):
    """The world at the start of an interval, once its newcomers are in."""

    stretch: Stretch
    network: Instance  # for its stations, caches and charges; its users are not read
    requests: Requests
    offset: int  # by which the stretch's table has moved down, to make room for older rows
    words: Ints  # all that a step changes, as compiled code has it; the properties read them
    depths: Ints | None = None  # [2, station]: depth and notice, if stations have them

    @property
    def moment(self) -> Moment:
        return self.stretch.moments[self.words.item(PLACE)]

    @property
    def unplayed(self) -> int:
        """How many more moments the stretch has."""
        return len(self.stretch.moments) - self.words.item(PLACE) - 1

    @property
    def users(self) -> int:
        return self.words.item(USERS)

    @property
    def was_active(self) -> Bools:
        return self.words[WAS_ACTIVE : WAS_ACTIVE + self.network.stations].astype(bool)

    @property
    def line(self) -> Ints:
        """[user, 2]: those present, the oldest first."""
        return self.words[WAS_ACTIVE + self.network.stations :].reshape(-1, 2)[: self.users]

    @property
    def waited(self) -> Ints:
        """[user]: for how many intervals."""
        return self.line[:, WAITED]

    @property
    def files(self) -> Ints:
        """[user]: what each requests."""
        return self.requests.facts[self.line[:, ROW_OF], FILE].astype(np.int64)

    def instance(self, true: bool = False) -> Instance:
        """As it is seen, or on its true channels."""
        if true and self.stretch.truth is not None:
            own, was_active = self.stretch.truth, frozen(self.was_active)
            return changed(type(own), own, {"was_active": was_active, "cache": self.network.cache})
        network, table = self.network, self.requests
        rows, waited = self.line.T
        facts = table.facts[rows]
        arrays = {
            "channels": table.channels[rows, waited + true],
            "path_gain": facts[:, PATH_GAIN:].copy(),
            "noise_w": facts[:, NOISE_W].copy(),
            "requests": self.files,
            "was_active": self.was_active,
        }
        fields: dict[str, Any] = {"time_of_day": self.moment.time_of_day}
        if table.has_xy:
            arrays["user_xy"] = facts[:, XY].copy()
        if network.patience is not None:
            arrays["patience"] = facts[:, PATIENCE].astype(np.int64) - waited
            fields["arrivals"] = self.moment.mean
        if self.depths is not None:
            arrays["depth"], arrays["notice"] = self.depths.copy()
        if true:
            fields["csi_correlation"] = 1.0
        fields |= {name: frozen(array) for name, array in arrays.items()}
        return changed(type(network) if len(rows) else EmptyQueue, network, fields)

    def with_cache(self, cache: Bools) -> "State":
        if cache is self.network.cache:
            return self
        return self._replace(network=changed(type(self.network), self.network, {"cache": cache}))

    def forked(self, seed: int, aged: bool) -> "State":
        """The same present, in which the channels go on to age in another way.

        It ends its stretch, whose later moments are the future.
        """
        rows, waited = self.line.T
        table = self.requests.rows(rows)
        correlation = self.network.csi_correlation if aged else 1.0
        steps = table.channels.shape[1]
        seen = table.channels[np.arange(len(rows)), waited]
        path_gain = table.facts[:, PATH_GAIN:].copy()
        aging = futures(seen, path_gain, correlation, steps - 1, stream_of(seed))
        since_now = np.maximum(np.arange(steps) - waited[:, None], 0)
        channels = aging[np.arange(len(rows))[:, None], since_now]
        table = table._replace(channels=np.ascontiguousarray(channels))
        words = _words_of(np.column_stack([np.arange(len(rows)), waited]), self.was_active)
        words[TURNED_AWAY] = self.words[TURNED_AWAY]
        stretch = self.stretch._replace(requests=table, moments=[self.moment], truth=None)
        return State(stretch, self.network, table, 0, words, self.depths)


def _words_of(line: Ints, was_active: Bools) -> Ints:
    """At the first place. The desk counts the groups."""
    return np.concatenate([(0, len(line), 0, 0), was_active, line.ravel()])


def opening(
    stretch: Stretch, before: State | None, staying: Ints, was_active: Bools, depths: Ints | None
) -> State:
    """A stretch's first state, but that its newcomers have yet to join those who stay."""
    if before is not None and stretch.requests is before.stretch.requests:
        table, offset = before.requests, before.offset
    elif before is not None and len(staying):
        table = before.requests.rows(staying[:, ROW_OF]).followed_by(stretch.requests)
        offset = len(staying)
        staying[:, ROW_OF] = np.arange(offset)
    else:
        table, offset = stretch.requests, 0
    return State(stretch, stretch.network, table, offset, _words_of(staying, was_active), depths)
