"""Sleep modes, called depths, with the figures of 3GPP TR 38.864. They extend the paper's one.

Depth 0 is micro sleep, the paper's. A deeper station draws less, and takes time and energy to wake.
"""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.jit import inlined

DEPTH_FIELDS = ("depth_power", "depth_delay_ms", "depth_energy")  # of a scenario; they go together
HARDWARE_FIELDS = ("depth_sink_ms", "backhaul_sleep_w", "max_depth")  # these refine them
# An instance has all of the first or none, and any of the second only with them.
_REQUIRED = ("depth", "notice", "depth_w", "depth_delay", "depth_wake_w", "least_patience")
OF_DEPTHS = (*_REQUIRED, "depth_sink", "wake_requested", "max_depth")

# The report's Tables 5.1-3 to 5.1-5, from transcriptions. A plain number is its reference Set 1.
_TRANSITIONS_OF_CATEGORY_1 = (0.0, 6.0, 50.0), (0.0, 90.0, 1000.0)
_CATEGORIES = {
    "1": ((55.0, 25.0, 1.0), *_TRANSITIONS_OF_CATEGORY_1),
    "1-set-2": ((50.0, 25.0, 1.0), *_TRANSITIONS_OF_CATEGORY_1),
    "1-set-3": ((38.0, 25.0, 1.0), *_TRANSITIONS_OF_CATEGORY_1),
    "2": ((5.5, 2.1, 1.0), (0.0, 640.0, 10_000.0), (0.0, 1088.0, 17_000.0)),
    # Measured stations draw 63% of idle in their one saving mode. Nobody has published how they
    # wake, so the time and the energy are those of category 1's light sleep. It stands twice, so
    # that actions and `max_depth` mean what they do in the others.
    "in-service": ((55.0, 34.65, 34.65), (0.0, 6.0, 6.0), (0.0, 90.0, 90.0)),
}
MOST_DEPTHS = 8
_LARGEST = 1e9
_WITHIN_ROUNDING = 1 - 1e-9


def category_fields(category: object) -> dict[str, Any]:
    """Return the scenario's `DEPTH_FIELDS` for a named set of sleep modes."""
    if not isinstance(category, str):
        category = str(checks.integer("sleep_category", category, 1, 2))
    if category not in _CATEGORIES:
        raise unknown_name("sleep_category", category, _CATEGORIES)
    return dict(zip(DEPTH_FIELDS, _CATEGORIES[category], strict=True))


def checked_sleep_modes(given: dict[str, Any]) -> dict[str, Any]:
    """Check a scenario's fields by depth and return them as tuples, or {} if none is set."""
    by_depth = [name for name in (*DEPTH_FIELDS, "depth_sink_ms") if given[name] is not None]
    if not by_depth:
        return {}
    for missing in [name for name in DEPTH_FIELDS if name not in by_depth]:
        raise InputError(f"depths of sleep need {missing} too; sleep_category=1 sets all three")
    modes = {name: checks.numeric(name, given[name]) for name in by_depth}
    power = modes["depth_power"]
    for name, values in modes.items():
        if values.ndim != 1 or values.shape != power.shape or not 2 <= len(values) <= MOST_DEPTHS:
            raise InputError(
                f"{name} must have a value for each depth, as {', '.join(DEPTH_FIELDS)} all do, for"
                f" 2 to {MOST_DEPTHS} depths; not {given[name]!r}"
            )
        checks.in_range(name, values, 0.0, _LARGEST)
    if not power[0] or (np.diff(power) > 0).any():
        raise InputError(f"depth_power must start above 0, and never rise: {power.tolist()}")
    for name, values in list(modes.items())[1:]:
        if values[0] or (np.diff(values) < 0).any():
            raise InputError(f"{name} must start at 0, and never fall: {values.tolist()}")
    if given["max_depth"] is not None:
        checks.in_range("max_depth", np.asarray(given["max_depth"]), 0, len(power) - 1)
    if np.greater(given["backhaul_sleep_w"], given["sleep_w"]).any():
        raise InputError("backhaul_sleep_w is a part of sleep_w, so it cannot be larger")
    return {name: tuple(values.astype(float).tolist()) for name, values in modes.items()}


def sleep_modes_of(scenario: Any) -> tuple[tuple[float, ...], ...]:
    """Return each mode's relative power, delay in ms and energy. The default is category 1."""
    if scenario.depth_power is None:
        return _CATEGORIES["1"]
    return tuple(getattr(scenario, name) for name in DEPTH_FIELDS)


def initial_sleep_state(scenario: Any) -> dict[str, Any]:
    """Return an instance's sleep fields, with every station at depth 0, which draws `sleep_w`."""
    power, delay_ms, energy = map(np.array, sleep_modes_of(scenario))
    interval_ms = 1000 * scenario.interval_s
    backhaul_w = np.full(scenario.stations, scenario.backhaul_sleep_w)
    unit_w = (np.full(scenario.stations, scenario.sleep_w) - backhaul_w) / power[0]
    fields = {
        "depth": np.zeros(scenario.stations, np.int64),
        "notice": np.zeros(scenario.stations, np.int64),
        "depth_w": np.outer(power, unit_w) + backhaul_w,
        "depth_delay": _in_intervals(delay_ms, interval_ms),
        "depth_wake_w": np.outer(energy / interval_ms, unit_w),
    }
    if scenario.depth_sink_ms is not None:
        fields["depth_sink"] = _in_intervals(scenario.depth_sink_ms, interval_ms)
        fields["wake_requested"] = np.zeros(scenario.stations, bool)
    if scenario.max_depth is not None:
        fields["max_depth"] = np.full(scenario.stations, scenario.max_depth, np.int64)
    return {name: checks.frozen(array) for name, array in fields.items()}


def _in_intervals(times_ms: Any, interval_ms: float) -> Ints:
    return np.ceil(np.divide(times_ms, interval_ms) * _WITHIN_ROUNDING).astype(np.int64)


def sink_times_of(instance: Any) -> Ints:
    """Return [depth] the intervals that sinking takes."""
    if instance.depth_sink is None:
        return checks.frozen(np.zeros_like(instance.depth_delay))
    return instance.depth_sink


def deepest_of(instance: Any) -> Ints:
    """Return [station] the deepest sleep that each may enter."""
    if instance.max_depth is None:
        return checks.frozen(np.full(instance.stations, len(instance.depth_delay) - 1))
    return instance.max_depth


def checked_state(given: dict[str, Any], stations: int) -> dict[str, Any]:
    """Check an instance's sleep fields and return them, or {} if it has none."""
    if all(given[name] is None for name in OF_DEPTHS):
        return {}
    for name in [name for name in (*_REQUIRED, "patience") if given[name] is None]:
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
    sink = np.zeros_like(delay)
    if given["depth_sink"] is not None:
        sink = checked["depth_sink"] = checks.integers("depth_sink", given["depth_sink"], 0, 10**12)
        if sink.shape != delay.shape or sink[0]:
            raise InputError("depth_sink must have a value for each depth, and start at 0")
        asked = np.zeros(stations) if given["wake_requested"] is None else given["wake_requested"]
        checked["wake_requested"] = checks.bits("wake_requested", asked, "[station]", (stations,))
    elif given["wake_requested"] is not None:
        raise InputError("wake_requested is for stations that are sinking; give depth_sink too")
    longest_notice = delay + np.maximum(sink - 1, 0)
    limits = {"depth": len(delay) - 1, "notice": longest_notice.max(), "max_depth": len(delay) - 1}
    for name in [name for name in limits if given[name] is not None]:
        each = checks.per(name, given[name], "station", stations, 0, limits[name])
        checked[name] = checks.integers(name, each, 0, limits[name])
    depth, notice = checked["depth"], checked["notice"]
    if ((notice > longest_notice[depth]) | (notice < np.sign(delay[depth]))).any():
        raise InputError(
            "notice must be its depth's delay; or less but above 0 while it wakes, or more while it"
            " sinks"
        )
    least = checks.integer("least_patience", given["least_patience"], 0, 10**6)
    return checked | {"least_patience": least}


@inlined
def is_ready(notice: int, wanted: int) -> bool:
    """Whether a station may serve in this interval."""
    return notice == 0 and wanted == 0


class SleepState(NamedTuple):
    """Of one station, at the start of an interval."""

    depth: int
    notice: int  # above the depth's delay while it sinks, and below it while it wakes
    wake_requested: bool  # it was asked to wake while it sank, and will once it has sunk


class SleepTransition(NamedTuple):
    """What becomes of one station in one interval."""

    depth: int  # during it
    starts_waking: bool  # then it pays the energy for leaving its old depth
    after: SleepState


@inlined
def transition(state: SleepState, wanted: int, delay: Ints, sink: Ints) -> SleepTransition:
    """Advance one station's sleep state by an interval.

    A station draws a deeper mode's power at once, but cannot begin to wake until it has sunk. Once
    it is asked to wake, it goes all the way to depth 0, and ignores `wanted` until it is there.
    """
    depth, notice, wake_requested = state
    is_waking = notice < delay[depth]
    wants_to_wake = wake_requested or wanted < depth
    if wanted > depth and not (is_waking or wake_requested):
        sinking = max(sink[wanted] - 1, 0)  # after this interval
        return SleepTransition(wanted, False, SleepState(wanted, delay[wanted] + sinking, False))
    if notice > delay[depth]:
        return SleepTransition(depth, False, SleepState(depth, notice - 1, wants_to_wake))
    if not (is_waking or wants_to_wake):
        return SleepTransition(depth, False, state)
    if notice == 0:  # waking takes no time
        return SleepTransition(wanted, True, SleepState(wanted, delay[wanted], False))
    after = SleepState(0 if notice == 1 else depth, notice - 1, False)
    return SleepTransition(depth, not is_waking, after)
