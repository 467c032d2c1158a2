"""Set up a training run from the user's arguments, a dataset and an initial checkpoint."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.controller_spec import ControllerSpec
from agents.datasets.reading import Recording
from agents.jobs import scenarios
from agents.jobs.provenance import SETTINGS_FILES, SOURCE_FILES
from agents.jobs.wording import spelled, warn_no_effect
from agents.learning import checkpoint, examples
from agents.learning.architecture import Architecture
from agents.learning.checkpoint import Checkpoint
from agents.learning.families import PLANNER, SHIPPED, Learned, family_of, network_class
from agents.learning.network import ActorCriticNetwork
from agents.learning.options import OPTIONS, TrainingOptions
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import HOURS, PLUG_INS, Task, task_named
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.storage import as_fields

_PASSED_AGAIN = ("channels", *PLUG_INS)  # files only name them
_WIDTHS = {"graph": 32, "mlp": 256}


class TrainingSetup(NamedTuple):
    """The options, scenario, network and data with which a training run starts."""

    options: TrainingOptions
    scenario: Scenario
    network: ActorCriticNetwork
    expert: ControllerSpec
    examples: examples.Packed | None
    settings: dict[str, Any]  # all that the result depends on


def start_of(
    given: Mapping[str, Any],
    source: ScenarioSource | None,
    fields: Mapping[str, Any],
    earlier: Mapping[str, Any],
) -> TrainingSetup:
    """Check the arguments of `train`, and return the run's setup.

    `fields` are the user's changes to the scenario that `source` names.

    `earlier` has the settings of the run that is being resumed, if there is one.
    """
    given = dict(given)
    live: dict[str, Any] = {}  # in the settings, what stands for a live object
    initial = _initial(given, live)
    recording = _recording(given, live)
    expert = ControllerSpec.of(given.get("expert", TrainingOptions.expert))
    if expert.target is None:
        live["expert"] = expert.identity()
    if "expert" in given:
        given["expert"] = expert.name

    began_on_paper = earlier.get("scenario") == as_fields(Scenario())
    origin = recording or (None if began_on_paper else initial)
    stored = None
    if source is None and origin is not None:
        stored = _inherited(origin, fields, SHIPPED.get(given.get("init", ""), given.get("init")))
    chosen = None if stored else scenarios.given_scenario(source, fields)
    scenario = stored or chosen or Scenario()

    asked = scenarios.given_task(given.get("env"), chosen)
    if asked is None and given.get("method") == "probe":
        asked = task_named("Delivery-v1")
    inherited = recording.env if recording else initial.architecture.env if initial else "SwitchOff"
    task = asked or task_named(inherited)
    if chosen is not None or "channels" in fields:
        scenarios.warn_if_unsplit(scenario)
    _warn_of_other_parts(scenario, recording)
    scenario = scenarios.on_part_of_log(scenario, "train", always=True)
    scenario = scenarios.as_read_by(earlier, scenario)
    defaults = _defaults(given, task, scenario, initial)
    for name in OPTIONS.keys() & defaults.keys():
        if earlier.get(name) == getattr(TrainingOptions, name):  # it began without this default
            del defaults[name]
    given["env"] = asked and asked.name
    options = TrainingOptions(**defaults | given)
    options.warn_of_unused(given)

    scenarios.check_playable(scenario, task)
    _warn_of_unseen(options, scenario, task)
    sizes = Sizes.of_scenario(scenario)
    with warnings.catch_warnings(action="ignore"):
        if task.env(scenario).action_space != task.env.spaces_for(sizes)[1]:
            raise InputError(
                f"our networks are for the usual actions of {task.name}, such as three depths of"
                " sleep; on this scenario, train with Stable-Baselines3 or another library"
            )
    network = _network(options, task, sizes, initial)
    if options.method == "dagger":
        expert.make()
    packed = None
    if recording:
        recording.check_fits(task.name, scenario)
        rng = np.random.default_rng(0)
        samples = (network.samples_from_dataset(episode, rng) for episode in recording.episodes())
        packed = examples.pack(sample for some in samples for sample in some)
    settings = options.settings() | {"scenario": as_fields(scenario)} | live
    return TrainingSetup(options, scenario, network, expert, packed, settings)


def _defaults(
    given: Mapping[str, Any], task: Task, scenario: Scenario, initial: Checkpoint | None
) -> dict[str, Any]:
    """Return the defaults that the task, the network or `initial` sets over `TrainingOptions`."""
    method = given.get("method", TrainingOptions.method)
    defaults = {**task.training, **task.training_by.get(method, {})}
    if method == "ppo":
        kind = {**defaults, **given}.get("policy", TrainingOptions.policy)
        smallest = Architecture(task.name, kind, 2, 1, Sizes(1, 1, 1, 1))
        defaults |= network_class(initial.architecture if initial else smallest).ppo_defaults
        if initial:  # a rate for learning from nothing would undo what it knows
            defaults.pop("learning_rate", None)
    if episodes := task.settlement_for(scenario).benchmark.validation_episodes:
        # Drops are rare, so judging a target takes more episodes; and a day takes all its hours.
        defaults["validation_episodes"] = HOURS if scenario.pools_requests else episodes
    if initial and initial.notes.get("search"):
        defaults["search"] = True
    return defaults


def _initial(given: dict[str, Any], live: dict[str, Any]) -> Checkpoint | None:
    if (init := given.get("init")) is None:
        return None
    if isinstance(init, Learned):
        arrays = (array.tobytes() for _, array in sorted(init.checkpoint.weights.items()))
        given["init"] = "a controller"
        live["init"] = f"a controller {_digest(b''.join(arrays))}"
        return init.checkpoint
    if not isinstance(init, str | os.PathLike):
        raise InputError("init must be a checkpoint's folder, or a controller made from one")
    given["init"] = name = os.fspath(init)
    with SOURCE_FILES.watching():
        return checkpoint.load(SHIPPED.get(name) or Path(name))


def _recording(given: dict[str, Any], live: dict[str, Any]) -> Recording | None:
    if (dataset := given.get("dataset")) is None:
        return None
    recording = Recording(dataset)
    if recording.selection is None:
        given["dataset"] = os.fspath(dataset)
    else:
        given["dataset"] = str(recording.folder.parent)
        live["selection"] = _digest(json.dumps(recording.selection).encode())
    return recording


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _inherited(
    origin: Recording | Checkpoint, fields: Mapping[str, Any], init: str | Path | None
) -> Scenario | None:
    """Return the dataset's or the checkpoint's scenario, with channels and plug-ins from `fields`.

    None, with a warning, if the run must be on `paper` instead.
    """
    source = spelled("dataset" if isinstance(origin, Recording) else "init")
    again = {name: value for name in _PASSED_AGAIN if (value := fields.get(name)) is not None}
    others = {name: value for name, value in fields.items() if name not in _PASSED_AGAIN}
    if others and _changes_paper(others, again):
        warnings.warn(
            f"the changes apply to paper, not to the scenario of {source}; name that scenario too"
            " if it is another",
            stacklevel=5,
        )
        return None
    with SETTINGS_FILES.watching():
        if isinstance(origin, Recording):
            return origin.scenario(**again)
        stored = origin.notes.get("settings", {}).get("scenario", {})
        named = [name for name in _PASSED_AGAIN if stored.get(name) and "path" not in stored[name]]
        if missing := [name for name in named if name not in again]:
            warnings.warn(
                f"a checkpoint does not hold its scenario's {missing[0]}, so this run is on paper;"
                f" pass {spelled(missing[0])} again to stay on the scenario of {source}",
                stacklevel=5,
            )
            return None
        return scenarios.scenario_stored_in(Path(init or ""), stored, **again)


def _changes_paper(others: Mapping[str, Any], again: Mapping[str, Any]) -> bool:
    """Whether the other fields say more than the defaults, and than any channels imply."""
    channels: dict[str, Any] = {"channels": again.get("channels")}
    with warnings.catch_warnings(action="ignore"):
        return Scenario.preset(**channels, **others) != Scenario.preset(**channels)


def _warn_of_other_parts(scenario: Scenario, recording: Recording | None) -> None:
    """Warn if the dataset or the scenario uses another split of the log than `train`."""
    recorded = recording.log.get("split") if recording else None
    if recorded in ("test", "all"):
        warnings.warn(
            "the dataset holds requests from the test part of its log, so an evaluation on that"
            " part is no test of what is cloned from it; record the split train",
            stacklevel=5,
        )
    if scenario.replay and scenario.replay.split not in (None, "train", recorded):
        idle = [f"split {scenario.replay.split}"]
        warn_no_effect(idle, "here, where only a log's train part is played")


def _warn_of_unseen(options: TrainingOptions, scenario: Scenario, task: Task) -> None:
    if options.method == "ppo":
        scenarios.warn_of_unseen(scenario, task)
        # Episodes start again at each validation.
        steps = options.whole_rollouts(min(options.steps, options.validate_every)) // options.envs
        if task.sees_later_intervals and steps < scenario.intervals:
            advice = f"raise {spelled('validate_every')} and {spelled('steps')}"
            scenarios.warn_of_unseen_hours(scenario, steps, advice)
    elif options.method != "bc":
        scenarios.warn_of_unseen_hours(scenario, scenario.intervals, "raise intervals")


def _network(
    options: TrainingOptions, task: Task, sizes: Sizes, initial: Checkpoint | None
) -> ActorCriticNetwork:
    if initial is None:
        width = options.width or _WIDTHS.get(options.policy, 2)
        architecture = Architecture(task.name, options.policy, width, options.layers, sizes)
        network = network_class(architecture).seeded(architecture, options.seed)
    else:
        architecture = initial.architecture
        named = spelled("init", options.init)
        if architecture.env != task.name:
            raise InputError(f"{named} is a policy for {architecture.env}, not for {task.name}")
        if not architecture.takes(sizes):
            raise InputError(f"{named} is an MLP for {architecture.sizes}, not for {sizes}")
        network = network_class(architecture).of(initial)
    if options.method == "probe" and family_of(architecture) != PLANNER:
        raise InputError(f"{spelled('method', 'probe')} needs the graph policy on Delivery-v1")
    Learned(Checkpoint(architecture, network.weights(), {"search": options.search}, {}))
    return network.to(_checked_device(options.device or "cpu"))


def _checked_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # each backend has its own way to be absent
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"{spelled('device', name)} cannot be used: {reason}") from None
    return torch.device(name)
