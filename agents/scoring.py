"""Play one controller through one episode, and score it without taking its word for anything."""

import random
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.classical.optimal import Optimal
from agents.controller import Controller
from agents.jobs.provenance import SOURCE_FILES
from lgsbf_env import InputError, Instance, Outcome, Scenario
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement, Simulator
from lgsbf_env.toolkit import fingerprint, solves_so_far

_LATER_TRUTHS_STREAM = 5  # of a network's seed


class Score(NamedTuple):
    """Means over an episode's intervals and truths, but `switches` and `redraws` are totals."""

    power_w: float  # an outage is charged, never left out
    outage: float
    solves: float
    seconds: float  # of CPU time
    transmit_w: float
    backhaul_w: float
    static_w: float
    sleep_w: float
    active_stations: float
    switches: int
    floor_w: float | None  # proven, for any decision on this network
    intervals: int
    redraws: int
    fingerprint: int
    error: str
    cost_w: float  # power, plus the charges for dropped users
    dropped: float  # share of the users

    def columns(self, settlement: Settlement) -> dict[str, Any]:
        """For results.csv. Only partial service has the last two."""
        columns = self._asdict()
        if not settlement.partial:
            del columns["cost_w"], columns["dropped"]
        return columns


class Interval(NamedTuple):
    outcome: Outcome
    solves: int
    seconds: float
    floor_w: float | None
    error: str
    others: tuple[Outcome, ...] = ()  # of the same decision, on further truths


def networks_of(
    scenario: Scenario, seed: int, settlement: Settlement = ALL_OR_NOTHING
) -> list[Instance]:
    """A benchmark episode: every interval if they depend on each other, and else just one."""
    episode = scenario.episode(seed, redraw=not settlement.partial)
    return list(episode) if scenario.changes_over_time else [next(episode)]


def make_seeded(make: Callable[[], Controller], seed: int) -> Controller:
    """A controller that decides alike under any number of workers, even on global generators."""
    _seed_global_generators(seed)
    controller = make()
    if callable(begin := getattr(controller, "begin_episode", None)):  # `make` may cache it
        begin()
    _seed_global_generators(seed)  # making it may have imported torch, or not
    return controller


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def play(
    make: Callable[[], Controller],
    networks: Sequence[Instance],
    seed: int,
    solver: str = "compiled",
    settlement: Settlement = ALL_OR_NOTHING,
    truths: int = 1,
) -> Iterator[Interval]:
    simulator = Simulator(networks, settlement, solver, seed)
    controller = None
    while simulator.running:
        view = simulator.view
        later = _later_truths(view, seed, simulator.interval, truths)
        decision: Any = None
        floor_w = None
        failure = ""
        solves = solves_so_far()
        start = time.process_time()
        try:
            if controller is None:
                controller = make_seeded(make, seed)
                start = time.process_time()
            decision, floor_w = _ask(controller, view, settlement)
        except (Exception, SystemExit) as error:
            failure = _describe(error)
        seconds = time.process_time() - start
        solves = solves_so_far() - solves
        try:
            outcome = simulator.forfeit() if failure else simulator.step(decision)
        except InputError as error:
            failure = _describe(error)
            outcome = simulator.forfeit()
        others = tuple(
            outcome if failure else settlement.begin(truth, outcome.decision, solver).finish()
            for truth in later
        )
        yield Interval(outcome, solves, seconds, floor_w, failure, others)


def _later_truths(view: Instance, seed: int, interval: int, truths: int) -> list[Instance]:
    """All but the first, which is the simulator's. They depend on no controller."""
    if truths == 1 or view.csi_correlation == 1:
        return []
    own = view.replace()
    rng = np.random.default_rng([seed, _LATER_TRUTHS_STREAM, interval])
    return [own.draw_truth(rng) for _ in range(truths - 1)]


def _ask(
    controller: Controller, view: Instance, settlement: Settlement
) -> tuple[Any, float | None]:
    """Whatever it answers, and a floor if it is the one controller whose proofs are trusted."""
    if type(controller) is Optimal and not settlement.partial:  # its floors allow for no drop
        proof = controller.prove(view)
        return proof.decision, proof.floor_w
    with SOURCE_FILES.watching():
        return controller.decide(view), None


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def score(played: Iterable[Interval]) -> Score:
    intervals = list(played)
    firsts = [interval.outcome for interval in intervals]
    outcomes = firsts + [other for interval in intervals for other in interval.others]
    mean_power = np.mean([outcome.power for outcome in outcomes], axis=0)
    transmit_w, backhaul_w, static_w, sleep_w = mean_power.tolist()
    return Score(
        power_w=transmit_w + backhaul_w + static_w,
        outage=float(np.mean([not o.served for o in outcomes])),
        solves=float(np.mean([i.solves for i in intervals])),
        seconds=float(np.mean([i.seconds for i in intervals])),
        transmit_w=transmit_w,
        backhaul_w=backhaul_w,
        static_w=static_w,
        sleep_w=sleep_w,
        active_stations=float(np.mean([o.decision.active.sum() for o in outcomes])),
        switches=sum(int((o.decision.active != o.instance.was_active).sum()) for o in firsts),
        # Over several intervals, foresight could beat the sum of each interval's floor.
        floor_w=intervals[0].floor_w if len(intervals) == 1 else None,
        intervals=len(intervals),
        redraws=sum(o.instance.redraws for o in firsts),
        fingerprint=fingerprint(outcomes[0].instance),
        error=next((i.error for i in intervals if i.error), ""),
        cost_w=float(np.mean([o.cost_w for o in outcomes])),
        dropped=float(1 - np.concatenate([o.admitted for o in outcomes]).mean()),
    )
