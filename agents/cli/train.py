"""`lgsbf train`: train one of the project's own networks."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from functools import partial
from typing import TYPE_CHECKING

from agents.benchmark.suites import suite_of
from agents.cli import announcement, scenario_flags, shared
from agents.learning.options import LATER_OPTIONS, METHODS, OPTIONS, TrainingOptions
from lgsbf_env._internal import HOURS, QUEUEING, TASKS

if TYPE_CHECKING:
    from agents.training.start import TrainingSetup

# By task, the `ppo_defaults` of its graph network. They are repeated so that --help needs no torch.
NETWORK_PPO_DEFAULTS: dict[str, dict[str, float]] = {
    "Delivery-v1": {"envs": 64, "batch_size": 64, "learning_rate": 0.003},
    "Sleep": {"envs": 128, "batch_size": 256, "learning_rate": 0.003},
}
_VALIDATION_FIGURES = {
    "outage": "{:.1%} outage",
    "solves": "{:.0f} solves",
    "dropped": "{:.2%} dropped",
    "wait": "a wait of {:.2f} intervals",
    "delay_ms": "a mean delay of {:.4g} ms",
    "active_stations": "{:.2f} stations on",
}


def add_arguments(parser: ArgumentParser) -> None:
    for name, rules in OPTIONS.items():
        flag = scenario_flags.flag_of(name)
        default = getattr(TrainingOptions, name)
        if rules["type"] is bool:
            parser.add_argument(
                flag, action=BooleanOptionalAction, default=default, help=rules["about"]
            )
        else:
            parser.add_argument(flag, type=rules["type"], default=default, help=_help(name))
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(
        parser, "threads for ppo's environments, processes for dagger and probe", ray=False
    )


def _help(name: str) -> str:
    """Return an option's help, with every default that it may have."""
    about = OPTIONS[name]["about"]
    if (methods := OPTIONS[name]["methods"]) != METHODS:
        about = f"{', '.join(methods)}: {about}"
    if name == "env":
        return f"{', '.join(TASKS)}; {about}"
    own = [f"{t.training[name]} on {t.name}" for t in TASKS.values() if name in t.training]
    own += [
        f"{defaults[name]} for {method} on {task.name}"
        for task in TASKS.values()
        for method, defaults in task.training_by.items()
        if name in defaults
    ]
    unless_initial = " without --init" if name == "learning_rate" else ""
    own += [
        f"{defaults[name]} for ppo with the graph policy on {task}{unless_initial}"
        for task, defaults in NETWORK_PPO_DEFAULTS.items()
        if name in defaults
    ]
    if name == "validation_episodes":
        on_a_queue = QUEUEING.benchmark.validation_episodes
        own.append(f"{on_a_queue} with a queue, or {HOURS} if it has targets or spans a day")
    usual = [] if getattr(TrainingOptions, name) is None else ["default: %(default)s"]
    return f"{about} ({'; '.join(usual + own)})" if usual or own else about


def run(arguments: Namespace) -> None:
    fields = scenario_flags.described_changes(arguments)
    workers = shared.chosen_workers(arguments)
    given = {name: vars(arguments)[name] for name in OPTIONS if shared.was_given(arguments, name)}
    from agents.training import run as training

    folder = shared.chosen_folder(arguments, unless_given=LATER_OPTIONS)
    announce = partial(_announce, arguments)
    tracker = training.run(
        given, arguments.scenario, fields, folder, workers, arguments.overwrite, announce
    )
    shared.print_coverage(tracker.scenario)
    best = tracker.best
    side = " and ".join(
        shown.format(best[name]) for name, shown in _VALIDATION_FIGURES.items() if name in best
    )
    watts = best[tracker.scored]
    print(f"Best on validation: {watts:.2f} W with {side}; lgsbf has {tracker.expert_w:.2f} W.")
    command = f"lgsbf evaluate --controllers lgsbf {shlex.quote(str(folder / 'best'))}"
    if suite := suite_of(tracker.scenario, tracker.settlement):
        print(f"Score it with: {command} --suite {suite.name}")
    else:
        task = tracker.network.architecture.task
        env = f" --env {task.name}" if tracker.settlement.benchmark.service else ""
        print(f"Score it, adding the same scenario, with: {command}{env}")


def _announce(arguments: Namespace, setup: "TrainingSetup") -> None:
    architecture, method = setup.network.architecture, setup.options.method
    learner = f"the {architecture.kind} policy (trained by {method})"
    teachers = [f"{setup.expert.name} (its teacher)"] if method == "dagger" else []
    controllers = [learner, *teachers, "lgsbf (for comparison)"]
    announcement.announce(arguments, setup.scenario, architecture.task, controllers, steps_env=True)
