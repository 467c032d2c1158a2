"""Fold readings, or the requests of a log, into one mean day.

Both come as a data frame with the columns `cell`, `day`, `offset_s`, `second` and `load`.
"""

from typing import Any

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.errors import InputError
from lgsbf_env.files.clock import DAY_S, HOUR_S, in_order

MOMENT = ["cell", "day", "offset_s", "second"]
FINEST_STEP_S = 60
_EARLY_SHARE = 0.2  # of a step; a reading this early counts as on time
_GAPS_NAMED = 5
_TOO_SOON = 0.6  # of the usual wait between readings
_RARE = 0.01
_SURELY_MISSED = 10  # requests; chance leaves out so many once in 20,000 times


def time_steps_s(rows: Any) -> Reals:
    """Return the seconds between each cell's consecutive times within a day."""
    times = rows[["cell", "day", "second"]].drop_duplicates().sort_values(["cell", "day", "second"])
    return times.groupby(["cell", "day"], observed=True)["second"].diff().dropna().to_numpy()


def usual_step_s(steps_s: Reals) -> float:
    minutes = np.round(steps_s / FINEST_STEP_S).clip(1).astype(int)
    return float(np.bincount(minutes).argmax() * FINEST_STEP_S)


def are_irregular(steps_s: Reals) -> bool:
    """Return whether rows come at irregular times, as requests do.

    Readings may skip a step, but seldom come much sooner than the usual one.
    """
    usual_s = usual_step_s(steps_s)
    if np.median(steps_s) < _TOO_SOON * FINEST_STEP_S:  # take the wait that fills most of the time
        ranked = np.sort(steps_s)
        usual_s = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]
    return bool(np.mean(steps_s < _TOO_SOON * usual_s) > _RARE)


def are_regular(steps_s: Reals) -> bool:
    on_time = abs(steps_s / usual_step_s(steps_s) - 1) < _EARLY_SHARE
    return bool(np.mean(on_time) > 1 - _EARLY_SHARE)


def in_slots(readings: Any, step_s: float) -> tuple[Any, int]:
    """Return the readings with a column `slot`, and the number of slots in a day."""
    slots = round(DAY_S / step_s)
    return readings.assign(slot=_from_midnight(readings, slots) % slots), slots


def _from_midnight(readings: Any, slots: int) -> Any:
    """Return each reading's slot, counted from midnight. 24:00 is the next day's first."""
    return (readings["second"] * slots / DAY_S + _EARLY_SHARE).astype(int)


def as_readings(requests: Any) -> tuple[Any, int]:
    """The sum of each hour in which the log was kept, as by `in_slots`. An empty hour is 0."""
    import pandas as pd

    seconds = requests["second"].to_numpy() % DAY_S
    grid_s = np.gcd.reduce(seconds - seconds[0], initial=DAY_S)
    step_s = grid_s if grid_s > HOUR_S else np.lcm(grid_s, HOUR_S)
    days = in_order(list(requests["day"].unique()))
    elapsed_s = requests["day"].cat.set_categories(days).cat.codes.to_numpy(int) * DAY_S + seconds
    shape = (len(days), DAY_S // step_s)
    steps = elapsed_s // step_s
    counts = np.bincount(steps, minlength=np.prod(shape))
    sums = np.bincount(steps, requests["load"], np.prod(shape))
    first, last = steps.min(), steps.max()
    sums[:first] = sums[last + 1 :] = np.nan
    # A log may start and end in the middle of a step.
    into_step_s = elapsed_s % step_s
    kept_shares = {
        first: np.mean(into_step_s >= elapsed_s.min() % step_s),
        last: np.mean(into_step_s <= elapsed_s.max() % step_s),
    }
    for step, share in kept_shares.items():
        if counts[step] * (1 / share - 1) > _SURELY_MISSED:
            sums[step] = sums[step] / share if share > 0.5 else np.nan
    by_day = counts.reshape(shape)
    sums[((by_day == 0) & (np.median(by_day, axis=0) > _SURELY_MISSED)).ravel()] = np.nan
    day, slot = np.indices(shape).reshape(2, -1)
    columns = {"cell": 0, "day": np.array(days)[day], "offset_s": 0, "second": slot * step_s}
    return pd.DataFrame(columns | {"slot": slot, "load": sums}).dropna(), int(shape[1])


def mean_loads(readings: Any, slots: int) -> Reals:
    """Return [cell, slot]: each cell's mean day, in the order of their codes.

    A cell's missing day is left out of its mean, and a time that no day has is interpolated.
    """
    summed = readings.groupby([*MOMENT, "slot"], observed=True)["load"].sum()
    means = summed.groupby(["cell", "slot"]).mean().unstack("slot").reindex(columns=range(slots))
    loads = np.zeros(means.shape)
    for cell, load in enumerate(means.to_numpy()):
        known = np.flatnonzero(np.isfinite(load))
        loads[cell] = np.interp(np.arange(slots), known, load[known], period=slots)
    if not loads.any():
        raise InputError("the load is zero throughout")
    return loads


def gaps(readings: Any, slots: int) -> str:
    """Describe, for a warning, the periods in which some cell has no reading."""
    days = in_order(list(readings["day"].unique()))
    day = readings["day"].astype("category").cat.set_categories(days).cat.codes.to_numpy(int)
    seen = readings["cell"].groupby(day * slots + _from_midnight(readings, slots).to_numpy())
    cells = seen.nunique().reindex(range(len(days) * slots), fill_value=0).to_numpy()
    cells = cells.reshape(-1, slots)
    lacking = np.ascontiguousarray(cells < readings["cell"].nunique())
    if not (cells == 0).all(0).any():  # a trace may start and end at any time of day
        filled = np.flatnonzero(cells)
        lacking.ravel()[: filled[0]] = lacking.ravel()[filled[-1] + 1 :] = False
    runs = []
    for day, row in zip(days, lacking, strict=True):
        edges = np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2)
        runs += [f"{day} {clock(a, slots)} to {clock(b, slots)}".strip() for a, b in edges.tolist()]
    more = f", and {len(runs) - _GAPS_NAMED} more" * (len(runs) > _GAPS_NAMED)
    return ", ".join(runs[:_GAPS_NAMED]) + more


def clock(slot: int, slots: int) -> str:
    hours, minutes = divmod(round(slot * DAY_S / slots / 60), 60)
    return f"{hours:02d}:{minutes:02d}"
