"""Resolve a job's scenario and task, and warn of settings that will have no effect on it."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.jobs.provenance import SETTINGS_FILES
from agents.jobs.wording import start_afresh, warn_no_effect
from lgsbf_env import Scenario
from lgsbf_env._internal import (
    DAY_S,
    PLUG_INS,
    Task,
    read_again,
    read_traffic,
    task_implied_by,
    task_named,
)
from lgsbf_env.scenario import ScenarioSource

_OF_LATER_INTERVALS = (
    "intervals",
    "step_m",
    "fading_correlation",
    "request_intervals",
    "wake_j",
    "cache_model",
)


def given_scenario(source: ScenarioSource | None, fields: Mapping[str, Any]) -> Scenario | None:
    """Load the user's scenario, or return None if neither a source nor a field is given."""
    if source is None and not fields:
        return None
    with SETTINGS_FILES.watching():
        return Scenario.load("paper" if source is None else source, **fields)


def given_task(env: str | None, scenario: Scenario | None) -> Task | None:
    """Return the task that `env` names, or else the one that the scenario needs, if any."""
    if env is not None:
        return task_named(env)
    return None if scenario is None else task_implied_by(scenario)


def check_playable(scenario: Scenario, task: Task) -> None:
    """Raise if the scenario cannot be drawn or served, before any folder is made."""
    scenario.sample(redraw=not task.settlement.partial)
    task.env.warn_of_ignored(scenario)
    if scenario.traffic is not None:
        next(task.settlement_for(scenario).episode(scenario, 0))


def on_part_of_log(scenario: Scenario, split: str, always: bool = False) -> Scenario:
    """Return the scenario with this split of its traffic log, if it has a log.

    A split that the user has named is kept, unless `always` is set.
    """
    replay = scenario.replay
    if replay is None or replay.split == split or (replay.split and not always):
        return scenario
    return _with_replay(scenario, dataclasses.replace(replay, split=split))


def _with_replay(scenario: Scenario, replay: Any) -> Scenario:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no effect")  # they were given when it was made
        return scenario.replace(traffic=replay)


def stored_scenario(fields: Mapping[str, Any]) -> Scenario:
    """Load stored fields without channels and plug-ins, which suffices for sizes and times."""
    with warnings.catch_warnings(action="ignore"):
        return Scenario.load(fields, channels=None, **dict.fromkeys(PLUG_INS))


def scenario_stored_in(folder: Path, source: ScenarioSource, **changes: Any) -> Scenario:
    """Load a dataset's or a checkpoint's scenario. A log that has moved is sought near `folder`."""
    if isinstance(source, Mapping) and "traffic" not in changes and _has_log(source):
        changes["traffic"] = read_traffic(source["traffic"], folder)
    return Scenario.load(source, **changes)


def _has_log(fields: Mapping[str, Any]) -> bool:
    return isinstance(log := fields.get("traffic"), Mapping) and "sha256" in log


def as_read_by(earlier: Mapping[str, Any], scenario: Scenario) -> Scenario:
    """Return the scenario with its log parsed as for the run whose settings are `earlier`.

    This lets a run that an older release began resume on the same requests.
    """
    stored, replay = earlier.get("scenario") or {}, scenario.replay
    if replay is None or not _has_log(stored) or stored["traffic"]["sha256"] == replay.sha256:
        return scenario
    asked = replay.stored() | {"sha256": stored["traffic"]["sha256"]}
    if (as_before := read_again(asked, asked["path"])) is None:
        return scenario
    warnings.warn(
        f"the log is read as it was when this run began; to read it as today, {start_afresh()}",
        stacklevel=3,
    )
    return _with_replay(scenario, as_before)


def warn_if_unsplit(scenario: Scenario) -> None:
    if scenario.channels is not None and scenario.channels.split is None:
        warnings.warn(
            "the channels are not split, so anything trained on this file is tested on positions"
            " that it has seen; use their split train (--channel-split), and then test",
            stacklevel=3,
        )


def warn_of_unseen(scenario: Scenario, task: Task) -> None:
    """Warn of settings that the task's own episodes never reach, as in training and recording."""
    if task.sees_later_intervals:
        warn_of_unseen_hours(scenario, scenario.intervals, "raise intervals or interval_s")
    else:
        warn_of_one_interval(scenario, f"on {task.name}")


def warn_of_one_interval(scenario: Scenario, where: str) -> None:
    idle = scenario.changed_among(_OF_LATER_INTERVALS)
    warn_no_effect(idle, f"{where}, which sees only the first interval")
    if scenario.load_curve is not None and not scenario.start_hour:
        warnings.warn(f"only midnight of the load curve is seen {where}", stacklevel=3)


def warn_of_unscored(scenario: Scenario, task: Task) -> None:
    """Warn of settings that the benchmark's episodes never reach."""
    if task.settlement_for(scenario).ties_intervals(scenario):
        warn_of_unseen_hours(scenario, scenario.intervals, "raise intervals or interval_s")
    else:
        idle = scenario.changed_among(["intervals"])
        warn_no_effect(
            idle, "here, where an episode of a network that does not change is one interval"
        )


def warn_of_unseen_hours(scenario: Scenario, intervals: int, advice: str) -> None:
    seen_s = intervals * scenario.interval_s
    has_daily_load = scenario.load_curve is not None or scenario.loads_by_cell is not None
    if has_daily_load and seen_s < DAY_S and not scenario.spreads_hours:
        hours = f"{seen_s / 3600:.3g} hours of the load curve"
        seen = (
            f"{hours} from hour {scenario.start_hour}"
            if scenario.start_hour
            else f"the first {hours}"
        )
        warnings.warn(f'only {seen} are seen; {advice}, or set start_hour="spread"', stacklevel=3)
