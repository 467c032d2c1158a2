"""A decision and what it came to, in one block of memory, so that a copy is quick."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.admission import outcome_of
from lgsbf_env.beamforming.compiled_admission import Answer
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, unchecked_decision
from lgsbf_env.simulation.books import NUMBERS, Books
from lgsbf_env.simulation.sinking import Moved
from lgsbf_env.simulation.state import State


@cache
def layout_of(room: int, stations: int, antennas: int) -> np.dtype[Any]:
    arrays = Answer.with_room(room, stations, antennas, room)._asdict() | {
        "books": np.zeros(1, NUMBERS),
        "dropped": np.zeros(room, bool),
        "active": np.zeros(stations, bool),
        "backhaul": np.zeros((stations, room), bool),
    }
    return np.dtype([(name, each.dtype, each.shape) for name, each in arrays.items()], align=True)


class Sheet(NamedTuple):
    """Views of a block."""

    active: Bools
    backhaul: Bools
    answer: Answer
    books: NDArray[Any]  # one record of `NUMBERS`
    dropped: Bools

    @classmethod
    def on(cls, block: NDArray[Any]) -> "Sheet":
        answer = Answer(*(block[name] for name in Answer._fields))
        return cls(block["active"], block["backhaul"], answer, block["books"], block["dropped"])

    def outcome(self, truth: Instance, moved: Moved | None) -> Outcome:
        """Before any charges for waiting or for sleep."""
        return outcome_of(truth, self.decision(truth.groups, moved), self.answer)

    def decision(self, groups: int, moved: Moved | None) -> Decision:
        wanted = None if moved is None else moved.wanted
        return unchecked_decision(self.active, self.backhaul[:, :groups], wanted)


class Settled:
    """An interval that is over. Few steps are asked for their `outcome`, so it is made if read."""

    def __init__(
        self, state: State, block: NDArray[Any], moved: Moved | None, outcome: Outcome | None
    ) -> None:
        self.state = state  # in which it began
        self._bytes, self._layout, self._moved = block.tobytes(), block.dtype, moved
        if outcome is not None:
            self.outcome = outcome

    def _block(self) -> NDArray[Any]:
        return np.ndarray((), self._layout, self._bytes)

    @cached_property
    def books(self) -> Books:
        block = self._block()
        dropped = block["dropped"][: self.state.stretch.room].copy()
        depth = [] if self._moved is None else [self._moved.during]
        return Books.of(block["books"], dropped, *depth)

    @cached_property
    def outcome(self) -> Outcome:
        outcome = Sheet.on(self._block()).outcome(self.state.instance(true=True), self._moved)
        power: Any = self.books.power if self._moved is None else self.books.whole_power
        return outcome._replace(power=power, cost_w=self.books.cost_w)
