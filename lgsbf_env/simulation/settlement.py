"""How a decision is settled: what it serves, and what it is charged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lgsbf_env.beamforming.admission import begin_delivery
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending, begin
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.power import cost_w, outage_power
from lgsbf_env.observation import Observation, Sizes, observe_network, observe_outlook


class Settlement(NamedTuple):
    """A rule for settling an interval, and what it lets an agent see."""

    begin: Callable[[Instance, Decision, str], Pending[Outcome]]  # the last is the solver
    forfeit: Callable[[Instance], Outcome]  # for a controller that failed to decide
    partial: bool  # then no network is redrawn, and the truth may differ from what was seen
    observe: Callable[[Instance, Sizes], Observation] = observe_network
    measured: tuple[str, ...] = ("power_w", "outage", "solves")  # in training; the score is first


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


def _drop_everybody(instance: Instance) -> Outcome:
    outage = _outage(instance)
    return outage._replace(cost_w=cost_w(instance, outage.power, outage.admitted))


ALL_OR_NOTHING = Settlement(_serve_all_or_none, _outage, partial=False)
"""The paper's rule: one user who cannot be served makes the whole interval an outage."""

PARTIAL_SERVICE = Settlement(
    begin_delivery,
    _drop_everybody,
    partial=True,
    observe=observe_outlook,
    measured=("cost_w", "power_w", "dropped", "active_stations"),
)
"""Ours: a user who cannot be served is dropped, at a charge, and the others are served."""
