"""How a decision is settled: what it serves, and what it is charged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, begin
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.power import Power, outage_power


class Outcome(NamedTuple):
    """A settled interval."""

    instance: Instance  # that it was settled on
    decision: Decision
    result: Result | None  # Stage III's; None if no decision was made
    admitted: Bools  # [user]
    power: Power  # as charged
    cost_w: float  # the score

    @property
    def served(self) -> bool:
        """Whether everybody was."""
        return bool(self.admitted.all())

    @property
    def beamformers(self) -> Complexes | None:
        """[group, station, antenna]."""
        return None if self.result is None else self.result.beamformers

    @property
    def link_power_w(self) -> Reals | None:
        """[station, group]: radiated."""
        return None if self.result is None else self.result.link_power_w


class Settlement(NamedTuple):
    begin: Callable[[Instance, Decision, str], Pending[Outcome]]  # the last is the solver
    forfeit: Callable[[Instance], Outcome]  # for a controller that failed to decide


def _serve_all_or_none(instance: Instance, decision: Decision, solver: str) -> Pending[Outcome]:
    job, solved = begin(instance, decision, solver)

    def finish() -> Outcome:
        result = solved()
        if not result.served:
            return _outage(instance)._replace(decision=decision, result=result)
        everybody = np.ones(instance.users, bool)
        return Outcome(instance, decision, result, everybody, result.power, result.power.total)

    return Pending(job, finish)


def _outage(instance: Instance) -> Outcome:
    nobody = np.zeros(instance.users, bool)
    power = outage_power(instance)
    return Outcome(instance, Decision.all_on(instance), None, nobody, power, power.total)


# The paper's rule: one user who cannot be served makes the whole interval an outage.
ALL_OR_NOTHING = Settlement(_serve_all_or_none, _outage)
