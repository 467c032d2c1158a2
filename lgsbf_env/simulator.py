"""The one owner of time. Environments, the benchmark, datasets and DAgger all step through it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, check_fits, unchecked_decision
from lgsbf_env.network.instance import copy_of
from lgsbf_env.observation import Observation, Sizes
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.queue import Books
from lgsbf_env.simulation.settlement import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement
from lgsbf_env.simulation.succession import truth_of

__all__ = [
    "ALL_OR_NOTHING",
    "PARTIAL_SERVICE",
    "TRAINING_SEEDS",
    "Episode",
    "Settlement",
    "Simulator",
    "truth_of",
]


class Simulator:
    """Shows an interval, takes a decision, settles it, and carries the stations' state forward.

    Under partial service an interval is settled on its truth, which is drawn from `seed` only once
    the decision is in.
    """

    def __init__(
        self,
        networks: Iterable[Any],  # instances; or `settlement.episode`
        settlement: Settlement = ALL_OR_NOTHING,
        solver: str = "compiled",
        seed: int = 0,
    ) -> None:
        self.settlement = settlement
        self.solver = solver
        self.running = True
        self.interval = 0
        self._timeline = settlement.timeline(networks, seed)

    @property
    def _instance(self) -> Instance:
        return self._timeline.instance

    @property
    def books(self) -> Books | None:
        """In a queue, what became of the requests in the latest interval that was settled."""
        return self._timeline.books

    @property
    def arrived(self) -> int:
        """The users who are new in the coming interval, with any for whom a queue has no room."""
        return self._timeline.arrived

    @cached_property
    def view(self) -> Instance:
        """What a controller may know of the coming interval, or of the last one at the end.

        It is a copy, so nothing that is done to it changes a score.
        """
        return copy_of(self._instance)

    @property
    def cached(self) -> Bools:
        """[station, group]: as in `view`, without the cost of copying the rest."""
        return self._instance.cached.copy()

    @property
    def groups(self) -> int:
        """Likewise."""
        return self._instance.groups

    def observe(self, sizes: Sizes) -> Observation:
        """`view`, as an agent's arrays."""
        return self.settlement.observe(self._instance, sizes)

    def step(self, decision: Decision) -> Outcome:
        return self.begin_step(decision).finish()

    def begin_step(self, decision: Decision) -> Pending[Outcome]:
        """A step up to its first solve. Nothing changes until it is finished."""
        check_fits(self._instance, decision)
        decision = unchecked_decision(
            decision.active, decision.backhaul
        )  # the caller keeps its own
        job, settled = self.settlement.begin(self._truth(), decision, self.solver)
        return Pending(job, lambda: self._move_past(settled()))

    def forfeit(self) -> Outcome:
        """Settle an interval for which no decision was made. Every station stays on."""
        return self._move_past(self.settlement.forfeit(self._truth()))

    def skip(self, active: Bools) -> None:
        """Move on with these stations awake, without settling the interval. A queue cannot."""
        if self.settlement.queues:
            raise InputError("a queue's next interval depends on who is served; call step")
        self._advance(active)

    def _advance(self, active: Bools) -> None:
        self.interval += 1
        self.running = self._timeline.advance(active)
        if self.running:
            vars(self).pop("view", None)

    def _truth(self) -> Instance:
        return self._timeline.truth() if self.settlement.partial else self._instance

    def _move_past(self, outcome: Outcome) -> Outcome:
        outcome = self._timeline.close(outcome)
        self._advance(outcome.decision.active)
        return outcome
