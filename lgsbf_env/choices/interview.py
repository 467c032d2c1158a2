"""The Python side: one interval's questions after another, in arrays with fixed room."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.choices import layout
from lgsbf_env.choices.features import FEATURES, LIMIT, SEEN, show
from lgsbf_env.choices.layout import NEXT, NO, NOBODY, PLANS, PRESENT, YES, Network, Plan, Records
from lgsbf_env.choices.opening import introduce
from lgsbf_env.choices.questions import accept, ask, begin
from lgsbf_env.choices.service import recall
from lgsbf_env.jit import entry_over, merged, slow_to_compile
from lgsbf_env.jit.routine import Row, new_row, packing
from lgsbf_env.network import packed
from lgsbf_env.network.decision import Decision

Seen = NDArray[np.float32]
_NO_ANSWER_YET = -1
_SOURCES = ("choices", *packed.SOURCES)


class _Room(NamedTuple):
    """An interval takes the first rows, or the first entries, that it needs."""

    stations: Annotated[Records, 1, layout.STATION]
    groups: Annotated[Records, 1, layout.GROUP]
    links: Annotated[Records, 2, layout.LINK]
    users: Annotated[Records, 1, layout.USER]
    common: Annotated[Records, 1, layout.COMMON]
    awake: Annotated[Bools, 2]
    holds: Annotated[Bools, 1]
    service: Annotated[Records, 1, layout.SERVICE]
    seen: Annotated[Seen, 1]
    named: Annotated[Records, 1, SEEN]  # the same memory


_pack, _room_in = packing(_Room)


class Interview:
    """Asks for decisions on networks of so many stations, and at most so many users."""

    def __init__(self, users: int, stations: int) -> None:
        self.room = users, stations
        self.estimate_w = 0.0  # the interval's cost: the answers so far, and a default for the rest
        self._last_answers = 0  # a bit for each that completes the decision
        self._counts = 0, 0  # of the interval's users and groups
        self._links = np.zeros((users, stations), layout.LINK)
        self._common = layout.lined_zeros(1, layout.COMMON)
        self._users = layout.lined_zeros(users, layout.USER)
        self._awake = np.zeros((PLANS, stations), bool)
        self._seen = np.zeros(len(FEATURES), np.float32)
        self._others = (
            np.zeros(stations, layout.STATION),
            np.zeros(users, layout.GROUP),
            np.zeros(PLANS * users * stations, bool),
            np.zeros(PLANS * users, layout.SERVICE),
        )
        self.__setstate__({})

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """A copy's row must point to its own arrays."""
        vars(self).update(fields)
        stations, groups, holds, service = self._others
        network = stations, groups, self._links, self._users, self._common
        cleared = stations, groups, self._links, self._common, service, self._users[:, None]
        self._memories = [records.view(np.uint8) for records in cleared]  # which fill far quicker
        self._row = new_row()
        room: Any = *network, self._awake, holds, service, self._seen, self._seen.view(SEEN)
        _fill(self._row, room)

    def begin(self, network: Row, users: int, groups: int) -> Seen:
        """The first question about a packed network, which has so many users and groups."""
        self._counts = users, groups
        for memory in (*self._memories[:-1], self._memories[-1][:users]):
            memory.fill(0)
        _introduce(self._row, network)
        return self.answer(_NO_ANSWER_YET)

    def answer(self, answer: int) -> Seen:
        """The next question. The last answer goes to `write_decision` instead."""
        self.estimate_w, self._last_answers = _advance(self._row, *self._counts, answer)
        return self._seen.copy()

    def ends_with(self, answer: int) -> bool:
        return bool(self._last_answers >> answer & 1)

    @property
    def question(self) -> tuple[int, int | None]:
        """Its station, and its group if it offers a link."""
        group = self._common["group"].item()
        return self._common["station"].item(), None if group == NOBODY else group

    @property
    def later_w(self) -> Reals:
        """[user]: the guess at what it will cost later, if it is not served now."""
        return self._users["later_w"][: self._counts[0]]

    def write_decision(self, last_answer: int, active: Bools, backhaul: Bools) -> None:
        station, group = self.question
        groups = self._counts[1]
        active[:] = self._awake[last_answer]
        backhaul[:, :groups] = self._links["taken"][:groups].T
        if group is not None:
            backhaul[station, group] = last_answer == YES

    def answer_towards(self, goal: Decision) -> int:
        """If earlier answers have ruled out some of the goal's links, others take their place."""
        station, group = self.question
        if group is None:
            return NO if goal.active[station] else YES
        links = self._links[group]
        wanted = goal.backhaul[:, group] & goal.active & ~links["cached"]
        to_come = np.count_nonzero(wanted & self._awake[PRESENT] & ~links["asked"])
        missing = np.count_nonzero(wanted) - np.count_nonzero(links["taken"])
        if wanted[station] or missing > to_come:
            return YES
        return NEXT if to_come else NO


@entry_over(*_SOURCES)
def _fill(row: Row, room: _Room) -> None:
    _pack(row, 0, room)


@merged
def _network_in(room: _Room, users: int, groups: int) -> Network:
    return Network(
        room.stations, room.groups[:groups], room.links[:groups], room.users[:users], room.common[0]
    )


@entry_over(*_SOURCES)
def _introduce(row: Row, network_row: Row) -> None:
    given = packed.network_in(network_row)
    groups = packed.groups_of(given.site, given.users.requests)
    introduce(given, groups, _network_in(_room_in(row), len(groups.group), len(groups.sinr)))


@slow_to_compile("the questions of Choices-v0")
@entry_over(*_SOURCES)
def _advance(row: Row, users: int, groups: int, answer: int) -> tuple[float, int]:
    """Returns the estimate, and a bit for each answer that would be the last."""
    room = _room_in(row)
    network = _network_in(room, users, groups)
    stations = len(room.stations)
    holds = room.holds[: PLANS * groups * stations].reshape(PLANS, groups, stations)
    plans = Plan(room.awake, holds, room.service[: PLANS * users].reshape(PLANS, users))
    if answer == _NO_ANSWER_YET:
        begin(network, plans)
    else:
        recall(network)
        accept(network, plans, answer)
    ask(network, plans)
    room.seen.fill(0.0)
    show(network, plans, room.named[0])
    for index in range(len(room.seen)):
        room.seen[index] = min(max(room.seen[index], -LIMIT), LIMIT)
    is_last = network.common.is_last
    last_answers = is_last[NO] | is_last[YES] << YES | is_last[NEXT] << NEXT
    return network.common.estimate_w[PRESENT], last_answers
