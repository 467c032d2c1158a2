"""How a decision is settled: what it serves, and what it is charged."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.beamforming.admission import begin_delivery
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending, SolverSource, begin
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.depths import DEPTH_FIELDS, HARDWARE_FIELDS
from lgsbf_env.network.power import cost_w, outage_power
from lgsbf_env.network.scenario import PARTIAL_SERVICE_FIELDS, QUEUE_FIELDS, ScenarioValue
from lgsbf_env.observation import (
    Observation,
    Sizes,
    observe_network,
    observe_outlook,
    observe_queue,
)
from lgsbf_env.simulation.arrivals import Arrivals, arrivals_of, posed
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import TrafficChunk
from lgsbf_env.simulation.snapshots import SnapshotSource

FIRST_CONTROLLERS = ("all-on", "lgsbf", "lgsbf-keep-cached", "pretrained")
_OF_DEPTHS: dict[str, tuple[str, ...]] = {"except on Sleep-v0": DEPTH_FIELDS + HARDWARE_FIELDS}
_OF_QUEUES = _OF_DEPTHS | {"except on Queue-v0, Sleep-v0 and Choices-v0": QUEUE_FIELDS}
_OF_LASTING_USERS: dict[str, tuple[str, ...]] = {
    "in a queue, where each request is a new user": (
        "step_m",
        "fading_correlation",
        "request_intervals",
    )
}
_WATTS = ("power_w", "transmit_w", "backhaul_w", "static_w", "sleep_w")
_OF_STATIONS = ("outage", "active_stations", "switches", "redraws")


class Benchmark(NamedTuple):
    """How controllers are compared under a settlement."""

    title: str = "Network power"
    service: str | None = None  # its name in stored runs
    format_version: int = 1  # the first of results that can hold them
    columns: tuple[str, ...] = ()  # of results.csv, beyond those of every run
    episodes: int = 50
    validation_episodes: int | None = None  # in training; None leaves it to the task
    controllers: tuple[str, ...] = (*FIRST_CONTROLLERS, "sweep", "pretrained-v2")
    charges: str = ""  # for the report, with the scenario's fields in braces
    rivals: tuple[str, ...] = ()  # the best of these in a run leads its report, in place of lgsbf


class Settlement(NamedTuple):
    """A rule for settling an interval, and all that follows from it."""

    begin: Callable[[Instance, Decision, SolverSource], Pending[Outcome]]
    forfeit: Callable[[Instance], Outcome]  # for a controller that failed to decide
    partial: bool  # then no network is redrawn, and the truth may differ from what was seen
    observe: Callable[[Instance, Sizes], Observation] = observe_network
    measured: tuple[str, ...] = ("power_w", "outage", "solves")  # in training; the score is first
    queues: bool = False  # then whoever is not served may wait for a later interval
    info: tuple[str, ...] = (
        *_WATTS,
        *_OF_STATIONS,
    )  # the fields of `StepMetrics` that a step reports
    ignores: Mapping[str, tuple[str, ...]] = _OF_QUEUES | {  # fields of a scenario, by the cause
        "except on Delivery-v1 and the tasks that build on it": PARTIAL_SERVICE_FIELDS
    }
    benchmark: Benchmark = Benchmark()
    sleeps: bool = False  # then the stations of a queue have depths of sleep

    def episode(self, scenario: ScenarioValue, seed: int) -> Episode | Arrivals:
        """What each interval brings, whatever is decided."""
        if self.queues:
            return arrivals_of(scenario, seed, self.sleeps)
        return Episode(scenario, seed, redraw=not self.partial)

    def chunks(self, episode: Iterable[Any], seed: int) -> Iterator[TrafficChunk]:
        """From an `episode`, or from any instances."""
        if not self.queues:
            return SnapshotSource(episode, seed, age=self.partial)
        if isinstance(episode, Arrivals):
            return episode
        first, *rest = episode
        return iter(posed(first, seed) if isinstance(first, Instance) else [first, *rest])

    def ties_intervals(self, scenario: ScenarioValue) -> bool:
        """Whether an episode is more than its first interval over again."""
        return self.queues or scenario.changes_over_time

    def __hash__(self) -> int:
        return hash(self[:3])


def _serve_all_or_none(
    instance: Instance, decision: Decision, solver: SolverSource
) -> Pending[Outcome]:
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
    return outage._replace(cost_w=cost_w(instance, outage.power, instance.users))


ALL_OR_NOTHING = Settlement(_serve_all_or_none, _outage, partial=False)
"""The paper's rule: one user who cannot be served makes the whole interval an outage."""

PARTIAL_SERVICE = Settlement(
    begin_delivery,
    _drop_everybody,
    partial=True,
    observe=observe_outlook,
    measured=("cost_w", "power_w", "dropped", "active_stations"),
    info=(*ALL_OR_NOTHING.info, "cost_w", "users", "dropped_users", "dropped"),
    ignores=_OF_QUEUES,
    benchmark=Benchmark(
        "Cost under partial service",
        service="partial",
        format_version=2,
        columns=("cost_w", "dropped"),
        controllers=(*FIRST_CONTROLLERS, "sweep,margin_db=2", "oneshot"),
        charges="a dropped user costs {drop_w:g} W",
    ),
)
"""Ours: a user who cannot be served is dropped, at a charge, and the others are served."""

QUEUEING = PARTIAL_SERVICE._replace(
    observe=observe_queue,
    measured=("cost_w", "power_w", "dropped", "wait", "active_stations"),
    queues=True,
    info=(*PARTIAL_SERVICE.info, "arrived", "served_users", "waiting"),
    ignores=_OF_LASTING_USERS | _OF_DEPTHS,
    benchmark=Benchmark(
        "Cost with requests that can wait",
        service="queue",
        format_version=3,
        columns=("cost_w", "dropped", "wait", "wait_p95"),
        episodes=16,  # each has hundreds of intervals
        validation_episodes=8,
        controllers=("lgsbf", "sweep", "patient", "drift", "queue-policy"),
        rivals=("sweep", "patient", "drift", "drift-v2"),
        charges="a request costs {wait_w:g} W for each wait, and {drop_w:g} W if it is dropped",
    ),
)
"""Ours: as partial service, but a user who is not served waits, until its patience runs out."""

SLEEPING = QUEUEING._replace(
    sleeps=True,
    info=(*QUEUEING.info, "wake_w", "depth"),
    ignores=_OF_LASTING_USERS,
    benchmark=QUEUEING.benchmark._replace(
        title="All that the network draws, with depths of sleep",
        service="sleep",
        format_version=4,
        columns=(*QUEUEING.benchmark.columns, "wake_w"),
        controllers=("drift", "duty-cycle", "timer", "look-ahead", "sleep-policy"),
        rivals=("timer", "duty-cycle", "look-ahead"),
    ),
)
"""Ours: a queue whose stations may sleep more deeply, and then take time to wake."""


def settlement_of(instance: Instance) -> Settlement:
    """The partial service that all of an instance's fields have a part in."""
    if instance.depth is not None:
        return SLEEPING
    return PARTIAL_SERVICE if instance.patience is None else QUEUEING
