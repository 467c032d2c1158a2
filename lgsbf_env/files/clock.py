"""Times as a day and a second of that day.

Folding needs the clock, and only needs to tell days apart. So a date is kept as it was written, and
01/02/2024 never has to be understood.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network.day import DAY_S as DAY_S

HOUR_S = 3600
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES, 1)}
_CLOCK = re.compile(
    r"(?:(?<![\d:+-])|(?<=/\d{4}:))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(z\b|utc\b|gmt\b)?\s*([+-]\d\d(?::?\d\d)?\b)?",
    re.I,
)
_DATE = re.compile(
    r"\d{1,4}[-/. ]+(\d\d?|[^\W\d]{3,})[-/., ]+\d{1,4}|[a-z]{3,}\.? \d{1,2}\w*,? \d{4}", re.I
)
# 18:00 - 19:00, or up to another date. Only a hyphen before a bare clock could be an offset.
_END_OF_A_SPAN = re.compile(r"(?<=:\d\d)( ?\u2013.*| ?- .*|-\d+[-/.]\d.*:.*|-\d\d?:\d\d:\d\d)")
_SPAN_OR_OFFSET = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::00)? ?-(\d\d?):(\d\d)(?!:)")
_WESTMOST_OFFSET_S = 12 * HOUR_S
_LONGEST_TIME = 48  # characters
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_DIGIT_DATE = _YEAR + _MONTH + _DAY
# Each with the distinct times that must fit it. An epoch time can, by chance, but not many.
_DIGIT_STAMPS = {
    re.compile(rf"({date})([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?"): needed
    for date, needed in {
        _DIGIT_DATE: 1,
        rf"\d?\d{_DAY}{_YEAR}": 12,
        rf"\d\d{_MONTH}{_DAY}": 12,
    }.items()
}
_EPOCH_S = (1e8, 1e10)  # 1973 to 2286
PER_SECOND = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


class Moment(NamedTuple):
    day: str
    second: int  # 24:00 and later are past DAY_S
    offset_s: int | None = None  # from UTC, which tells apart the hour that is repeated in autumn


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or re.fullmatch(_DIGIT_DATE, text))


def is_digit_time(text: str) -> bool:
    return bool(re.fullmatch(rf"{_DIGIT_DATE}(([01]\d|2[0-3])([0-5]\d){{0,2}})?", text))


def has_clock(text: str) -> bool:
    if len(text) > _LONGEST_TIME:
        return False
    return bool(_CLOCK.search(text) or re.match(rf"{_YEAR}-?{_MONTH}-?{_DAY}[T ]\d\d", text))


def is_written_time(text: str) -> bool:
    return is_date(text) or has_clock(text)


def starts_of_spans(texts: list[str]) -> list[str]:
    """Replace spans such as 04:00-05:00 by their starts, unless they could be UTC offsets."""
    if not all(map(_SPAN_OR_OFFSET.search, filter(has_clock, texts))):
        return texts
    clocks = {match.groups() for match in map(_SPAN_OR_OFFSET.search, texts) if match}
    starts, ends = (np.array(list(clocks), int).reshape(-1, 2, 2) @ (HOUR_S, 60)).T
    equally_long = len(clocks) > 1 and not np.ptp((ends - starts) % DAY_S)
    if equally_long or (ends > _WESTMOST_OFFSET_S).any():
        return [_SPAN_OR_OFFSET.sub(r"\1:\2", text) for text in texts]
    return texts


def written_moment(text: str, zone: tzinfo | None) -> Moment:
    """The clock as written; or in `zone`, if that is given and the text is ISO with an offset."""
    text = _END_OF_A_SPAN.sub("", text.strip("'=\"[]"))
    with suppress(ValueError, OverflowError):
        return _iso_moment(text, zone)
    clock = _CLOCK.search(text)
    if clock is None:
        if not _DATE.fullmatch(text):
            raise InputError(f"{text[:40]!r} is not a time such as 2024-03-04 18:00")
        return Moment(text, 0)  # spreadsheets leave midnight out
    if zone is not None and (clock[5] or clock[6]):
        try:
            return _iso_moment(re.sub(r"(?i)\s*(utc|gmt|z)$", "Z", text), zone)
        except (ValueError, OverflowError):
            raise InputError(f"timezone needs ISO times, and {text[:40]!r} is not one") from None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    if minute > 59 or second > 60 or hour > 24:
        raise InputError(f"{text[:40]!r} is not a time of day")
    day = (text[: clock.start()].rstrip("Tt ,:") + text[clock.end() :]).strip()
    offset_s = 0 if clock[5] else None
    if offset := (clock[6] or "").replace(":", ""):
        offset_s = HOUR_S * int(offset[:3]) + 60 * int(offset[0] + (offset[3:] or "0"))
    return Moment(day, HOUR_S * hour + 60 * minute + second, offset_s)


def _iso_moment(text: str, zone: tzinfo | None) -> Moment:
    time = datetime.fromisoformat(text)
    if zone is not None and time.tzinfo is not None:
        time = time.astimezone(zone)
    offset = time.utcoffset()
    second = HOUR_S * time.hour + 60 * time.minute + time.second
    return Moment(str(time.date()), second, None if offset is None else int(offset.total_seconds()))


def digit_moments(texts: list[str]) -> list[Moment] | None:
    """Parse texts that run a date and a clock together, as 2024030418. None unless all do."""
    for stamp, needed in _DIGIT_STAMPS.items():
        if len(texts) >= needed and all(map(stamp.fullmatch, texts)):
            parts = (match.groups("0") for match in map(stamp.fullmatch, texts) if match)
            return [Moment(day, HOUR_S * int(h) + 60 * int(m) + int(s)) for day, h, m, s in parts]
    return None


def epoch_unit(values: Reals) -> str | None:
    for unit, per_second in PER_SECOND.items():
        if _EPOCH_S[0] <= values.min() / per_second <= values.max() / per_second < _EPOCH_S[1]:
            return unit
    return None


def could_be_spreadsheet_days(values: Reals) -> bool:
    least, most = values.min(), values.max()
    return bool(_SPREADSHEET_DAYS[0] <= least <= most < min(_SPREADSHEET_DAYS[1], least + 4000))


def unit_of(values: Reals, header: str) -> str:
    """Infer the unit of times that are plain numbers, from their range and their header."""
    if unit := epoch_unit(values):
        return f"epoch {unit}"
    least, most = values.min(), values.max()
    whole = least >= 0 and not (values % 1).any()
    if whole and 1200 <= most <= 2400 and least <= 100 and (values % 100 < 60).all():
        return "hours and minutes"
    if ("hour" in header.casefold() and 0 <= least <= most < _EPOCH_S[0]) or (
        whole and least <= 1 and 23 <= most <= 25
    ):
        return "hours"
    if could_be_spreadsheet_days(values):
        return "spreadsheet days"
    raise InputError(
        f"{header} holds numbers from {least:g} to {most:g}, which are not epoch seconds or"
        " milliseconds; write ISO times, or name a column of hours from midnight 'hour'"
    )


def numeric_moments(values: Reals, unit: str, zone: tzinfo | None) -> Any:
    """A data frame with the fields of `Moment`."""
    import pandas as pd

    offset_s = np.nan
    if unit.startswith("epoch"):
        utc_s = np.round(values / PER_SECOND[unit.removeprefix("epoch ")]).astype(np.int64)
        utc = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz=UTC)
        seconds = utc.tz_convert(zone or UTC).tz_localize(None).as_unit("s").asi8
        offset_s = seconds - utc_s
    elif unit == "hours and minutes":
        seconds = values // 100 * HOUR_S + values % 100 * 60
    else:
        seconds = np.round(values * (HOUR_S if unit == "hours" else DAY_S))
    if unit.startswith("hours") and seconds.max() <= DAY_S + HOUR_S:  # autumn has a day of 25
        return pd.DataFrame({"day": "", "second": seconds.astype(np.int64), "offset_s": offset_s})
    number, second = np.divmod(seconds.astype(np.int64), DAY_S)
    name = (lambda n: str(np.datetime64(n, "D"))) if unit.startswith("epoch") else "day {}".format
    day = pd.Categorical(number).rename_categories(lambda n: name(int(n)))
    return pd.DataFrame({"day": day, "second": second, "offset_s": offset_s})


def in_order(days: list[str]) -> list[str]:
    """Sort days, earliest first. 01/02/2024 is read in the way that keeps them closest."""
    import pandas as pd

    if all(re.fullmatch(r"(day )?\d+", day) for day in days):
        return sorted(days, key=lambda day: int(day.removeprefix("day ")))
    readings = [
        pd.to_datetime(days, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
        for day_first in (False, True)
    ]
    dates = min(readings, key=lambda dates: (dates.hasnans, dates.max() - dates.min()))
    return days if dates.hasnans else [days[place] for place in dates.argsort()]
