"""A batch's actions, observations and `info` as whole arrays, with a page for each member.

Taking them apart for the members, and stacking them again, would cost more than a queue's solves.
"""

import math
from typing import Any

import numpy as np

from lgsbf_env.envs.base import Info
from lgsbf_env.observation import Observation, Screen, Sizes
from lgsbf_env.simulation.books import NUMBERS, Books
from lgsbf_env.simulator import Settlement, Simulator


class Ledger:
    def __init__(self, sizes: Sizes, settlement: Settlement, count: int) -> None:
        self._arguments = sizes, settlement, count
        self.names = settlement.info
        self.screen = Screen(sizes, settlement.observe, count)
        self.active = np.zeros((count, sizes.stations), bool)
        self.backhaul = np.zeros((count, sizes.stations, sizes.groups), bool)
        self.books = np.zeros(count, NUMBERS)
        self.dropped = np.zeros((count, sizes.users), bool)
        self.pages = [Page(self, index) for index in range(count)]

    def longest_first(self) -> list[int]:
        """The order in which to begin the members' steps, so that threads end together."""
        work = [page.work for page in self.pages]
        return sorted(range(len(work)), key=work.__getitem__, reverse=True)

    def columns(self) -> Info:
        """`info`, with the members as the first axis."""
        held = {"dropped": self.dropped}
        return {name: (held if name in held else self.books)[name].copy() for name in self.names}

    def __reduce__(self) -> tuple[Any, ...]:
        """Its pages are views, which a copy would not be. Each step fills them anew."""
        return Ledger, self._arguments


class Page:
    def __init__(self, ledger: Ledger, index: int) -> None:
        self.asked = ledger.active[index], ledger.backhaul[index]
        self.work = 0.0  # of the next step: its users; or more, if it must draw another stretch
        self._names, self._seat = ledger.names, ledger.screen.seats[index]
        self._books, self._dropped = ledger.books[index : index + 1], ledger.dropped[index]
        self._bytes = self._books.view(np.uint8)  # records would be copied field by field
        self._cost_w = self._books["cost_w"]

    def fill(self, simulator: Simulator) -> float:
        """With the interval that it has just settled. Returns the cost."""
        desk = simulator.settled_on
        self._bytes[:] = desk.books_bytes
        dropped = desk.dropped[: len(self._dropped)]
        self._dropped.fill(False)
        self._dropped[: len(dropped)] = dropped
        simulator.show(self._seat)
        self.work = simulator.state.users if simulator.state.unplayed else math.inf
        return self._cost_w.item()

    def open(self, simulator: Simulator, info: Info) -> None:
        """With the start of an episode."""
        self._books[0] = tuple(info.get(name, 0) for name in NUMBERS.names or ())
        self._dropped[:] = info["dropped"]
        simulator.show(self._seat)

    def observation(self, simulator: Simulator) -> Observation:
        simulator.show(self._seat)
        return self._seat.read()

    def info(self) -> Info:
        return Books.of(self._books, self._dropped.copy()).named(self._names)
