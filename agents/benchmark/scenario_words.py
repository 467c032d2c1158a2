"""Describe a scenario in a few words, for a command's first line and a report's first sentence."""

from collections.abc import Sequence
from dataclasses import fields

from agents.benchmark.tables import duration
from agents.jobs.wording import counted
from lgsbf_env import Scenario
from lgsbf_env.scenario import PRESETS

_MOST_CHANGES_NAMED = 4


def listed(names: Sequence[str]) -> str:
    """Join names as in a sentence: `a, b and c`."""
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def as_preset(scenario: Scenario, preset: str | None = None) -> str:
    """Name a preset, and the fields that differ from it. By default it is the nearest one."""
    changes = {name: _changes(scenario, name) for name in ([preset] if preset else PRESETS)}
    nearest = min(changes, key=lambda name: len(changes[name]))
    changed = changes[nearest]
    if not changed:
        return f"the preset {nearest}"
    if len(changed) > _MOST_CHANGES_NAMED:
        named = changed[: _MOST_CHANGES_NAMED - 1]
        changed = [*named, f"{len(changed) - len(named)} more fields"]
    return f"the preset {nearest} with changes to {listed(changed)}"


def _changes(scenario: Scenario, preset: str) -> list[str]:
    shipped = Scenario.preset(preset)
    names = [field.name for field in fields(scenario) if field.init]
    return [name for name in names if getattr(scenario, name) != getattr(shipped, name)]


def size_of(scenario: Scenario, queues: bool) -> str:
    """Its stations, and its users or its traffic."""
    stations = counted(scenario.stations, "station")
    at_peak = scenario.load_curve is not None or scenario.loads_by_cell is not None
    up_to = "up to " if at_peak else ""
    if not queues:
        return f"{stations}, {up_to}{counted(scenario.users, 'user')}"
    interval = duration(1, scenario.interval_s)
    if scenario.arrivals is None or scenario.traffic is not None:
        return f"{stations}, a decision every {interval}"
    requests = "request" if scenario.arrivals == 1 else "requests"
    return f"{stations}, {up_to}{scenario.arrivals:g} {requests} every {interval}"
