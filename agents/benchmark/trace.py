"""Record an episode in detail: a row for each interval, and one for each request."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agents.benchmark.statistics import Row
from agents.rollout import PlayedInterval
from lgsbf_env.simulator import Simulator

TABLES = ("intervals", "requests")
_ARRAYS = ("dropped", "depth")


class Trace:
    """A watcher that fills the `TABLES`. Each is a header and rows, which keeps a journal small."""

    def __init__(self) -> None:
        self.tables: dict[str, list[list[Any]]] = {name: [] for name in TABLES}

    def __call__(self, simulator: Simulator, played: PlayedInterval) -> None:
        self._add("intervals", _interval(simulator, played))
        for row in _requests(simulator, played):
            self._add("requests", row)

    def _add(self, name: str, row: Row) -> None:
        if not self.tables[name]:
            self.tables[name].append(list(row))
        self.tables[name].append(list(row.values()))


def rows_of(entries: Sequence[dict[str, Any]], table: str) -> list[Row]:
    rows = []
    for entry in entries:
        for scored, trace in zip(entry["rows"], entry["traces"], strict=True):
            keys = {
                key: scored[key]
                for key in ("controller", "run", "episode", "seed")
                if key in scored
            }
            rows += [
                keys | dict(zip(trace[table][0], row, strict=True)) for row in trace[table][1:]
            ]
    return rows


def _interval(simulator: Simulator, played: PlayedInterval) -> Row:
    """Return the latest interval's row. Its watts are means over the draws of the true channels."""
    metrics = simulator.metrics
    names = tuple(name for name in simulator.settlement.info if name not in _ARRAYS)
    row = {"interval": simulator.interval - 1} | metrics.named(names)
    if played.others:
        outcomes: Any = simulator.outcome, *played.others
        row["cost_w"] = float(np.mean([each.cost_w for each in outcomes]))
        row["power_w"] = float(np.mean([each.power.total for each in outcomes]))
        row["transmit_w"] = float(np.mean([each.power.transmit for each in outcomes]))
    row |= {f"depth_of_{station}": depth for station, depth in enumerate(metrics.depth.tolist())}
    return row | {"draining": metrics.draining, "forfeited": played.forfeited}


def _requests(simulator: Simulator, played: PlayedInterval) -> Iterator[Row]:
    """Yield a row for each request that left in the latest interval.

    For a request that a full queue rejected, only the interval is known.
    """
    at, metrics, queue = simulator.interval - 1, simulator.metrics, simulator.settled.queue
    admitted = simulator.settled.answer.admitted[: metrics.users]
    leaving = np.flatnonzero(admitted | metrics.dropped[: metrics.users])
    for user, wait in zip(leaving, played.waits, strict=True):
        asked = {"file": int(queue.file[user]), "patience": int(queue.patience[user]) + wait}
        yield {"interval": at - wait, **asked, "wait": wait, "served": bool(admitted[user])}
    for _ in range(metrics.dropped_users - np.count_nonzero(metrics.dropped)):
        yield {"interval": at, "file": None, "patience": None, "wait": None, "served": False}
