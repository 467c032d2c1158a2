"""How a decision is settled: what it serves, and what it is charged."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.beamforming.admission import begin_delivery
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending, begin
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.power import cost_w, outage_power
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.observation import (
    Observation,
    Sizes,
    observe_network,
    observe_outlook,
    observe_queue,
)
from lgsbf_env.simulation.arrivals import Arrivals
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.queue import Queue
from lgsbf_env.simulation.succession import Succession


class Settlement(NamedTuple):
    """A rule for settling an interval, and what it lets an agent see."""

    begin: Callable[[Instance, Decision, str], Pending[Outcome]]  # the last is the solver
    forfeit: Callable[[Instance], Outcome]  # for a controller that failed to decide
    partial: bool  # then no network is redrawn, and the truth may differ from what was seen
    observe: Callable[[Instance, Sizes], Observation] = observe_network
    measured: tuple[str, ...] = ("power_w", "outage", "solves")  # in training; the score is first
    queues: bool = False  # then whoever is not served may wait for a later interval

    def episode(self, scenario: ScenarioValue, seed: int) -> Episode | Arrivals:
        """What each interval brings, whatever is decided."""
        if self.queues:
            return Arrivals(scenario, seed)
        return Episode(scenario, seed, redraw=not self.partial)

    def timeline(self, episode: Iterable[Any], seed: int) -> Succession | Queue:
        """How each interval follows from the one before."""
        return Queue(episode, seed) if self.queues else Succession(episode, seed)

    def ties_intervals(self, scenario: ScenarioValue) -> bool:
        """Whether an episode is more than its first interval over again."""
        return self.queues or scenario.changes_over_time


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

QUEUEING = PARTIAL_SERVICE._replace(
    observe=observe_queue,
    measured=("cost_w", "power_w", "dropped", "wait", "active_stations"),
    queues=True,
)
"""Ours: as partial service, but a user who is not served waits, until its patience runs out."""
