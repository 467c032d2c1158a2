"""Stage II as a decision process: from all on, switch things off one step at a time.

A move is the index of a bit in the layout of `network.bits`.
"""

from typing import NamedTuple, Self

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.effort import STEADY
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, SolverSource, begin_links, solve_links
from lgsbf_env.errors import UnservableError
from lgsbf_env.instance import Instance
from lgsbf_env.network.bits import flatten, split
from lgsbf_env.network.decision import Decision, decision_of, is_over_capacity, serving_links
from lgsbf_env.search.service import fit_backhaul, serve_all_on

_ORDERS_TRIED = 50


class Descent(NamedTuple):
    """A state of the process. Its beams serve every user; its backhaul may be over capacity."""

    instance: Instance
    kept: Bools  # what is still on
    pinned: Bools  # what may not be switched off
    links: Bools  # [station, group]
    result: Result
    solver: SolverSource

    @classmethod
    def start(
        cls, instance: Instance, solver: SolverSource = "compiled", known: Result | None = None
    ) -> Self:
        """All on. `known` is that state's result, if the caller has it."""
        active = np.ones(instance.stations, bool)
        backhaul = ~instance.cached
        links = serving_links(instance, active, backhaul)
        kept = flatten(active, backhaul)
        result = known or solve_links(instance, active, links, solver, effort=STEADY)
        return cls(instance, kept, np.zeros_like(kept), links, result, solver)

    @classmethod
    def start_served(cls, instance: Instance) -> Self:
        """All on, or `UnservableError`."""
        descent = cls.start(instance)
        if not descent.result.served:
            raise UnservableError("the instance cannot be served even with everything on")
        return descent

    @property
    def moves(self) -> Bools:
        """What may still be switched off."""
        return self.kept > self.pinned

    @property
    def over_capacity(self) -> bool:
        return is_over_capacity(self.instance, self.links)

    @property
    def decision(self) -> Decision:
        return decision_of(self.instance, *split(self.kept, self.instance.stations))

    def without(self, moves: int | list[int]) -> Bools:
        """Return the bits that stay on after `moves`. A sleeping station's fetches go off too."""
        kept = self.kept.copy()
        kept[moves] = False
        active, backhaul = split(kept, self.instance.stations)
        backhaul &= active[:, None]
        return kept

    def moved_to(self, kept: Bools, cutoff_w: float = np.inf) -> "Descent":
        """The state with only `kept` on, after one solve. Check that its result is served."""
        return self._begin(kept, cutoff_w).finish()

    def _begin(self, kept: Bools, cutoff_w: float) -> Pending["Descent"]:
        instance = self.instance
        active, backhaul = split(kept, instance.stations)
        links = serving_links(instance, active, backhaul)
        job, result = begin_links(
            instance, active, links, self.solver, self.result, cutoff_w, STEADY
        )
        return Pending(
            job, lambda: Descent(instance, kept, self.pinned, links, result(), self.solver)
        )

    def pin(self, moves: int | list[int]) -> "Descent":
        pinned = self.pinned.copy()
        pinned[moves] = True
        return self._replace(pinned=pinned)

    def begin_step(self, move: int) -> Pending["Descent"]:
        """Make the move, or pin it if it breaks service."""
        job, moved = self._begin(self.without(move), np.inf)
        return Pending(job, lambda: after if (after := moved()).result.served else self.pin(move))

    def step(self, move: int) -> "Descent":
        return self.begin_step(move).finish()

    def next_move(self, goal: Decision, last: list[int]) -> int | None:
        """Return the next move towards `goal`, or None if there is none left.

        Stations go before fetches, and the weakest first. The moves in `last` come after all
        others.
        """
        power = self.result.link_power_w
        assert power is not None
        wanted = np.flatnonzero(self.moves > flatten(goal.active, goal.backhaul))
        strength = flatten(power.sum(1), power / power.sum(0))[wanted]
        deferred = np.array([last.index(move) if move in last else -1 for move in wanted.tolist()])
        order = np.lexsort((strength, wanted >= self.instance.stations, deferred))
        return int(wanted[order[0]]) if len(wanted) else None

    def moves_to_put_off(self, goal: Decision) -> list[int]:
        """Return the moves towards `goal` that break service unless they come last, in order."""
        last: list[int] = []
        for _ in range(_ORDERS_TRIED):
            state = self
            while (move := state.next_move(goal, last)) is not None:
                state = state.step(move)
                if state.pinned[move]:
                    break
            if move is None:
                break
            last = [*(other for other in last if other != move), move]
        return last

    def finish(self) -> "Descent":
        """Bring the backhaul within capacity: from here if possible, or else from all on."""
        if not self.over_capacity:
            return self
        instance, solver = self.instance, self.solver
        served = fit_backhaul(instance, *split(self.kept, instance.stations), solver, self.result)
        served = served or serve_all_on(instance, solver)
        if served is None:
            raise UnservableError("the instance cannot be served within its backhaul capacity")
        kept = flatten(served.active, served.links & ~instance.cached)
        return Descent(instance, kept, self.pinned, served.links, served.result, solver)
