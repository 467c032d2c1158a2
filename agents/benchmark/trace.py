"""What an episode's score was made of: a row for each interval, and one for each request."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agents.benchmark.statistics import Row
from agents.referee import Interval
from lgsbf_env.simulator import Settlement

TABLES = ("intervals", "requests")
_ARRAYS = ("dropped", "depth")


def trace_of(played: Sequence[Interval], settlement: Settlement) -> dict[str, Any]:
    """Each table as its header and rows, which is a third of the size in a journal."""
    tables = {
        "intervals": [_interval(at, each, settlement) for at, each in enumerate(played)],
        "requests": [row for at, each in enumerate(played) for row in _requests(at, each)],
    }
    return {
        name: [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []
        for name, rows in tables.items()
    }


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


def _interval(at: int, interval: Interval, settlement: Settlement) -> Row:
    """Watts are the mean over its truths."""
    books = interval.books
    names = tuple(name for name in settlement.info if name not in _ARRAYS)
    row = {"interval": at} | {
        name: np.asarray(value).item() for name, value in books.named(names).items()
    }
    if interval.others:
        outcomes = interval.outcome, *interval.others
        row["cost_w"] = float(np.mean([each.cost_w for each in outcomes]))
        row["power_w"] = float(np.mean([each.power.total for each in outcomes]))
        row["transmit_w"] = float(np.mean([each.power.transmit for each in outcomes]))
    row |= {f"depth_of_{station}": depth for station, depth in enumerate(books.depth.tolist())}
    return row | {"draining": books.draining, "forfeited": interval.forfeited}


def _requests(at: int, interval: Interval) -> Iterator[Row]:
    """Those that leave in it. Of one for which the queue had no room, only the time is known."""
    instance, admitted, books = interval.outcome.instance, interval.outcome.admitted, interval.books
    leaving = np.flatnonzero(admitted | books.dropped[: books.users])
    for user, wait in zip(leaving, interval.waits, strict=True):
        patience = 0 if instance.patience is None else int(instance.patience[user]) + wait
        asked = {"file": int(instance.requests[user]), "patience": patience}
        yield {"interval": at - wait, **asked, "wait": wait, "served": bool(admitted[user])}
    for _ in range(books.dropped_users - np.count_nonzero(books.dropped)):
        yield {"interval": at, "file": None, "patience": None, "wait": None, "served": False}
