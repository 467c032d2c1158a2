"""Play one controller through one episode, and score it without taking its word for anything."""

import random
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents import Controller
from agents.classical.optimal import Optimal
from agents.provenance import SOURCE_FILES
from lgsbf_env import Decision, Instance, Result, Scenario, solve
from lgsbf_env.beamforming.metering import solves_so_far
from lgsbf_env.network.decision import check_fits
from lgsbf_env.network.instance import fingerprint
from lgsbf_env.network.power import Power, outage_power


class Score(NamedTuple):
    """Means over an episode's intervals, except that `switches` and `redraws` are totals."""

    power_w: float  # an outage is charged, never left out
    outage: float
    solves: float
    seconds: float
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


class Interval(NamedTuple):
    instance: Instance
    decision: Decision  # all on if the controller failed
    result: Result | None  # None if the controller failed
    solves: int
    seconds: float
    floor_w: float | None
    error: str

    @property
    def outage(self) -> bool:
        return self.result is None or not self.result.served

    @property
    def power(self) -> Power:
        return outage_power(self.instance) if self.outage or not self.result else self.result.power


def networks_of(scenario: Scenario, seed: int) -> list[Instance]:
    """A benchmark episode: every interval if they depend on each other, and else just one."""
    return list(scenario.episode(seed)) if scenario.changes_over_time else [scenario.sample(seed)]


def make_seeded(make: Callable[[], Controller], seed: int) -> Controller:
    """A controller that decides alike under any number of workers, even on global generators."""
    _seed_global_generators(seed)
    controller = make()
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
) -> Iterator[Interval]:
    controller, active = None, networks[0].was_active
    for network in networks:
        instance = network if active.all() else network.replace(was_active=active)
        shown = instance.replace()  # a copy, so that nothing done to it changes a score
        solves, start, floor_w = solves_so_far(), time.perf_counter(), None
        try:
            if controller is None:
                controller = make_seeded(make, seed)
                start = time.perf_counter()
            decision: Any
            if type(controller) is Optimal:
                decision, _, floor_w = controller.prove(shown)
            else:
                with SOURCE_FILES.watching():
                    decision = controller.decide(shown)
            spent = solves_so_far() - solves, time.perf_counter() - start
            check_fits(instance, decision)
            decision = Decision(decision.active, decision.backhaul)
        except (Exception, SystemExit) as error:
            spent = solves_so_far() - solves, time.perf_counter() - start
            decision = Decision.all_on(instance)
            yield Interval(instance, decision, None, *spent, None, _describe(error))
        else:
            result = solve(instance, decision, solver)
            yield Interval(instance, decision, result, *spent, floor_w, "")
        active = decision.active


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def score(played: Iterable[Interval]) -> Score:
    intervals = list(played)
    transmit_w, backhaul_w, static_w, sleep_w = np.mean(
        [i.power for i in intervals], axis=0
    ).tolist()
    return Score(
        power_w=transmit_w + backhaul_w + static_w,
        outage=float(np.mean([i.outage for i in intervals])),
        solves=float(np.mean([i.solves for i in intervals])),
        seconds=float(np.mean([i.seconds for i in intervals])),
        transmit_w=transmit_w,
        backhaul_w=backhaul_w,
        static_w=static_w,
        sleep_w=sleep_w,
        active_stations=float(np.mean([i.decision.active.sum() for i in intervals])),
        switches=sum(int((i.decision.active != i.instance.was_active).sum()) for i in intervals),
        # Over several intervals, foresight could beat the sum of each interval's floor.
        floor_w=intervals[0].floor_w if len(intervals) == 1 else None,
        intervals=len(intervals),
        redraws=sum(i.instance.redraws for i in intervals),
        fingerprint=fingerprint(intervals[0].instance),
        error=next((i.error for i in intervals if i.error), ""),
    )
