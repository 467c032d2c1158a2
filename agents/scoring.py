"""What an episode came to, as one row of results."""

from typing import Any, NamedTuple

import numpy as np

from agents.referee import Interval
from lgsbf_env.simulator import Settlement
from lgsbf_env.toolkit import fingerprint

_PER_INTERVAL = ("cost_w", "power_w", "transmit_w", "backhaul_w", "static_w")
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

    def columns(self, settlement: Settlement) -> dict[str, Any]:
        """For results.csv."""
        absent = set(_OF_SOME_TASKS) - set(settlement.benchmark.columns)
        columns = {name: value for name, value in self._asdict().items() if name not in absent}
        return columns | {f"depth_{n}": share for n, share in enumerate(columns.pop("depths"))}


def score(intervals: list[Interval]) -> Score:
    plain = _mean_of(intervals)
    first = intervals[0]
    scored = plain if first.outcome.instance.patience is None else _with_queue(plain, intervals)
    return _with_depths(scored, intervals) if len(first.books.depth) else scored


def _mean_of(intervals: list[Interval]) -> Score:
    firsts = [interval.outcome for interval in intervals]
    outcomes = firsts + [other for interval in intervals for other in interval.others]
    admitted = np.concatenate([outcome.admitted for outcome in outcomes])
    mean_power = np.mean([outcome.power[:4] for outcome in outcomes], axis=0)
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


def _with_queue(plain: Score, intervals: list[Interval]) -> Score:
    """Emptying the queue at the end is paid for, but adds no time to spread the cost over."""
    books = [interval.books for interval in intervals]
    counted = sum(not each.draining for each in books)
    stretch = len(books) / counted
    stretched: dict[str, Any] = {name: stretch * getattr(plain, name) for name in _PER_INTERVAL}
    asked = [interval for interval in intervals if interval.outcome.instance.users] or intervals
    waits = [wait for interval in intervals for wait in interval.waits] or [0]
    arrived = sum(each.arrived for each in books)
    return plain._replace(
        **stretched,
        outage=float(np.mean([each.outage for each in books])),
        solves=float(np.mean([interval.solves for interval in asked])),
        seconds=float(np.mean([interval.seconds for interval in asked])),
        intervals=counted,
        fingerprint=fingerprint(asked[0].outcome.instance),
        dropped=sum(each.dropped_users for each in books) / max(1, arrived),
        wait=float(np.mean(waits)),
        wait_p95=float(np.percentile(waits, 95, method="inverted_cdf")),
    )


def _with_depths(scored: Score, intervals: list[Interval]) -> Score:
    """Sleep is a part of the power here, also while the queue is emptied."""
    books = [interval.books for interval in intervals]
    sleep_w = sum(each.sleep_w for each in books) / scored.intervals
    wake_w = sum(each.wake_w for each in books) / scored.intervals
    depths = len(intervals[0].outcome.instance.depth_delay)
    counts = np.bincount(np.concatenate([each.depth for each in books]), minlength=depths)
    return scored._replace(
        power_w=scored.power_w + sleep_w + wake_w,
        sleep_w=sleep_w,
        wake_w=wake_w,
        depths=tuple((counts / counts.sum()).tolist()),
    )
