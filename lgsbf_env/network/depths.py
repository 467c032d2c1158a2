"""Sleep modes, called depths, with the figures of 3GPP TR 38.864. They extend the paper's one.

Depth 0 is micro sleep, the paper's. A deeper station draws less, and takes time and energy to wake.
"""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints
from lgsbf_env.errors import InputError
from lgsbf_env.jit import inlined

DEPTH_FIELDS = ("depth_power", "depth_delay_ms", "depth_energy")  # of a scenario
OF_DEPTHS = ("depth", "notice", "depth_w", "depth_delay", "depth_wake_w", "least_patience")
# From two independent transcriptions of the report's Tables 5.1-3 to 5.1-5.
_CATEGORIES = {
    1: ((55.0, 25.0, 1.0), (0.0, 6.0, 50.0), (0.0, 90.0, 1000.0)),
    2: ((5.5, 2.1, 1.0), (0.0, 640.0, 10_000.0), (0.0, 1088.0, 17_000.0)),
}
MOST_DEPTHS = 8
_LARGEST = 1e9
_WITHIN_ROUNDING = 1 - 1e-9


def category_fields(category: object) -> dict[str, Any]:
    """Return the scenario's `DEPTH_FIELDS` for one of the report's base station categories."""
    number = checks.integer("sleep_category", category, 1, len(_CATEGORIES))
    return dict(zip(DEPTH_FIELDS, _CATEGORIES[number], strict=True))


def checked_sleep_modes(given: dict[str, Any]) -> dict[str, Any]:
    """Check a scenario's `DEPTH_FIELDS` and return them as tuples, or {} if none is set."""
    if missing := [name for name in DEPTH_FIELDS if given[name] is None]:
        if len(missing) == len(DEPTH_FIELDS):
            return {}
        raise InputError(f"depths of sleep need {missing[0]} too; sleep_category=1 sets all three")
    modes = {name: checks.numeric(name, given[name]) for name in DEPTH_FIELDS}
    power, delay_ms, energy = modes.values()
    for name, values in modes.items():
        if values.ndim != 1 or values.shape != power.shape or not 2 <= len(values) <= MOST_DEPTHS:
            raise InputError(
                f"{name} must have a value for each depth, as {', '.join(DEPTH_FIELDS)} all do, for"
                f" 2 to {MOST_DEPTHS} depths; not {given[name]!r}"
            )
        checks.in_range(name, values, 0.0, _LARGEST)
    if not power[0] or (np.diff(power) > 0).any():
        raise InputError(f"depth_power must start above 0, and never rise: {power.tolist()}")
    for name, values in (("depth_delay_ms", delay_ms), ("depth_energy", energy)):
        if values[0] or (np.diff(values) < 0).any():
            raise InputError(f"{name} must start at 0, and never fall: {values.tolist()}")
    return {name: tuple(values.astype(float).tolist()) for name, values in modes.items()}


def sleep_modes_of(scenario: Any) -> tuple[tuple[float, ...], ...]:
    """Return each mode's relative power, delay in ms and energy. The default is category 1."""
    if scenario.depth_power is None:
        return _CATEGORIES[1]
    return tuple(getattr(scenario, name) for name in DEPTH_FIELDS)


def initial_sleep_state(scenario: Any) -> dict[str, Any]:
    """Return an instance's sleep fields, with every station at depth 0, which draws `sleep_w`."""
    power, delay_ms, energy = map(np.array, sleep_modes_of(scenario))
    interval_ms = 1000 * scenario.interval_s
    unit_w = np.full(scenario.stations, scenario.sleep_w) / power[0]
    fields = {
        "depth": np.zeros(scenario.stations, np.int64),
        "notice": np.zeros(scenario.stations, np.int64),
        "depth_w": np.outer(power, unit_w),
        "depth_delay": np.ceil(delay_ms / interval_ms * _WITHIN_ROUNDING).astype(np.int64),
        "depth_wake_w": np.outer(energy / interval_ms, unit_w),
    }
    return {name: checks.frozen(array) for name, array in fields.items()}


def checked_state(given: dict[str, Any], stations: int) -> dict[str, Any]:
    """Check an instance's sleep fields and return them, or {} if it has none."""
    if all(given[name] is None for name in OF_DEPTHS):
        return {}
    for name in [name for name in (*OF_DEPTHS, "patience") if given[name] is None]:
        raise InputError(f"an instance with depths of sleep needs {name} too")
    delay = checks.integers("depth_delay", given["depth_delay"], 0, 10**12)
    if delay.ndim != 1 or not len(delay) or delay[0]:
        raise InputError("depth_delay must have a value for each depth, and start at 0")
    checked: dict[str, Any] = {"depth_delay": delay}
    for name in ("depth_w", "depth_wake_w"):
        watts = checks.numeric(name, given[name])
        if watts.shape != (len(delay), stations):
            raise InputError(f"{name} must have shape [depth, station], not {watts.shape}")
        checks.in_range(name, watts, 0.0, 1e30)
        checked[name] = checks.frozen(watts.astype(float, order="C"))
    for name, most in (("depth", len(delay) - 1), ("notice", delay.max())):
        each = checks.per(name, given[name], "station", stations, 0, most)
        checked[name] = checks.integers(name, each, 0, most)
    longest = delay[checked["depth"]]
    if ((checked["notice"] > longest) | (checked["notice"] < np.sign(longest))).any():
        raise InputError("notice must be its depth's delay, or less but above 0 while it wakes")
    least = checks.integer("least_patience", given["least_patience"], 0, 10**6)
    return checked | {"least_patience": least}


@inlined
def is_ready(notice: int, wanted: int) -> bool:
    """Whether a station may serve in this interval."""
    return notice == 0 and wanted == 0


class SleepTransition(NamedTuple):
    """What becomes of one station in one interval."""

    depth: int  # during it
    starts_waking: bool  # then it pays the energy for leaving its old depth
    next_depth: int
    next_notice: int


@inlined
def transition(depth: int, notice: int, wanted: int, delay: Ints) -> SleepTransition:
    """Advance one station's sleep state by an interval. `notice` counts intervals until ready.

    A station enters a deeper mode at once. Once it starts to wake, it goes all the way to depth 0,
    and ignores `wanted` until it is there.
    """
    was_waking = notice < delay[depth]
    starts_waking = not was_waking and wanted < depth
    if was_waking or (starts_waking and notice > 0):
        return SleepTransition(depth, starts_waking, 0 if notice == 1 else depth, notice - 1)
    return SleepTransition(wanted, starts_waking, wanted, delay[wanted])
