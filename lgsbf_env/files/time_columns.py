"""Which columns of a trace or a log hold the time and the day."""

from collections.abc import Iterable
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from lgsbf_env.errors import InputError
from lgsbf_env.files import column_hints as hints
from lgsbf_env.files.clock import has_clock, is_date, starts_of_spans, written_moment
from lgsbf_env.files.rows import Column, Rows
from lgsbf_env.files.table import Table

TIMES = (
    "timestamp",
    "datetime",
    "time",
    "time_interval",
    "start_time",
    "time_utc",
    "epoch",
    "unix_time",
    "ts",
    "hour",
    "date",
)
_PARTS_OF_A_DATE = ("year", "month", "week", "date", "day", "weekday", "day_of_week")


def likely_times(
    table: Table, free: dict[str, list[str]], spellings: Iterable[str] = TIMES
) -> list[str]:
    """Return the `free` columns that may hold the time, the likeliest first."""
    named = [header for header in table.named(spellings) if header in free]
    clocks = [header for header, cells in free.items() if any(map(has_clock, cells))]
    timed = [header for header in clocks if hints.holds_times(free[header])]
    return sorted(named + timed, key=lambda header: all(map(is_date, free[header])))


def likely_dates(table: Table, free: dict[str, list[str]]) -> list[str]:
    parts = [header for header in table.named(_PARTS_OF_A_DATE) if header in free]
    whole = [header for header in (*parts, *free) if hints.mostly(is_date, free[header])]
    return whole[:1] or parts


def days_in(rows: Rows, dates: list[str]) -> Column:
    """Return a column of each row's day: the `dates` columns joined, without any time of day."""
    import pandas as pd

    def day_of(text: str) -> str:
        if not text:
            raise InputError("it is empty; give every row its date")
        return written_moment(text, None).day if has_clock(text) else text

    parts = [np.array(rows.each(date, day_of), object)[rows.columns[date].codes] for date in dates]
    codes, days = pd.factorize(sum((" " + part for part in parts[1:]), parts[0]))
    return Column(days.tolist(), codes)


def without_spans(rows: Rows, time: str) -> Rows:
    texts, codes = rows.columns[time]
    return rows._replace(columns=rows.columns | {time: Column(starts_of_spans(texts), codes)})


def zone_named(name: object) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone must be a name such as Europe/Rome, not {name!r}") from None
