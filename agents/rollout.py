"""Play one controller through one episode, and score it independently of what it reports."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.classical.optimal import Optimal
from agents.controller import Controller
from agents.jobs.isolation import current_job, raise_if_interrupted, seed_global_generators
from agents.jobs.provenance import SOURCE_FILES
from agents.policies import is_policy
from agents.scoring import EpisodeTotals, Score
from lgsbf_env import Decision, Instance, Outcome, Scenario
from lgsbf_env._internal import (
    HOURS,
    PlugInError,
    Purpose,
    SolverSource,
    all_asleep,
    solves_by,
    working_time_s,
)
from lgsbf_env.arrays import Ints
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement, Simulator
from lgsbf_env.toolkit import fingerprint

# A controller's `observe` that takes one of these is a helper of its own, and is left alone.
_NOT_OUTCOMES = ("instance", "network", "observation", "obs", "view")
_LONGEST_ERROR = 300


class PlayedInterval(NamedTuple):
    """Facts about the latest interval that watchers cannot read from the simulator."""

    waits: list[int]  # of the requests that left the queue
    others: tuple[Outcome, ...]  # of the same decision, on further truths
    forfeited: bool


Watcher = Callable[[Simulator, PlayedInterval], None]


@dataclass(frozen=True)
class _Redrawn:
    """An episode that is drawn anew for each play, and so is never held whole."""

    settlement: Settlement
    scenario: Scenario
    seed: int

    def __iter__(self) -> Iterator[Any]:
        return self.settlement.episode(self.scenario, self.seed)


def networks_of(
    scenario: Scenario, seed: int, settlement: Settlement = ALL_OR_NOTHING
) -> Iterable[Any]:
    """A benchmark episode: every interval if they depend on each other, and else just one."""
    episode = _Redrawn(settlement, scenario, seed)
    return episode if settlement.ties_intervals(scenario) else [next(iter(episode))]


def make_seeded(make: Callable[[], Controller], seed: int) -> Controller:
    """Make a controller with the global generators seeded, so that workers change no result."""
    seed_global_generators(seed)
    controller = make()
    if callable(begin := getattr(controller, "begin_episode", None)):  # `make` may cache it
        begin()
    seed_global_generators(seed)  # making it may have imported torch, or not
    return controller


def play(
    make: Callable[[], Controller],
    networks: Iterable[Any],
    seed: int,
    solver: SolverSource = "compiled",
    settlement: Settlement = ALL_OR_NOTHING,
    truths: int = 1,
    watchers: Sequence[Watcher] = (),
) -> Score:
    """Play one episode and return its score. If the controller fails, that interval is forfeited.

    Each of the `watchers` is called after every interval.
    """
    simulator = RecordingSimulator(networks, settlement, solver, seed, truths, watchers)
    controller = None
    while simulator.running:
        try:
            if controller is None:
                controller = make_seeded(make, seed)
                simulator.listen_with(controller)
            with SOURCE_FILES.watching():
                _run_controller(controller, simulator)
        except (Exception, SystemExit) as error:
            simulator.penalise(error)
    return simulator.totals.score()


def _run_controller(controller: Any, simulator: "RecordingSimulator") -> None:
    # Elsewhere a checkpoint sleeps on an empty queue, as it did when it was released.
    sleeps = simulator.settlement.sleeps
    policy = getattr(controller, "decider", controller) if sleeps else controller
    if is_policy(policy):
        policy.play_on(simulator, simulator.seed)
        return
    view = simulator.view
    simulator.start_clock()
    if not view.users:
        decision = when_idle(controller, view, simulator.has_seen_depths)
    elif type(controller) is Optimal and _has_floors(view, simulator.settlement):
        proof = controller.prove(view)  # the one controller whose proofs are trusted
        simulator.totals.floor_w, decision = proof.floor_w, proof.decision
    else:
        decision = controller.decide(view)
    simulator.propose(decision)
    simulator.begin_settling().finish()


def when_idle(controller: Controller, empty: Instance, knows_depths: bool) -> Decision:
    """Return the decision for an interval without users.

    All stations sleep, unless the controller sets sleep depths. Most controllers cannot plan for no
    users, so an error counts as a failure only with `knows_depths`: if it has set depths before.
    """
    if empty.depth is not None:
        with suppress(*() if knows_depths else [Exception]):
            if (decision := controller.decide(empty)).depth is not None:
                return decision
        raise_if_interrupted()
    return all_asleep(empty)


def _has_floors(view: Any, settlement: Settlement) -> bool:
    """Whether proven lower bounds apply: they assume no drops, and the paper's power model."""
    return not settlement.partial and view.power_model is None


class RecordingSimulator(Simulator):
    """A simulator that sums an episode's score. Time spent settling is not charged as CPU time."""

    def __init__(
        self,
        networks: Iterable[Any],
        settlement: Settlement,
        solver: SolverSource,
        seed: int,
        truths: int,
        watchers: Sequence[Watcher],
    ) -> None:
        super().__init__(networks, settlement, solver, seed)
        self.seed = seed
        self.truths = truths
        depths = len(self.network.depth_delay) if settlement.sleeps else 0
        self.totals = EpisodeTotals(settlement, depths)
        self.has_seen_depths = False  # in a decision
        self._watchers = watchers
        self._failure = ""
        self._listener: Callable[[Outcome], Any] | None = None
        self._is_settling = False
        self._caller_threads = current_job().caller_threads
        self.start_clock()

    def listen_with(self, controller: Controller) -> None:
        """If it has a method `observe`, that is told each outcome."""
        self._listener = _listener_of(controller)
        self.start_clock()

    def start_clock(self) -> None:
        self._started = solves_by(self._caller_threads), working_time_s()

    def _clock(self) -> tuple[int, float]:
        solves, seconds = self._started
        return solves_by(self._caller_threads) - solves, working_time_s() - seconds

    def propose(self, decision: Decision) -> None:
        super().propose(decision)
        self.has_seen_depths |= decision.depth is not None

    def begin_settling(self) -> Any:
        self._spent, self._is_settling = self._clock(), True
        return super().begin_settling()

    def penalise(self, error: BaseException) -> None:
        if self._is_settling:  # then the fault is the world's
            raise error
        failure = _describe(error)
        if not self.running:
            self.totals.add_effort(*self._clock(), failure)
            return
        self._spent, self._failure, self.totals.floor_w = self._clock(), failure, None
        self.forfeit()

    def _close(self, outcome: Outcome | None) -> None:
        raise_if_interrupted()
        super()._close(outcome)
        totals, metrics = self.totals, self.metrics
        if not totals.has_seen_users and (metrics.users or not totals.intervals):
            totals.fingerprint = fingerprint(self.settled_instance(true=self.settlement.partial))
        queue, admitted = self.settled.queue, self.settled.answer.admitted[: metrics.users]
        if not totals.intervals:
            totals.hour = HOURS * float(queue.arrivals["time_of_day"])
        has_left = admitted | self.settled.results.dropped[: metrics.users]
        waits = queue.waited[: metrics.users][has_left].tolist()
        played = PlayedInterval(waits, self._on_later_truths(), bool(self._failure))
        totals.add_interval(metrics, waits, self._rate_bps(queue.file[: metrics.users][admitted]))
        for other in played.others:
            totals.add_truth(other)
        totals.add_effort(*self._spent, self._failure)
        for watch in self._watchers:
            watch(self, played)
        self._failure, self._is_settling = "", False
        self._tell_the_controller()
        self.start_clock()

    def _rate_bps(self, files: Ints) -> float:
        """What the users who were sent these files received, in all."""
        sinr_db, bandwidth_hz = self.network.sinr_db, self.network.bandwidth_hz
        return bandwidth_hz * sum(math.log2(1 + 10 ** (db / 10)) for db in sinr_db[files].tolist())

    def _on_later_truths(self) -> tuple[Outcome, ...]:
        """Settle the decision on further draws of the true channels, alike for all controllers."""
        if self.truths == 1 or (seen := self.settled_instance()).csi_correlation == 1:
            return ()
        first = self.outcome
        assert first is not None
        if self._failure:
            return (first,) * (self.truths - 1)
        rng = np.random.default_rng([self.seed, Purpose.LATER_TRUTHS, self.interval - 1])
        truths = [seen.draw_truth(rng) for _ in range(self.truths - 1)]
        begin = self.settlement.begin
        return tuple(begin(truth, first.decision, self.solver).finish() for truth in truths)

    def _tell_the_controller(self) -> None:
        if self._listener is None or self.outcome is None:
            return
        own_copy, failure = copy.deepcopy(self.outcome), ""
        self.start_clock()
        try:
            self._listener(own_copy)
        except (Exception, SystemExit) as error:
            failure = _describe(error)
        self.totals.add_effort(*self._clock(), failure)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy or a fork is a plain simulator, and its steps are not on the record."""
        own = ("seed", "totals", "_watchers", "_listener", "_caller_threads")
        fields = {key: value for key, value in self.__getstate__().items() if key not in own}
        return object.__new__, (Simulator,), fields


def _listener_of(controller: Controller) -> Callable[[Outcome], Any] | None:
    observe: Any = getattr(controller, "observe", None)
    try:
        (name,) = inspect.signature(observe).bind(None).arguments
    except (TypeError, ValueError):
        return None
    return None if name in _NOT_OUTCOMES else observe


def _describe(error: BaseException) -> str:
    """Return a controller's error as one line. Re-raise Ctrl-C and a plug-in's error."""
    raise_if_interrupted()
    if isinstance(error, PlugInError):
        raise error
    return " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_ERROR]
