"""All that outlasts an interval, as one value. Nothing in it is ever written to."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry
from lgsbf_env.network.fading import futures
from lgsbf_env.network.instance import NOBODY_WAITS, changed
from lgsbf_env.network.stream import stream_of
from lgsbf_env.simulation.requests import Newcomers, Requests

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

    newcomers: Newcomers
    network: Instance  # for its stations, caches and charges; its users are not read
    requests: Requests
    offset: int  # by which the newcomers' table has moved down, to make room for older rows
    line: Ints  # [user, 2]: those present, the oldest first
    turned_away: int  # newcomers for whom there was no room
    was_active: Bools
    depths: Ints | None = None  # [2, station]: depth and notice, if stations have them

    @property
    def waited(self) -> Ints:
        """[user]: for how many intervals."""
        return self.line[:, WAITED]

    def instance(self, true: bool = False) -> Instance:
        """As it is seen, or on its true channels."""
        if true and self.newcomers.truth is not None:
            own, was_active = self.newcomers.truth, frozen(self.was_active.copy())
            return changed(type(own), own, {"was_active": was_active, "cache": self.network.cache})
        network, table = self.network, self.requests
        rows, waited = self.line.T
        arrays = {
            "channels": table.channels[rows, waited + true],
            "path_gain": table.path_gain[rows],
            "noise_w": table.noise_w[rows],
            "requests": table.file[rows],
            "was_active": self.was_active.copy(),
        }
        fields: dict[str, Any] = {"time_of_day": self.newcomers.time_of_day}
        if table.xy is not None:
            arrays["user_xy"] = table.xy[rows]
        if network.patience is not None:
            arrays["patience"] = table.patience[rows] - waited
            fields["arrivals"] = self.newcomers.mean
        if self.depths is not None:
            arrays["depth"], arrays["notice"] = self.depths.copy()
        if true:
            fields["csi_correlation"] = 1.0
        fields |= {name: frozen(array) for name, array in arrays.items()}
        return changed(type(network) if len(rows) else EmptyQueue, network, fields)

    def with_cache(self, cache: Bools, before: "State") -> "State":
        """With the caches that the interval `before` has left."""
        if cache is before.network.cache and self.network is before.newcomers.network:
            return self._replace(network=before.network)
        return self._replace(network=changed(type(self.network), self.network, {"cache": cache}))

    def forked(self, seed: int, aged: bool) -> "State":
        """The same present, in which the channels go on to age in another way."""
        rows, waited = self.line.T
        table = self.requests.rows(rows)
        correlation = self.network.csi_correlation if aged else 1.0
        steps = table.channels.shape[1]
        seen = table.channels[np.arange(len(rows)), waited]
        aging = futures(seen, table.path_gain, correlation, steps - 1, stream_of(seed))
        since_now = np.maximum(np.arange(steps) - waited[:, None], 0)
        channels = aging[since_now, np.arange(len(rows))[:, None]]
        table = table._replace(channels=frozen(np.ascontiguousarray(channels)))
        line = np.column_stack([np.arange(len(rows)), waited])
        newcomers = self.newcomers._replace(requests=table, truth=None)
        return self._replace(newcomers=newcomers, requests=table, offset=0, line=line)


def joined(
    before: State | None,
    staying: Ints,
    newcomers: Newcomers,
    was_active: Bools,
    depths: Ints | None,
) -> State:
    """The state once the newcomers have joined those who stay, as far as there is room."""
    if before is not None and newcomers.requests is before.newcomers.requests:
        table, offset = before.requests, before.offset
    elif before is not None and len(staying):
        table = before.requests.rows(staying[:, ROW_OF]).followed_by(newcomers.requests)
        offset = len(staying)
        staying[:, ROW_OF] = np.arange(offset)
    else:
        table, offset = newcomers.requests, 0
    joining = min(newcomers.arrived, newcomers.room - len(staying))
    line = np.empty((len(staying) + joining, 2), np.int64)
    _line_up(staying, newcomers.first + offset, line)
    turned_away = newcomers.arrived - joining
    return State(newcomers, newcomers.network, table, offset, line, turned_away, was_active, depths)


@entry
def _line_up(staying: Ints, first: int, line: Ints) -> None:
    for k in range(len(line)):
        is_new = k >= len(staying)
        line[k, ROW_OF] = first + k - len(staying) if is_new else staying[k, ROW_OF]
        line[k, WAITED] = 0 if is_new else staying[k, WAITED]
