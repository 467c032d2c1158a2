"""When each request of a log was made. Unlike a mean day, this needs dates to be understood."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, tzinfo
from pathlib import Path

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files import clock
from lgsbf_env.files.advice import names, passing, warn
from lgsbf_env.files.column_hints import mostly, words
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.rows import Column, Rows
from lgsbf_env.files.time_columns import days_in, without_spans

_EPOCH = datetime(1970, 1, 1)
_LATEST_S = 1e12  # microseconds must fit in 64 bits
_JUDGED_TIMES = 1000
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,](\d+)")
_DATE_PART = re.compile(rf"\d+|{'|'.join(clock.MONTHS)}")
# A word of the header, and the seconds in its unit.
_UNITS_S = {
    r"\b(ms|msec|milli(s|seconds?))\b": 1e-3,
    r"\b([uμ]s|usec|micro(s|seconds?))\b": 1e-6,
    r"\b(ns|nsec|nano(s|seconds?))\b": 1e-9,
    r"\b(s|secs?|seconds?)\b": 1.0,
    r"\b(mins?|minutes?)\b": 60.0,
    r"\b(h|hours?)\b": 3600.0,
    r"^day$|\bdays\b": 86400.0,
}


class RequestTimes:
    """Gathers the times part by part, since their texts would fill the memory."""

    def __init__(self, time: str, sample: list[str], dates: list[str], dates_given: bool) -> None:
        self._time = time
        self._in_digits = bool(sample) and all(map(clock.is_digit_time, sample))
        self._numeric = mostly(is_number, sample) and not self._in_digits
        self._dated = self._in_digits or mostly(_tells_its_day, sample)
        self.dates = dates if dates_given or not self._dated else []
        self._day = " and ".join(self.dates) or time  # the header under which days are passed on
        self._values: list[Reals] = []
        self._local: list[Bools] = []  # whether a clock lacks a zone
        self.utc_offset_s = 0  # of the log's own clock; a change to summer time is not followed

    def taken_from(self, rows: Rows) -> Rows:
        """Store one part's times, and return its rows with the day in place of the time."""
        rows = rows if self._numeric else without_spans(rows, self._time)
        texts, codes = rows.columns[self._time]
        days = Column([""], np.zeros_like(codes))
        if self._numeric:
            self._values += rows.numbers(self._time)
            self._local.append(np.full(len(codes), bool(self.dates)))
        else:
            iso = None if self.dates or self._in_digits else _iso_times(texts)
            seconds, local, day = iso or zip(*rows.each(self._time, self._written), strict=True)
            if not self._values:
                self.utc_offset_s = _utc_offset_s(texts[codes[0]])
            self._values.append(np.array(seconds, float)[codes])
            self._local.append(np.array(local)[codes])
            days = days if iso else Column(list(day), codes)
        others = {h: each for h, each in rows.columns.items() if h not in (self._time, *self.dates)}
        days = days_in(rows, self.dates) if self.dates else days
        return rows._replace(columns=others | {self._day: days})

    def _written(self, text: str) -> tuple[float, bool, str]:
        """The seconds from its day's midnight, whether it lacks a zone, and that day."""
        spelt = f"{text[:8]}T{text[8:] or '00'}" if self._in_digits else text
        day, second, offset_s = clock.written_moment(spelt, None)
        if bool(day) != self._dated and not self.dates:
            raise InputError(f"{text[:40]!r} has {'a' if day else 'no'} date, unlike the others")
        fraction_s = float(f".{match[1]}") if (match := _FRACTION.search(text)) else 0
        return second + fraction_s - (offset_s or 0), offset_s is None, day

    def microseconds(self, path: Path, rows: Rows, zone: tzinfo | None) -> Ints:
        """Return [row] the times in microseconds. `rows` joins what `taken_from` returned."""
        seconds, local = np.concatenate(self._values), np.concatenate(self._local)
        self._values.clear()
        if self._numeric:
            seconds *= self._unit_s(path, seconds, len(rows.columns[self._day].texts))
        for row in np.flatnonzero(abs(seconds) > _LATEST_S)[:1]:
            raise InputError(f"line {rows.lines[row]}: {seconds[row]:g} s is too large for a time")
        time_us = np.round(seconds * 1e6).astype(np.int64)
        time_us += _day_numbers(rows, self._day) * (clock.DAY_S * 10**6)
        if zone is None and local.any() and not local.all():
            raise InputError(
                f"the time on line {rows.lines[local][0]} has no zone, unlike that on line"
                f" {rows.lines[~local][0]}; pass {passing('traffic', timezone=...)}"
            )
        if zone is not None and local.any() and (self._dated or self.dates):
            in_utc_us = _in_utc(time_us[local], zone)
            self.utc_offset_s = int(time_us[local][0] - in_utc_us[0]) // 10**6
            time_us[local] = in_utc_us
        elif zone is not None:
            warn(path, f"timezone has no effect, as {self._time} is not a date and a local clock")
        return time_us

    def _unit_s(self, path: Path, values: Reals, days: int) -> float:
        """The header's unit, or else that of epoch times of this size, or else seconds."""
        header, epoch = words(self._time), clock.epoch_unit(values)
        stated_s = next((unit for word, unit in _UNITS_S.items() if re.search(word, header)), 0)
        by_size = not stated_s or (epoch and stated_s > 1)  # "hour" may hold its epoch time
        unit_s = 1 / clock.PER_SECOND[epoch or "seconds"] if by_size else stated_s
        past_a_day = values.max() * unit_s > clock.DAY_S + clock.HOUR_S
        if self.dates and (past_a_day or (days > 1 and not stated_s)):
            raise InputError(
                f"{self._time} is no time of day in a known unit; write it as 18:00:07, or end its"
                f" header in _s; or to do without {names(self.dates)}, pass"
                f" {passing('traffic', date_column='')}"
            )
        if not stated_s and (other := _other_reading(values)):
            warn(
                path,
                f"{self._time} was taken as {epoch or 'seconds'}, but could be {other}; write ISO"
                " times, or end the header in its unit, such as _s or _days",
            )
        return unit_s


def _utc_offset_s(text: str) -> int:
    with suppress(InputError):
        return int(clock.written_moment(text, None).offset_s or 0)
    return 0


def _other_reading(values: Reals) -> str | None:
    some = np.unique(values[:: len(values) // _JUDGED_TIMES + 1])
    # One minute of epoch times can look like 1710011207, a date with a short year.
    if np.ptp(some) >= 60 and clock.digit_moments([f"{value:.0f}" for value in some]):
        return "a date and a clock in digits"
    is_fine = (some.round(3) != some).any()
    return "a spreadsheet's days" if is_fine and clock.could_be_spreadsheet_days(some) else None


def _tells_its_day(text: str) -> bool:
    with suppress(InputError):
        return bool(clock.written_moment(text, None).day)
    return bool(re.match(r"\d{9}", text))  # epoch time


def _iso_times(texts: list[str]) -> tuple[list[float], list[bool], list[str]] | None:
    """A short cut for the usual case: all are ISO, and all or none have an offset."""
    with suppress(ValueError, TypeError):
        times = list(map(datetime.fromisoformat, texts))
        local = times[0].tzinfo is None
        epoch = _EPOCH if local else _EPOCH.replace(tzinfo=UTC)
        return [(time - epoch).total_seconds() for time in times], [local] * len(times), []
    return None


def _day_numbers(rows: Rows, header: str) -> Ints:
    """Return [row] days since 1970. 01/02/2024 is read in the order that the other dates fit."""
    days, codes = rows.columns[header]
    readings = np.array(rows.each(header, _readings)).T
    readings = readings[np.isfinite(readings).all(1)]
    for numbers in readings:
        day_after_day = (np.diff(np.unique(numbers)) == 1).all()
        if day_after_day or not np.ptp(readings - numbers, axis=1).any():
            return numbers.astype(np.int64)[codes]
    raise InputError(
        f"{header} has dates such as {names(days[:2])}, whose order of day and month is in doubt;"
        " write them as 2024-03-04"
    )


def _readings(day: str) -> list[float]:
    """Return a date's day number with the day, the month or the year first; NaN if invalid."""
    parts = _DATE_PART.findall(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", day.casefold()))
    numbers = [np.nan if day else 0.0] * 3
    if len(parts) == 3:
        a, b, c = parts
        orders = [(a, b, c)] * 3 if len(a) == 4 else [(c, b, a), (c, a, b), (a, b, c)]
        for place, (year, month, of_month) in enumerate(orders):
            with suppress(ValueError):
                year = "20" + year if len(year) == 2 else year
                text = f"{year}-{int(clock.MONTHS.get(month, month)):02}-{int(of_month):02}"
                numbers[place] = (date.fromisoformat(text) - _EPOCH.date()).days
    if np.isnan(numbers).all():
        raise InputError(f"{day[:40]!r} is not a date such as 2024-03-04")
    return numbers


def _in_utc(local_us: Ints, zone: tzinfo) -> Ints:
    """Convert local microseconds to UTC. An hour that the clock repeats counts as the first."""
    import pandas as pd

    local = pd.DatetimeIndex(local_us.astype("datetime64[us]"))
    first = np.ones(len(local), bool)
    return local.tz_localize(zone, ambiguous=first, nonexistent="shift_forward").as_unit("us").asi8
