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
from lgsbf_env import Decision, InputError, Instance, Outcome, Scenario
from lgsbf_env._internal import Books
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement, Simulator
from lgsbf_env.toolkit import fingerprint, solves_so_far

_LATER_TRUTHS_STREAM = 5  # of a network's seed
_PER_INTERVAL = ("cost_w", "power_w", "transmit_w", "backhaul_w", "static_w", "active_stations")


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
    wait: float = 0.0  # in a queue, the intervals until a request is served or expires
    wait_p95: float = 0.0  # the 95th percentile of those

    def columns(self, settlement: Settlement) -> dict[str, Any]:
        """For results.csv. Only partial service has cost and drops, and only a queue waits."""
        columns = self._asdict()
        if not settlement.partial:
            del columns["cost_w"], columns["dropped"]
        if not settlement.queues:
            del columns["wait"], columns["wait_p95"]
        return columns


class Interval(NamedTuple):
    outcome: Outcome
    solves: int
    seconds: float
    floor_w: float | None
    error: str
    others: tuple[Outcome, ...] = ()  # of the same decision, on further truths
    books: Books | None = None  # in a queue


def networks_of(
    scenario: Scenario, seed: int, settlement: Settlement = ALL_OR_NOTHING
) -> list[Any]:
    """A benchmark episode: every interval if they depend on each other, and else just one."""
    episode = settlement.episode(scenario, seed)
    return list(episode) if settlement.ties_intervals(scenario) else [next(episode)]


def all_asleep(instance: Instance) -> Decision:
    """What is decided for every controller when nobody waits."""
    return Decision(np.zeros(instance.stations, bool), np.zeros_like(instance.cached))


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
    networks: Sequence[Any],
    seed: int,
    solver: str = "compiled",
    settlement: Settlement = ALL_OR_NOTHING,
    truths: int = 1,
) -> Iterator[Interval]:
    simulator = Simulator(networks, settlement, solver, seed)
    controller = None
    while simulator.running:
        view = simulator.view
        if not view.users:
            yield Interval(simulator.step(all_asleep(view)), 0, 0.0, None, "", (), simulator.books)
            continue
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
        yield Interval(outcome, solves, seconds, floor_w, failure, others, simulator.books)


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
    books = [interval.books for interval in intervals if interval.books is not None]
    return _with_queue(_mean_of(intervals), intervals, books) if books else _mean_of(intervals)


def _mean_of(intervals: list[Interval]) -> Score:
    firsts = [interval.outcome for interval in intervals]
    outcomes = firsts + [other for interval in intervals for other in interval.others]
    admitted = np.concatenate([outcome.admitted for outcome in outcomes])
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
        dropped=float(1 - admitted.mean()) if len(admitted) else 0.0,
    )


def _with_queue(plain: Score, intervals: list[Interval], books: list[Books]) -> Score:
    """Emptying the queue at the end is paid for, but adds no time to spread the cost over."""
    counted = sum(not each.draining for each in books)
    stretch = len(books) / counted
    stretched: dict[str, Any] = {name: stretch * getattr(plain, name) for name in _PER_INTERVAL}
    asked = [interval for interval in intervals if interval.outcome.instance.users] or intervals
    waits = [wait for each in books for wait in each.waits] or [0]
    return plain._replace(
        **stretched,
        outage=float(np.mean([each.dropped > 0 for each in books])),
        solves=float(np.mean([interval.solves for interval in asked])),
        seconds=float(np.mean([interval.seconds for interval in asked])),
        intervals=counted,
        fingerprint=fingerprint(asked[0].outcome.instance),
        dropped=sum(each.dropped for each in books) / max(1, sum(each.arrived for each in books)),
        wait=float(np.mean(waits)),
        wait_p95=float(np.percentile(waits, 95, method="inverted_cdf")),
    )
