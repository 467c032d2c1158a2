"""Times as a day and a second of that day.

Folding needs the clock, and only needs to tell days apart. So a date is kept as it was written, and
01/02/2024 never has to be understood.
"""

import re
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from lgsbf_env.errors import InputError

DAY_S = 86_400
_CLOCK = re.compile(
    r"(?<![\d:+-])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(z\b|utc\b|gmt\b)?\s*([+-]\d\d(?::?\d\d)?\b)?",
    re.I,
)
_DATE = re.compile(r"\d{1,4}[-/. ]+\w+[-/., ]+\d{1,4}|[a-z]{3,}\.? \d{1,2}\w*,? \d{4}", re.I)
_BASIC_ISO = re.compile(r"(\d{8})T(\d\d)(\d\d)(\d\d)?", re.I)
_EPOCH_S = (1e8, 1e10)  # 1973 to 2286
_EPOCH_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


class Moment(NamedTuple):
    day: str
    second: int
    offset: str = ""  # from UTC, which tells apart the hour that is repeated in autumn


def written_moment(text: str, zone: tzinfo | None) -> Moment:
    """The clock as written; or in `zone`, if that is given and the text is ISO with an offset."""
    text = _BASIC_ISO.sub(lambda m: f"{m[1]}T{m[2]}:{m[3]}:{m[4] or '00'}", text.strip("'=\""))
    clock = _CLOCK.search(text)
    if clock is None:
        if not _DATE.fullmatch(text):
            raise InputError(f"{text[:40]!r} is not a time such as 2024-03-04 18:00")
        return Moment(text, 0)  # spreadsheets leave midnight out
    if zone is not None and (clock[5] or clock[6]):
        try:
            return _local(datetime.fromisoformat(re.sub(r"(?i)\s*(utc|gmt)$", "Z", text)), zone)
        except ValueError:
            raise InputError(f"timezone needs ISO times, and {text[:40]!r} is not one") from None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    if minute > 59 or second > 60 or hour > 24:
        raise InputError(f"{text[:40]!r} is not a time of day")
    day = (text[: clock.start()].rstrip("Tt ,") + text[clock.end() :]).strip()
    seconds = 3600 * hour + 60 * minute + second
    return Moment(day + "+1" * (seconds >= DAY_S), seconds % DAY_S, clock[6] or "")


def unit_of(least: float, most: float, header: str) -> str:
    """Of times that are plain numbers."""
    for unit, per_second in _EPOCH_UNITS.items():
        if _EPOCH_S[0] <= least / per_second <= most / per_second < _EPOCH_S[1]:
            return f"epoch {unit}"
    if "hour" in header.casefold() and least >= 0:
        return "hours"
    if _SPREADSHEET_DAYS[0] <= least <= most < _SPREADSHEET_DAYS[1] and most - least < 4000:
        return "spreadsheet days"
    raise InputError(
        f"{header} holds numbers from {least:g} to {most:g}, which are not epoch seconds or"
        " milliseconds; write ISO times, or name a column of hours from midnight 'hour'"
    )


def numeric_moment(value: float, unit: str, zone: tzinfo | None) -> Moment:
    if unit.startswith("epoch"):
        seconds = round(value / _EPOCH_UNITS[unit.removeprefix("epoch ")])
        return _local(datetime.fromtimestamp(seconds, UTC), zone or UTC)
    day, second = divmod(round(value * (3600 if unit == "hours" else DAY_S)), DAY_S)
    return Moment(f"day {day}", second)


def _local(moment: datetime, zone: tzinfo) -> Moment:
    local = moment.astimezone(zone)
    second = 3600 * local.hour + 60 * local.minute + local.second
    return Moment(local.date().isoformat(), second, local.strftime("%z"))
