"""The one owner of time. Environments, the benchmark, datasets and DAgger all step through it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, check_fits, unchecked_decision
from lgsbf_env.network.instance import InstanceValue, after, aged_by, copy_of
from lgsbf_env.network.stream import stream_of
from lgsbf_env.observation import Observation, Sizes
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.settlement import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement

__all__ = [
    "ALL_OR_NOTHING",
    "PARTIAL_SERVICE",
    "TRAINING_SEEDS",
    "Episode",
    "Settlement",
    "Simulator",
    "truth_of",
]
_TRUTH_STREAM = 3  # streams 1 and 2 of a seed place the files and steer DAgger


def truth_of(instance: Instance, seed: int, interval: int) -> Instance:
    """It depends on no decision, so every controller meets the same one."""
    if instance.csi_correlation == 1:
        return instance
    if type(instance).draw_truth is not InstanceValue.draw_truth:  # a subclass's own
        return instance.draw_truth(np.random.default_rng([seed, _TRUTH_STREAM, interval]))
    return aged_by(instance, stream_of(seed, _TRUTH_STREAM, interval))


class Simulator:
    """Shows an interval, takes a decision, settles it, and carries the stations' state forward.

    Under partial service an interval is settled on its truth, which is drawn from `seed` only once
    the decision is in.
    """

    def __init__(
        self,
        networks: Iterable[Instance],
        settlement: Settlement = ALL_OR_NOTHING,
        solver: str = "compiled",
        seed: int = 0,
    ) -> None:
        self.settlement = settlement
        self.solver = solver
        self.running = True
        self.interval = 0
        self._seed = seed
        self._networks = iter(networks)
        self._instance = next(self._networks)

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
        """Move on with these stations awake, without settling the interval."""
        self.interval += 1
        following = next(self._networks, None)
        if following is None:
            self.running = False
            return
        self._instance = after(following, active)
        vars(self).pop("view", None)

    def _truth(self) -> Instance:
        if not self.settlement.partial:
            return self._instance
        return truth_of(self._instance, self._seed, self.interval)

    def _move_past(self, outcome: Outcome) -> Outcome:
        self.skip(outcome.decision.active)
        return outcome
