"""Play one controller through one episode, without taking its word for anything."""

import copy
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.classical.optimal import Optimal
from agents.controller import Controller
from agents.jobs.guest import current_job, raise_if_interrupted, seed_global_generators
from agents.jobs.provenance import SOURCE_FILES
from agents.policies import is_policy
from lgsbf_env import Decision, Instance, Outcome, Scenario
from lgsbf_env._internal import (
    Books,
    PlugInError,
    Purpose,
    all_asleep,
    solves_by,
    working_time_s,
)
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement, Simulator

# A controller's `observe` that takes one of these is a helper of its own, and is left alone.
_NOT_OUTCOMES = ("instance", "network", "observation", "obs", "view")
_LONGEST_ERROR = 300


class Interval(NamedTuple):
    outcome: Outcome
    books: Books
    waits: list[int]  # of the requests that left the queue
    others: tuple[Outcome, ...]  # of the same decision, on further truths
    forfeited: bool
    floor_w: float | None
    solves: int
    seconds: float
    error: str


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
    """A controller that decides alike under any number of workers, even on global generators."""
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
    solver: str = "compiled",
    settlement: Settlement = ALL_OR_NOTHING,
    truths: int = 1,
) -> list[Interval]:
    """An interval that the controller fails to decide is forfeited, and it plays on."""
    referee = Referee(networks, settlement, solver, seed, truths)
    controller = None
    while referee.running:
        try:
            if controller is None:
                controller = make_seeded(make, seed)
                referee.admit(controller)
            with SOURCE_FILES.watching():
                _take_turn(controller, referee)
        except (Exception, SystemExit) as error:
            referee.penalise(error)
    return referee.played


def _take_turn(controller: Any, referee: "Referee") -> None:
    # Elsewhere a checkpoint sleeps on an empty queue, as it did when it was released.
    policy = getattr(controller, "decider", controller) if referee.settlement.sleeps else controller
    if is_policy(policy):
        policy.play_on(referee, referee.seed)
        return
    view = referee.view
    referee.start_clock()
    if not view.users:
        referee.step(when_idle(controller, view, referee.has_seen_depths))
    elif type(controller) is Optimal and _has_floors(view, referee.settlement):
        proof = controller.prove(view)  # the one controller whose proofs are trusted
        referee.floor_w = proof.floor_w
        referee.step(proof.decision)
    else:
        referee.step(controller.decide(view))


def when_idle(controller: Controller, empty: Instance, knows_depths: bool) -> Decision:
    """Nobody is served, so only a controller that sets depths of sleep has anything to say.

    Most others cannot plan for nobody. That is no failure, unless it `knows_depths` already.
    """
    if empty.depth is not None:
        with suppress(*() if knows_depths else [Exception]):
            if (decision := controller.decide(empty)).depth is not None:
                return decision
        raise_if_interrupted()
    return all_asleep(empty)


def _has_floors(view: Any, settlement: Settlement) -> bool:
    """They allow for no drop, and rest on the paper's watts."""
    return not settlement.partial and view.power_model is None


class Referee(Simulator):
    """A simulator that keeps the record, whoever steps it. Its clock stops while it settles."""

    def __init__(
        self, networks: Iterable[Any], settlement: Settlement, solver: str, seed: int, truths: int
    ) -> None:
        super().__init__(networks, settlement, solver, seed)
        self.seed = seed
        self.truths = truths
        self.played: list[Interval] = []
        self.floor_w: float | None = None  # of the coming interval
        self.has_seen_depths = False  # in a decision
        self._failure = ""
        self._listener: Callable[[Outcome], Any] | None = None
        self._is_settling = False
        self._bystanders = current_job().bystanders
        self.start_clock()

    def admit(self, controller: Controller) -> None:
        self._listener = _listener_of(controller)
        self.start_clock()

    def start_clock(self) -> None:
        self._started = solves_by(self._bystanders), working_time_s()

    def _clock(self) -> tuple[int, float]:
        solves, seconds = self._started
        return solves_by(self._bystanders) - solves, working_time_s() - seconds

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
            self._add_to_last(failure)
            return
        self._spent, self._failure = self._clock(), failure
        self.forfeit()

    def _close(self, *settled: Any) -> None:
        raise_if_interrupted()
        super()._close(*settled)
        books, outcome, failure = self.books, self.outcome, self._failure
        assert outcome is not None and self.settled is not None
        left = outcome.admitted | books.dropped[: books.users]
        waits = self.settled.state.waited[left].tolist()
        others = self._on_later_truths(outcome)
        of_controller = bool(failure), self.floor_w, *self._spent, failure
        self.played.append(Interval(outcome, books, waits, others, *of_controller))
        self.floor_w, self._failure, self._is_settling = None, "", False
        self._tell(outcome)
        self.start_clock()

    def _on_later_truths(self, first: Outcome) -> tuple[Outcome, ...]:
        """They depend on no controller."""
        assert self.settled is not None
        if self.truths == 1 or (seen := self.settled.state.instance()).csi_correlation == 1:
            return ()
        if self._failure:
            return (first,) * (self.truths - 1)
        rng = np.random.default_rng([self.seed, Purpose.LATER_TRUTHS, self.interval - 1])
        truths = [seen.draw_truth(rng) for _ in range(self.truths - 1)]
        begin = self.settlement.begin
        return tuple(begin(truth, first.decision, self.solver).finish() for truth in truths)

    def _tell(self, outcome: Outcome) -> None:
        if self._listener is None:
            return
        own_copy, failure = copy.deepcopy(outcome), ""
        self.start_clock()
        try:
            self._listener(own_copy)
        except (Exception, SystemExit) as error:
            failure = _describe(error)
        self._add_to_last(failure)

    def _add_to_last(self, failure: str) -> None:
        """What the controller did after its decision."""
        last, (solves, seconds) = self.played[-1], self._clock()
        self.played[-1] = last._replace(
            solves=last.solves + solves, seconds=last.seconds + seconds, error=last.error or failure
        )

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy or a fork is a plain simulator, and its steps are not on the record."""
        own = ("seed", "played", "_listener", "_bystanders")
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
    """For the results, if it is the controller's failure."""
    raise_if_interrupted()
    if isinstance(error, PlugInError):
        raise error
    return " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_ERROR]
