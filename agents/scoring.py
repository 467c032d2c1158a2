"""Sum an episode's intervals into one row of results."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import Outcome, Scenario
from lgsbf_env._internal import StepMetrics
from lgsbf_env.arrays import Reals
from lgsbf_env.simulator import Settlement

_WATTS = ("cost_w", "transmit_w", "backhaul_w", "static_w", "sleep_w", "wake_w")
PERCENTILE = 95
_OF_SOME_TASKS = ("cost_w", "dropped", "wait", "wait_p95", "wake_w")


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
    wake_w: float = 0.0
    depths: tuple[float, ...] = ()  # the share of the stations' time in each
    requests: int = 0  # that arrived; without a queue, the users on every truth
    mbit_per_j: float = 0.0  # the bits served, over all the energy drawn
    waits: tuple[int, ...] = ()  # [intervals]: how many requests waited so long
    hour: float = 0.0  # at which it began
    asleep: tuple[float, ...] = ()  # [station]: the share of its time below depth 0

    @property
    def mean_wait(self) -> float:
        """Over all requests. Unlike `wait`, it counts those whom a full queue turned away."""
        return sum(wait * count for wait, count in enumerate(self.waits)) / max(1, self.requests)

    def columns(self, settlement: Settlement, scenario: Scenario) -> dict[str, Any]:
        """For results.csv. A list becomes one cell, with spaces between its numbers."""
        pools = scenario.pools_requests and settlement.partial
        has_hours = scenario.start_hour_code or scenario.plays_in_real_time
        is_shown = {
            **{name: name in settlement.benchmark.columns for name in _OF_SOME_TASKS},
            "requests": pools,
            "mbit_per_j": settlement.queues,
            "waits": pools and settlement.queues,
            "hour": has_hours,
            "asleep": has_hours and settlement.sleeps,
        }
        columns = self._asdict() | {
            "wait": self.mean_wait if pools else self.wait,
            "waits": " ".join(map(str, self.waits)),
            "asleep": " ".join(f"{share:.3f}" for share in self.asleep),
        }
        columns = {name: value for name, value in columns.items() if is_shown.get(name, True)}
        del columns["depths"]
        return columns | {f"depth_{n}": share for n, share in enumerate(self.depths)}


class EpisodeTotals:
    """Sums over an episode's intervals, so that a long one takes no more memory than a short."""

    def __init__(self, settlement: Settlement, depths: int) -> None:
        self._settlement = settlement
        self.fingerprint = 0  # of the first network that has a user, or else of the first
        self.floor_w: float | None = None  # of the latest interval
        self.error = ""  # the first
        self.hour = 0.0
        self._intervals = self._outcomes = self._draining = self._overtime = 0
        self._served_bps = 0.0
        self._asleep: Any = np.zeros(())
        self._switches = self._redraws = self._arrived = self._dropped = 0
        self._users = self._served = self._outages = self._active_stations = 0
        self._watts = np.zeros(len(_WATTS))
        self._by_wait: Counter[int] = Counter()  # of the requests that have left the queue
        self._by_depth = np.zeros(depths, np.int64)
        # Of the intervals without any user, and of those with: their number, solves and seconds.
        self._effort = [[0, 0, 0.0], [0, 0, 0.0]]
        self._had_users = False

    @property
    def has_seen_users(self) -> bool:
        return self._effort[True][0] > 0

    @property
    def intervals(self) -> int:
        return self._intervals

    def add_interval(self, metrics: StepMetrics, waits: list[int], served_bps: float) -> None:
        self._intervals += 1
        self._overtime += metrics.overtime
        self._served_bps += served_bps
        self._asleep = self._asleep + (metrics.depth > 0)
        self._draining += metrics.draining
        self._switches += metrics.switches
        self._redraws += metrics.redraws
        self._arrived += metrics.arrived
        self._dropped += metrics.dropped_users
        self._by_wait.update(waits)
        self._by_depth += np.bincount(metrics.depth, minlength=len(self._by_depth))
        self._had_users = metrics.users > 0
        self._effort[self._had_users][0] += 1
        watts = metrics.cost_w, *metrics.whole_power
        counts = metrics.users, metrics.served_users, metrics.outage, metrics.active_stations
        self._add_outcome(watts, *counts)

    def add_truth(self, outcome: Outcome) -> None:
        """The latest interval's decision, settled on a further truth."""
        watts = outcome.cost_w, *outcome.power, 0.0
        served, active = int(outcome.admitted.sum()), int(outcome.decision.active.sum())
        self._add_outcome(watts, len(outcome.admitted), served, not outcome.served, active)

    def _add_outcome(
        self, watts: tuple[float, ...], users: int, served: int, outage: bool, active: int
    ) -> None:
        self._outcomes += 1
        self._watts += watts
        self._users += users
        self._served += served
        self._outages += outage
        self._active_stations += active

    def add_effort(self, solves: int, seconds: float, error: str) -> None:
        """What the controller did for the latest interval."""
        self._effort[self._had_users][1] += solves
        self._effort[self._had_users][2] += seconds
        self.error = self.error or error

    def score(self) -> Score:
        """Return the score. Intervals of overtime, which empty the queue, add cost but no time."""
        counted = self._outcomes - self._overtime
        drawn_w = float(self._watts[1:].sum())
        requests = self._arrived if self._settlement.queues else self._users
        watts = dict(zip(_WATTS, (self._watts / counted).tolist(), strict=True))
        power_w = watts["transmit_w"] + watts["backhaul_w"] + watts["static_w"]
        if self._settlement.sleeps:
            power_w = power_w + watts["sleep_w"] + watts["wake_w"]
        else:
            watts["sleep_w"] *= counted / self._outcomes  # it is no part of the cost
        decisions, solves, seconds = self._effort[self.has_seen_users]
        dropped = 1 - self._served / self._users if self._users else 0.0
        if self._settlement.queues:
            dropped = self._dropped / max(1, self._arrived)
        return Score(
            power_w=power_w,
            outage=self._outages / self._outcomes,
            solves=solves / decisions,
            seconds=seconds / decisions,
            active_stations=self._active_stations / self._outcomes,
            switches=self._switches,
            # Over several intervals, foresight could beat the sum of each interval's floor.
            floor_w=self.floor_w if self._intervals == 1 else None,
            intervals=self._intervals - self._draining,
            redraws=self._redraws,
            fingerprint=self.fingerprint,
            error=self.error,
            dropped=dropped,
            depths=tuple((self._by_depth / max(1, self._by_depth.sum())).tolist()),
            requests=requests,
            mbit_per_j=self._served_bps / 1e6 / drawn_w if drawn_w else 0.0,
            hour=self.hour,
            asleep=tuple((self._asleep / self._intervals).tolist()),
            **self._waits(),
            **watts,
        )

    def _waits(self) -> dict[str, Any]:
        waits, counts = np.transpose(sorted(self._by_wait.items()) or [(0, 1)])
        late = np.searchsorted(100 * counts.cumsum(), PERCENTILE * counts.sum())
        by_wait = [self._by_wait[wait] for wait in range(waits[-1] + 1)]
        by_wait[0] += max(0, self._arrived - sum(by_wait))  # a full queue turned them away at once
        return {
            "wait": float(waits @ counts / counts.sum()),
            "wait_p95": float(waits[late]),
            "waits": tuple(by_wait),
        }


class EpisodeSums(NamedTuple):
    """What tuning and training judge an episode by."""

    score_w: float
    requests: float
    drops: float
    delay_ms: float  # summed over the requests
    hour: float


def sums_of(score: Score, scenario: Scenario, settlement: Settlement) -> EpisodeSums:
    total_w = score.power_w + (0.0 if settlement.sleeps else score.sleep_w)
    score_w = total_w if scenario.has_targets and settlement.partial else score.cost_w
    delay_ms = 1000 * scenario.interval_s * score.mean_wait
    requests = score.requests
    return EpisodeSums(score_w, requests, score.dropped * requests, delay_ms * requests, score.hour)


class Figures(NamedTuple):
    """Over all the requests of some episodes."""

    score_w: float
    limited: Reals  # [target]: the share dropped, and the mean delay in ms
    errors: Reals  # [target]: their standard errors

    @classmethod
    def pooled(cls, episodes: Sequence[Any]) -> "Figures":
        """From `EpisodeSums`. One episode gives no standard error."""
        table = np.array(episodes, float)
        table = table[np.argsort(table[:, 4], kind="stable")]
        requests, sums = table[:, 1:2], table[:, 2:4]
        total = max(requests.sum(), 1.0)
        limited = sums.sum(0) / total
        # From the differences between neighbours, so that the shape of the day is no noise.
        excess = sums - limited * requests
        errors = np.sqrt(((excess - np.roll(excess, 1, 0)) ** 2).sum(0) / 2) / total
        return cls(float(table[:, 0].mean()), limited, errors)
