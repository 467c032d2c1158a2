"""Arrays with fixed room, on which compiled code settles an interval and hands the queue on.

They are only scratch: all that lasts is in a `State`. One environment and a batch use them alike.
"""

from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.compiled_admission import Answer, admission_job
from lgsbf_env.beamforming.effort import EXACT
from lgsbf_env.jit import entry, entry_over, inlined
from lgsbf_env.jit.routine import Row, new_row, packing
from lgsbf_env.jit.threads import Job
from lgsbf_env.network import packed
from lgsbf_env.network.derived import count_groups
from lgsbf_env.network.packed import Site, Users, pack_network, site_of
from lgsbf_env.simulation.state import ROW_OF, WAITED, State


class _Scratch(NamedTuple):
    users: Users
    truth: Annotated[Complexes, 3]
    seen_row: Row
    true_row: Row
    active: Annotated[Bools, 1]
    admitted: Annotated[Bools, 1]


class _Table(NamedTuple):
    site: Site
    channels: Annotated[Complexes, 4]
    path_gain: Annotated[Reals, 2]
    noise_w: Annotated[Reals, 1]
    file: Annotated[Ints, 1]
    patience: Annotated[Ints, 1]


_pack_scratch, _scratch_in = packing(_Scratch)
_pack_table, _table_in = packing(_Table)


class Desk:
    """`seen` is the packed network that was laid out last. A decision goes into `active`,
    `backhaul` and `wanted`, and `admission` settles it into `answer`.
    """

    def __init__(self, room: int, stations: int, antennas: int) -> None:
        self.shape = room, stations, antennas
        self.active = np.zeros(stations, bool)
        self.backhaul = np.zeros((stations, room), bool)
        self.wanted = np.zeros(stations, np.int64)  # depths of sleep
        self.answer = Answer.with_room(room, stations, antennas, room)
        self.seen, self._true, self._scratch, self._table = (new_row() for _ in range(4))
        channels, truth = np.empty((2, *self.shape), complex)
        users = channels, np.empty((room, stations)), np.empty(room), *np.empty((2, room), np.int64)
        decided = self.active, self.answer.admitted
        arrays: Any = users, truth, self.seen, self._true, *decided
        _fill_scratch(self._scratch, arrays)
        self._kept_alive = arrays
        self._state: Any = None

    def holds(self, state: State) -> bool:
        sizes = state.network.channels.shape[1:]
        return state.newcomers.room <= self.shape[0] and sizes == self.shape[1:]

    @cached_property
    def admission(self) -> Job:
        return admission_job(self._true, self.active, self.backhaul, self.answer, EXACT)

    def lay_out(self, state: State) -> int:
        """Make this the network in `seen`. Returns its number of groups."""
        before, self._state = self._state, state
        if not (before and before.requests is state.requests and before.network is state.network):
            table: Any = site_of(state.network), *state.requests[:-1]
            _fill_table(self._table, table)
        moment = state.was_active, state.newcomers.time_of_day, state.newcomers.mean
        return _lay_out(self._scratch, self._table, state.line, *moment)

    def hand_on(self, can_wait: bool, following: Ints, expired: Bools) -> tuple[int, ...]:
        """Write the line of those who stay, and mark those who were passed over for the last time.

        Returns how many were served, how many stay, and how many stations were on and switched.
        """
        state = self._state
        return _hand_on(self._scratch, state.line, state.was_active, can_wait, following, expired)


@entry
def _fill_scratch(row: Row, scratch: _Scratch) -> None:
    _pack_scratch(row, 0, scratch)


@entry_over(*packed.SOURCES)
def _fill_table(row: Row, table: _Table) -> None:
    _pack_table(row, 0, table)


@inlined
def _copy(source: Any, target: Any) -> None:
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@entry_over(*packed.SOURCES)
def _lay_out(
    scratch_row: Row, table_row: Row, line: Ints, was_active: Bools, time_of_day: float, mean: float
) -> int:
    scratch, table = _scratch_in(scratch_row), _table_in(table_row)
    channels, path_gain, noise_w, file, patience = scratch.users
    count = len(line)
    for k in range(count):
        row, waited = line[k, ROW_OF], line[k, WAITED]
        later = min(waited + 1, table.channels.shape[1] - 1)  # unless it is only shown
        _copy(table.channels[row, waited], channels[k])
        _copy(table.channels[row, later], scratch.truth[k])
        _copy(table.path_gain[row], path_gain[k])
        noise_w[k] = table.noise_w[row]
        file[k] = table.file[row]
        patience[k] = table.patience[row] - waited
    for network_row, radio in ((scratch.seen_row, channels), (scratch.true_row, scratch.truth)):
        users = radio[:count], path_gain[:count], noise_w[:count], file[:count], patience[:count]
        pack_network(network_row, 0, (table.site, users, was_active, time_of_day, mean))
    return count_groups(file[:count])


@entry_over(*packed.SOURCES)
def _hand_on(
    scratch_row: Row, line: Ints, was_active: Bools, can_wait: bool, following: Ints, expired: Bools
) -> tuple[int, int, int, int]:
    scratch = _scratch_in(scratch_row)
    served = staying = awake = switches = 0
    for k in range(len(line)):
        if scratch.admitted[k]:
            served += 1
        elif can_wait and scratch.users.patience[k]:
            following[staying, ROW_OF] = line[k, ROW_OF]
            following[staying, WAITED] = line[k, WAITED] + 1
            staying += 1
        else:
            expired[k] = True
    for j in range(len(was_active)):
        awake += scratch.active[j]
        switches += scratch.active[j] != was_active[j]
    return served, staying, awake, switches
