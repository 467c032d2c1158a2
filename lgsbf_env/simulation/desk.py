"""Arrays with fixed room, on which compiled code settles an interval and begins the next.

They are only scratch: all that lasts is in a `State`. One environment and a batch use them alike.
"""

from functools import cached_property
from itertools import chain
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.compiled_admission import Answer, admission_job
from lgsbf_env.beamforming.effort import EXACT
from lgsbf_env.jit import entry_over, inlined, step
from lgsbf_env.jit.routine import Routine, Row, new_row, packing
from lgsbf_env.jit.threads import InTurn, Job
from lgsbf_env.network import packed
from lgsbf_env.network.derived import count_groups
from lgsbf_env.network.packed import Site, Users, pack_network, site_of
from lgsbf_env.network.power import compiled_with_charges_w, sleep_w
from lgsbf_env.observation import Seat
from lgsbf_env.simulation.books import NUMBERS
from lgsbf_env.simulation.requests import FILE, NOISE_W, PATH_GAIN, PATIENCE
from lgsbf_env.simulation.sheet import Sheet, layout_of
from lgsbf_env.simulation.state import (
    GROUPS,
    PLACE,
    ROW_OF,
    TURNED_AWAY,
    USERS,
    WAITED,
    WAS_ACTIVE,
    State,
)

_SOURCES = (
    *packed.SOURCES,
    "beamforming.compiled_admission",
    "network.power",
    "simulation.books",
    "simulation.requests",
    "simulation.state",
)
_FIRST, _ARRIVED, _TIME_OF_DAY, _MEAN, _DRAINING = range(5)  # the fields of a `Moment`


class _Scratch(NamedTuple):
    table_row: Row
    words: Annotated[Ints, 1]
    line: Annotated[Ints, 2]  # the last of those
    was_active: Annotated[Bools, 1]
    users: Users
    truth: Annotated[Complexes, 3]
    seen_row: Row
    true_row: Row
    active: Annotated[Bools, 1]
    answer: Answer
    books: Annotated[NDArray[Any], 1, NUMBERS]  # one record
    dropped: Annotated[Bools, 1]


class _Table(NamedTuple):
    """A stretch, as a state has it."""

    site: Site
    can_wait: bool
    room: int
    offset: int
    sleep_w: float
    redraws: int
    moments: Annotated[Reals, 2]
    channels: Annotated[Complexes, 4]
    facts: Annotated[Reals, 2]


_pack_scratch, _scratch_in = packing(_Scratch)
_pack_table, _table_in = packing(_Table)


class Desk:
    """`seen` is the packed network of `state`, which is None while an interval is being settled.

    A decision goes into `active`, `backhaul` and `wanted`. It is settled into `answer`, `books`
    and `dropped`.
    """

    def __init__(self, room: int, stations: int, antennas: int) -> None:
        self.shape = room, stations, antennas
        self.block = np.zeros((), layout_of(*self.shape))
        self.sheet = Sheet.on(self.block)
        self.active, self.backhaul, self.answer, self.books, self.dropped = self.sheet
        self.wanted = np.zeros(stations, np.int64)  # depths of sleep
        self.books_bytes = self.books.view(np.uint8)
        self.state: State | None = None
        self.seen, self._true, self._table = (new_row() for _ in range(3))
        self._words = np.zeros(WAS_ACTIVE + stations + 2 * room, np.int64)
        self._line = self._words[WAS_ACTIVE + stations :].reshape(room, 2)
        channels, truth = np.empty((2, *self.shape), complex)
        users = channels, np.empty((room, stations)), np.empty(room), *np.empty((2, room), np.int64)
        present = self._words, self._line, np.zeros(stations, bool), users, truth
        decided = self.active, tuple(self.answer), self.books, self.dropped
        self._turn = Job(_TURN, (self._table, *present, self.seen, self._true, *decided))
        self._seat: Seat | None = None  # on which the desk was last shown
        self._is_shown = False
        self._shows: dict[Seat, Job] = {}
        self._steps: dict[Seat | None, Job] = {}

    def holds(self, state: State) -> bool:
        sizes = state.network.channels.shape[1:]
        return state.stretch.room <= self.shape[0] and sizes == self.shape[1:]

    def lay_out(self, state: State, can_wait: bool, joining: bool = False) -> State:
        """Returns it as the desk's state, once any newcomers who are still `joining` are in."""
        self.state, self._is_shown = None, False
        stretch, network = state.stretch, state.network
        rules = site_of(network), can_wait, stretch.room, state.offset
        moments = np.fromiter(chain(*stretch.moments), float).reshape(len(stretch.moments), -1)
        table: Any = *rules, sleep_w(network), network.redraws, moments, *state.requests[:2]
        self._kept_alive = table
        _fill_table(self._table, table)
        words = state.words[: len(self._words)]  # a larger desk may have left room beyond the line
        self._words[: len(words)] = words
        _begin(self._turn.row, joining)
        return self.reached(state, state.depths)

    def show(self, seat: Seat) -> None:
        """From now on, settling an interval shows the next one there too."""
        if seat is not self._seat or not self._is_shown:
            if seat not in self._shows:
                self._shows[seat] = seat.job(self.seen)
            self._shows[seat].renewed().run()
            self._seat, self._is_shown = seat, True

    @cached_property
    def _admission(self) -> Job:
        return admission_job(self._true, self.active, self.backhaul, self.answer, EXACT)

    def settling(self) -> Job:
        """The admission, and then all that `hand_on` does."""
        if (job := self._steps.get(seat := self._seat)) is None:
            showing = [] if seat is None else [self._shows[seat]]
            job = self._steps[seat] = InTurn(self._admission, self._turn, *showing)
        self.state, self._is_shown = None, True
        return job.renewed()

    def hand_on(self, active: Bools, admitted: Bools) -> None:
        """Keep the books and whoever may wait, and begin the stretch's next interval, if any."""
        self.state, self._is_shown = None, False
        self.active[:] = active
        self.answer.admitted[: len(admitted)] = admitted
        self._turn.renewed().run()

    def staying(self) -> Ints:
        """Their line, after the last interval of a stretch."""
        return self._line[: self._words[USERS]].copy()

    def reached(self, earlier: State, depths: Ints | None) -> State:
        """The state that the desk is in, given an earlier one of the stretch."""
        stretch, network, requests, offset, _, _ = earlier
        self.state = State(stretch, network, requests, offset, self._words.copy(), depths)
        return self.state


@entry_over(*_SOURCES)
def _fill_scratch(row: Row, address: int, scratch: _Scratch) -> int:
    return _pack_scratch(row, address, scratch)


@entry_over(*_SOURCES)
def _fill_table(row: Row, table: _Table) -> None:
    _pack_table(row, 0, table)


@inlined
def _copy(source: Any, target: Any) -> None:
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@step
def _join(scratch: _Scratch, table: _Table, moment: Reals) -> None:
    """The newcomers go to the end of the line, as far as there is room."""
    arrived, staying = int(moment[_ARRIVED]), scratch.words[USERS]
    joining = min(arrived, table.room - staying)
    for n in range(joining):
        scratch.line[staying + n, ROW_OF] = table.offset + int(moment[_FIRST]) + n
        scratch.line[staying + n, WAITED] = 0
    scratch.words[USERS] += joining
    scratch.words[TURNED_AWAY] = arrived - joining


@entry_over(*_SOURCES)
def _begin(scratch_row: Row, joining: bool) -> None:
    """Pack the network of the interval that the words describe."""
    scratch = _scratch_in(scratch_row)
    table, words = _table_in(scratch.table_row), scratch.words
    moment = table.moments[words[PLACE]]
    _copy(words[WAS_ACTIVE : WAS_ACTIVE + len(scratch.was_active)], scratch.was_active)
    if joining:
        _join(scratch, table, moment)
    channels, path_gain, noise_w, file, patience = scratch.users
    count = words[USERS]
    for k in range(count):
        row, waited = scratch.line[k, ROW_OF], scratch.line[k, WAITED]
        later = min(waited + 1, table.channels.shape[1] - 1)  # unless it is only shown
        _copy(table.channels[row, waited], channels[k])
        _copy(table.channels[row, later], scratch.truth[k])
        _copy(table.facts[row, PATH_GAIN:], path_gain[k])
        noise_w[k] = table.facts[row, NOISE_W]
        file[k] = int(table.facts[row, FILE])
        patience[k] = int(table.facts[row, PATIENCE]) - waited
    for network_row, radio in ((scratch.seen_row, channels), (scratch.true_row, scratch.truth)):
        users = radio[:count], path_gain[:count], noise_w[:count], file[:count], patience[:count]
        network = table.site, users, scratch.was_active, moment[_TIME_OF_DAY], moment[_MEAN]
        pack_network(network_row, 0, network)
    words[GROUPS] = count_groups(file[:count])


@inlined
def _keep_the_waiting(scratch: _Scratch, can_wait: bool, books: Any) -> None:
    line, words = scratch.line, scratch.words
    books.users, books.dropped_users = words[USERS], words[TURNED_AWAY]
    books.served_users = books.waiting = 0
    scratch.dropped.fill(False)
    for k in range(books.users):
        if scratch.answer.admitted[k]:
            books.served_users += 1
        elif can_wait and scratch.users.patience[k]:
            line[books.waiting, ROW_OF] = line[k, ROW_OF]
            line[books.waiting, WAITED] = line[k, WAITED] + 1
            books.waiting += 1
        else:
            scratch.dropped[k] = True
            books.dropped_users += 1
    books.outage = books.dropped_users > 0
    words[USERS] = books.waiting


@inlined
def _charge(tally: Any, table: _Table, books: Any) -> None:
    books.transmit_w, books.backhaul_w = tally.transmit_w, tally.backhaul_w
    books.static_w, books.sleep_w, books.wake_w = tally.static_w, table.sleep_w, 0.0
    books.power_w = tally.transmit_w + tally.backhaul_w + tally.static_w
    charges = table.site.wait_w, books.waiting, table.site.drop_w, books.dropped_users
    books.cost_w = compiled_with_charges_w(books.power_w, *charges)


@entry_over(*_SOURCES)
def _hand_on(scratch_row: Row) -> None:
    scratch = _scratch_in(scratch_row)
    table, words, books = _table_in(scratch.table_row), scratch.words, scratch.books[0]
    moment = table.moments[words[PLACE]]
    books.arrived, books.draining = int(moment[_ARRIVED]), moment[_DRAINING] > 0
    books.redraws, books.active_stations, books.switches = table.redraws, 0, 0
    for j, is_active in enumerate(scratch.active):
        books.active_stations += is_active
        books.switches += is_active != scratch.was_active[j]
        words[WAS_ACTIVE + j] = is_active
    _keep_the_waiting(scratch, table.can_wait, books)
    _charge(scratch.answer.tally[0], table, books)
    has_next = words[PLACE] + 1 < len(table.moments)
    if has_next:
        words[PLACE] += 1
        _begin(scratch_row, has_next)


_TURN = Routine(_hand_on, _fill_scratch)
