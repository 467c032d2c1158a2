"""A day's load curve from a traffic trace, or from a log with a row per request."""

import re
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.files import clock, mean_day
from lgsbf_env.files.advice import names, warn
from lgsbf_env.files.column_hints import holds_fractions, words
from lgsbf_env.files.load_columns import (
    KNOWN_HEADERS,
    LoadColumns,
    load_columns,
    names_a_level,
    names_an_amount,
    passing_load,
    unknown_load,
)
from lgsbf_env.files.mean_day import MOMENT
from lgsbf_env.files.numbers import is_number
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.rows import Rows
from lgsbf_env.files.server_log import LogOptions
from lgsbf_env.files.table import Table
from lgsbf_env.files.time_columns import days_in, without_spans, zone_named
from lgsbf_env.notices import tell

OPTIONS = ("time_column", "date_column", "load_column", "cell_column", "rows", "timezone", "keep")
_KINDS = ("readings", "requests")
_MEASURE = re.compile(r"metric|kpi|variable|indicator|counter|measure|parameter|\bunit")
_MOST_ALTERNATIVES = 12  # columns that are read only to check the others


class Trace(NamedTuple):
    """A table's loads, before they are folded into a day."""

    path: Path
    frame: Any  # a row for each load, as `mean_day` takes them, under the index of its table row
    rows: Rows
    columns: LoadColumns
    of_requests: bool  # then the rows add up, and otherwise they are readings
    may_be_requests: bool  # though they were taken for readings
    time_unit: str


def read_load_curve(source: Any, folder: Path) -> dict[str, Any]:
    """Sum over cells, take the mean day from midnight, and scale its peak to 1."""
    path, options = path_and_options("load_curve", source, OPTIONS, folder)
    with about(path):
        trace = read_trace(path, options)
        if trace.of_requests and options.get("cell_column"):
            warn(path, "cell_column has no effect on requests, which all add up")
        curve = mean_loads_of(trace, trace.frame).sum(0)
    loads = ", ".join(trace.columns.loads)
    if trace.of_requests:
        how = f"{loads or 'rows'} added up as requests"
    else:
        cells = (trace.frame["cell"] // len(trace.columns.loads)).nunique()
        how = f"{loads} summed over {cells} cells"
    tell_of(trace, how, curve)
    return {"load_curve": curve / curve.max()}


def read_trace(path: Path, options: dict[str, Any]) -> Trace:
    options = dict(options)
    zone = zone_named(options.pop("timezone", None))
    if (kind := options.pop("rows", None)) not in (None, *_KINDS):
        raise unknown_name("rows", kind, _KINDS)
    of_logs = LogOptions.taken_from(options)
    table = Table(path, KNOWN_HEADERS, options.values(), of_logs=of_logs)
    if table.is_server_log:
        options.setdefault("load_column", "")
        kind = kind or "requests"
    columns = load_columns(path, table, options)
    rows = table.read(columns.used)
    moments, unit = _moments(path, rows, columns, zone, "date_column" in options)
    moments["cell"] = _cells(moments, rows, columns.cells, "cell_column" in options)
    frame = _with_loads(path, moments, rows, columns.loads)
    if not columns.loads and "load_column" in options:
        kind = kind or "requests"
    if kind == "readings" and not columns.loads:
        raise unknown_load(table)
    of_requests = (kind or _infer_row_kind(path, table, columns, frame)) == "requests"
    if not of_requests:
        if "cell_column" not in options:
            _check_shared_times(path, table, columns, frame)
        _check_not_a_counter(path, columns, frame)
    is_settled = kind or of_requests or any(map(names_a_level, columns.loads))
    return Trace(path, frame, rows, columns, of_requests, not is_settled, unit)


def mean_loads_of(trace: Trace, frame: Any) -> Reals:
    """Return [cell, time of day] for some of the trace's rows. Requests count as of one cell."""
    if trace.of_requests:
        readings, slots = mean_day.as_readings(frame)
    else:
        readings, slots = mean_day.in_slots(frame, mean_day.usual_step_s(_time_steps_s(frame)))
    advice = f"; if a time without rows had no traffic, pass {passing_load(rows='requests')}"
    advice *= trace.may_be_requests
    if 2 * readings["slot"].nunique() < slots:
        raise InputError(
            f"the trace covers less than half of the day; give a whole day at least{advice}"
        )
    if gaps := mean_day.gaps(readings, slots):
        warn(trace.path, f"gaps, filled from other days or nearby times: {gaps}{advice}")
    return mean_day.mean_loads(readings, slots)


def tell_of(trace: Trace, how: str, curve: Reals) -> None:
    """Say what the trace was understood to hold. `curve` is the network's load."""
    slots = len(curve)
    tell(
        f"{trace.path}: {len(trace.rows.lines):,} rows over {trace.frame['day'].nunique()} days,"
        f" with {trace.columns.time} as {trace.time_unit}; {how}, in steps of"
        f" {clock.DAY_S / slots / 60:g} min, with its peak at"
        f" {mean_day.clock(int(curve.argmax()), slots)}"
    )


def _moments(
    path: Path, rows: Rows, columns: LoadColumns, zone: tzinfo | None, dates_given: bool
) -> tuple[Any, str]:
    """Return a data frame of each row's day, offset_s and second, and the times' format."""
    import pandas as pd

    frame, unit = _distinct_moments(rows, columns.time, zone)
    if zone is not None and frame["offset_s"].isna().all():
        warn(
            path, f"timezone has no effect, as {columns.time} is neither epoch time nor has a zone"
        )
    if frame["second"].nunique() == 1:
        raise InputError(
            f"{columns.time} has one time of day, so there is no daily curve; if another column has"
            f" the clock, pass {passing_load(time_column=...)}"
        )
    frame["offset_s"] = frame["offset_s"].astype(float).fillna(0).astype(np.int32)
    frame = (
        frame.astype({"day": "category"})
        .iloc[rows.columns[columns.time].codes]
        .reset_index(drop=True)
    )
    if columns.dates and (dates_given or frame["day"].nunique() == 1):
        days, codes = days_in(rows, columns.dates)
        frame["day"] = pd.Categorical(days)[codes]
    return frame, unit


def _distinct_moments(rows: Rows, time: str, zone: tzinfo | None) -> tuple[Any, str]:
    import pandas as pd

    texts, codes = rows.columns[time]
    if not is_number(texts[0]):
        written = without_spans(rows, time).each(
            time, lambda text: clock.written_moment(text, zone)
        )
        return pd.DataFrame(written), "clock times"
    values = np.zeros(len(texts))
    (values[codes],) = rows.numbers(time)
    # A spreadsheet may have given the digits separators or an exponent.
    digits = texts if texts[0].isdecimal() else [f"{value:.0f}" for value in values]
    if stamps := clock.digit_moments(digits):
        return pd.DataFrame(stamps), "a date and a clock in digits"
    unit = clock.unit_of(values, time)
    where = f" in {zone or 'UTC'}" * unit.startswith("epoch")
    return clock.numeric_moments(values, unit, zone), unit + where


def _cells(moments: Any, rows: Rows, headers: list[str], given: bool) -> Ints:
    """Return [row] cell codes. A further column, such as the sector, counts if it splits rows."""
    import pandas as pd

    cells = rows.columns[headers[0]].codes if headers else np.zeros(len(moments), int)
    for texts, codes in (rows.columns[header] for header in headers[1:]):
        finer = pd.factorize(cells * len(texts) + codes)[0]
        if given or _repeats(moments.assign(cell=finer)) < _repeats(moments.assign(cell=cells)):
            cells = finer
    return cells


def _repeats(frame: Any, *also: str) -> int:
    return int(frame.duplicated([*MOMENT, *also]).sum())


def _with_loads(path: Path, moments: Any, rows: Rows, loads: list[str]) -> Any:
    """A row for each load that is not missing, under the index of its row in the table."""
    import pandas as pd

    marks = rows.decimal_marks(loads)
    parts = []
    for place, load in enumerate(loads):
        present = ~rows.columns[load].missing
        some = rows.only(present)
        (amounts,) = some.numbers(load, marks=marks, counts=words(load) in ("bytes", "requests"))
        some.check_not_negative(load, amounts)
        cells = moments["cell"][present] * len(loads) + place
        parts.append(moments[present].assign(cell=cells, load=amounts))
    frame = pd.concat(parts) if parts else moments.assign(load=1.0)
    if frame.empty:
        raise InputError(f"{names(loads)} has no values")
    if loads and (empty := len(moments) * len(loads) - len(frame)):
        warn(path, f"{empty:,} empty loads were skipped")
    return frame


def _time_steps_s(frame: Any) -> Reals:
    if not len(steps_s := mean_day.time_steps_s(frame)):
        raise InputError("no day has two times with a load, so there is no daily curve")
    return steps_s


def _infer_row_kind(path: Path, table: Table, columns: LoadColumns, frame: Any) -> str:
    """Return whether the rows are "readings" or "requests".

    Readings come at regular times. Where the times are irregular, the headers must decide.
    """
    steps_s = _time_steps_s(frame)
    step_s = mean_day.usual_step_s(steps_s)
    irregular = mean_day.are_irregular(steps_s)
    if not columns.loads:
        if irregular or (columns.of_requests and not mean_day.are_regular(steps_s)):
            return "requests"
        raise unknown_load(table)
    level = any(map(names_a_level, columns.loads))
    skips = steps_s.max() > 1.5 * step_s
    if not level and columns.of_requests and (irregular or skips):
        return "requests"
    if not irregular:
        return "readings"
    _check_no_cell_keeps_a_step(table, columns, frame)
    if all(map(names_an_amount, columns.loads)):
        return "requests"
    doubt = (
        f"the times keep no step, so {names(columns.loads)} may be of single requests, which add"
        f" up: pass {passing_load(rows='requests')}; or of readings, which are averaged: pass"
        f" {passing_load(rows='readings')}"
    )
    if not level:
        raise InputError(f"{doubt}; {table.listing}")
    warn(path, f"the rows were averaged, but {doubt}; {table.listing}")
    return "readings"


def _unused_labels(table: Table, columns: LoadColumns, frame: Any) -> dict[str, Ints]:
    """Return each unused label column's codes for the frame's rows, fewest values first."""
    samples = table.samples
    unused = [h for h in samples if h not in columns.used and not holds_fractions(samples[h])]
    del unused[_MOST_ALTERNATIVES:]
    read = table.read(columns.used, also=unused).columns if unused else {}
    unused.sort(key=lambda header: len(read[header].texts))
    return {header: read[header].codes[frame.index] for header in unused}


def _passing_as_cell(columns: LoadColumns, header: str) -> str:
    return passing_load(cell_column=[*columns.cells, header] if columns.cells else header)


def _check_no_cell_keeps_a_step(table: Table, columns: LoadColumns, frame: Any) -> None:
    """Raise if the times are regular within the values of some unused column.

    Cells that are polled one after another look like a log of requests until they are told apart.
    """
    for header, codes in _unused_labels(table, columns, frame).items():
        steps_s = mean_day.time_steps_s(
            frame.assign(cell=frame["cell"] * (codes.max() + 1) + codes)
        )
        if 2 * len(steps_s) > len(frame) and mean_day.are_regular(steps_s):
            raise InputError(
                f"the times keep a step only within each {header!r}; if that is the cell, pass"
                f" {_passing_as_cell(columns, header)}; if each row is a request, pass"
                f" {passing_load(rows='requests')}"
            )


def _check_shared_times(path: Path, table: Table, columns: LoadColumns, frame: Any) -> None:
    """Warn if the rows of one cell and time, which add up, mix measures or vary in number."""
    repeats = _repeats(frame)
    if not repeats or (columns.of_requests and all(map(names_an_amount, columns.loads))):
        return
    measures = [header for header in table.headers if _MEASURE.search(words(header))]
    sizes = frame.groupby(MOMENT, observed=True).size().groupby("cell")
    uneven = (sizes.min() < sizes.max()).any()
    if not uneven and not measures:
        return
    labels = _unused_labels(table, columns, frame).items()
    left = {header: _repeats(frame.assign(label=codes), "label") for header, codes in labels}
    telling = sorted((header for header in left if left[header] < repeats), key=left.__getitem__)
    doubt = f"{repeats:,} rows share a time with another, and were added up"
    if mixed := [header for header in telling if header in measures]:
        warn(path, f"{doubt}, though {names(mixed)} differs; keep the rows of one measure")
    elif uneven and telling:
        warn(
            path,
            f"{doubt}, so a missing row lowers the load; {names(telling)} tells them apart; if"
            f" it is the cell, pass {_passing_as_cell(columns, telling[0])}; if it is the day, pass"
            f" {passing_load(date_column=telling[0])}; if a missing row had no traffic, pass"
            f" {passing_load(cell_column=columns.cells[0] if columns.cells else '')}",
        )
    elif uneven:
        warn(
            path,
            f"{doubt}; delete copies, and an hour that the clock repeated; or if each is a"
            f" request, pass {passing_load(rows='requests')}",
        )


def _check_not_a_counter(path: Path, columns: LoadColumns, frame: Any) -> None:
    changes = frame.groupby("cell")["load"].diff()
    over_a_day = len(frame.drop_duplicates(["cell", "second"])) < len(frame) - _repeats(frame)
    if over_a_day and (changes > 0).mean() > 0.5 and not (changes < 0).any():
        warn(path, f"{names(columns.loads)} never falls; if it is a running total, give its steps")
