"""A day's load curve from a traffic trace."""

import warnings
from datetime import tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.clock import DAY_S, numeric_moment, unit_of, written_moment
from lgsbf_env.files.header import key
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.table import Rows, Table
from lgsbf_env.notices import tell

MAX_ROWS = 10_000_000
_OPTIONS = ("time_column", "load_column", "cell_column", "timezone")
_TIMES = (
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
_DATES = ("date", "day")
_LOADS = (
    "load",
    "traffic",
    "internet",
    "internet_traffic",
    "volume",
    "throughput",
    "bytes",
    "users",
    "requests",
    "value",
)
_CELLS = tuple(
    form % thing
    for thing in ("cell", "site", "station", "square", "grid", "sector", "bs")
    for form in ("%s_id", "%s")
)
_FINEST_STEP_S = 60
_EARLY_SHARE = 0.2  # of a step; a reading this early counts as on time
_GAPS_NAMED = 5


def read_load_curve(source: Any, folder: Path) -> dict[str, Any]:
    """Sum over cells, take the mean day from midnight, and scale its peak to 1."""
    path, options = path_and_options("load_curve", source, _OPTIONS, folder)
    with about(path):
        zone = _zone(options.pop("timezone", None))
        named = [name for name in options.values() if isinstance(name, str)]
        table = Table(path, (*_TIMES, *_LOADS, *_CELLS, *named), MAX_ROWS)
        time, date, cell, loads = _columns(table, options)
        rows = table.read([header for header in (time, date, cell, *loads) if header])
        readings, unit = _readings(rows, time, date, cell, loads, zone)
        step_s = _step_s(readings)
        slots = round(DAY_S / step_s)
        readings["slot"] = (readings["second"] * slots / DAY_S + _EARLY_SHARE).astype(int) % slots
        curve = _folded(readings, slots)
    for gap in _gaps(readings, slots, len(rows.lines) * len(loads)):
        warnings.warn(f"{path}: {gap}", stacklevel=2)
    tell(
        f"{path}: {len(rows.lines):,} rows over {readings['day'].nunique()} days, with {time} as"
        f" {unit}; {', '.join(loads)} summed over {readings['cell'].nunique()} cells, in steps of"
        f" {DAY_S / slots / 60:g} min, with its peak at {_clock(int(curve.argmax()), slots)}"
    )
    return {"load_curve": curve}


def _zone(name: object) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone must be a name such as Europe/Rome, not {name!r}") from None


def _columns(
    table: Table, options: dict[str, Any]
) -> tuple[str, str | None, str | None, list[str]]:
    """Of the time, of a separate date, of the cell, and of the load."""

    def column(option: str, spellings: tuple[str, ...]) -> str | None:
        if option in options:
            return table.chosen(option, options[option])
        return next(iter(table.named(spellings)), None)

    time, cell = column("time_column", _TIMES), column("cell_column", _CELLS)
    date = next((header for header in table.named(_DATES) if header != time), None)
    if (wanted := options.get("load_column")) is not None:
        names = wanted if isinstance(wanted, list | tuple) else [wanted]
        loads = [table.chosen("load_column", name) for name in names]
    elif load := table.one_named("the load", _LOADS, "load_column"):
        loads = [load]
    else:
        others = [h for h in table.headers if h and h not in (time, date, cell) and key(h) != "id"]
        loads = [h for h in others if (cells := table.sample(h)) and all(map(is_number, cells))]
        loads = loads if len(loads) == 1 else []
    if time is None or not loads:
        raise InputError(
            f"cannot tell which column is the {'load' if time else 'time'}; {table.listing}; pass"
            " load_curve={'path': ..., 'time_column': ..., 'load_column': ...}, or"
            " --load-time-column and --load-column"
        )
    return time, date, cell, loads


def _readings(
    rows: Rows, time: str, date: str | None, cell: str | None, loads: list[str], zone: tzinfo | None
) -> tuple[Any, str]:
    """A data frame with a row for each load that is not missing; and how times were written."""
    import pandas as pd

    texts, codes = rows.columns[time]
    if is_number(texts[0]):
        values = np.zeros(len(texts))
        (values[codes],) = rows.numbers(time)
        unit = unit_of(values.min(), values.max(), time)
        moments = [numeric_moment(value, unit, zone) for value in values.tolist()]
        unit += f" in {zone or 'UTC'}" * unit.startswith("epoch")
    else:
        moments = rows.each(time, lambda text: written_moment(text, zone))
        unit = "clock times"
    frame = pd.DataFrame(moments).astype({"day": "category", "offset": "category"}).iloc[codes]
    if date is not None and frame["day"].nunique() == 1:
        frame["day"] = pd.Categorical.from_codes(rows.columns[date].codes, rows.columns[date].texts)
    cells = rows.columns[cell].codes if cell else np.zeros(len(codes), int)
    marks = rows.decimal_marks(loads)
    parts = []
    for place, load in enumerate(loads):
        present = ~rows.columns[load].missing
        some = rows.only(present)
        (amounts,) = some.numbers(load, marks=marks)
        some.check_not_negative(load, amounts)
        parts.append(frame[present].assign(cell=cells[present] * len(loads) + place, load=amounts))
    return pd.concat(parts, ignore_index=True), unit


def _step_s(readings: Any) -> float:
    """The usual time between two readings of a cell."""
    times = (
        readings[["cell", "day", "second"]].drop_duplicates().sort_values(["cell", "day", "second"])
    )
    steps = times.groupby(["cell", "day"], observed=True)["second"].diff().dropna()
    if not len(steps):
        raise InputError("no day has two times with a load, so there is no daily curve")
    minutes = (steps / _FINEST_STEP_S).round().clip(lower=1)
    return float(minutes.mode().min() * _FINEST_STEP_S)


def _folded(readings: Any, slots: int) -> Reals:
    """A cell's missing day is left out of its mean, and a time that no day has is interpolated."""
    moment = ["cell", "slot", "day", "offset", "second"]
    summed = readings.groupby(moment, observed=True)["load"].sum()
    means = summed.groupby(["cell", "slot"]).mean().unstack("slot").reindex(columns=range(slots))
    if 2 * readings["slot"].nunique() < slots:
        raise InputError("the trace covers less than half of the day; give a whole day at least")
    curve = np.zeros(slots)
    for load in means.to_numpy():
        known = np.flatnonzero(np.isfinite(load))
        curve += np.interp(np.arange(slots), known, load[known], period=slots)
    if not curve.any():
        raise InputError("the load is zero throughout")
    return curve / curve.max()


def _gaps(readings: Any, slots: int, expected: int) -> list[str]:
    gaps = []
    if empty := expected - len(readings):
        gaps.append(f"{empty:,} empty loads were skipped")
    seen = readings.groupby(["day", "slot"], observed=True)["cell"].nunique().unstack("slot")
    cells = seen.reindex(index=readings["day"].unique(), columns=range(slots)).fillna(0).to_numpy()
    days = list(readings["day"].unique())
    lacking = np.ascontiguousarray(cells < readings["cell"].nunique())
    if not (cells == 0).all(0).any():  # a trace may start and end at any time of day
        filled = np.flatnonzero(cells.ravel())
        lacking.ravel()[: filled[0]] = lacking.ravel()[filled[-1] + 1 :] = False
    runs = []
    for day, row in zip(days, lacking, strict=True):
        edges = np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2)
        runs += [
            f"{day} {_clock(a, slots)} to {_clock(b, slots)}".strip() for a, b in edges.tolist()
        ]
    if runs:
        more = f", and {len(runs) - _GAPS_NAMED} more" * (len(runs) > _GAPS_NAMED)
        gaps.append(
            f"gaps, filled from other days or nearby times: {', '.join(runs[:_GAPS_NAMED])}{more}"
        )
    return gaps


def _clock(slot: int, slots: int) -> str:
    hours, minutes = divmod(round(slot * DAY_S / slots / 60), 60)
    return f"{hours:02d}:{minutes:02d}"
