"""`lgsbf train`."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from agents.benchmark.suites import suite_of
from agents.cli import scenario_flags, shared
from agents.learning.options import LATER_OPTIONS, METHODS, OPTIONS, TrainingOptions
from lgsbf_env._internal import TASKS

_SHOWN = {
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
    scenario_flags.add_scenario(parser)
    shared.add_run(
        parser, "threads for ppo's environments, processes for dagger and probe", ray=False
    )


def _help(name: str) -> str:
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
    usual = [] if getattr(TrainingOptions, name) is None else ["default: %(default)s"]
    return f"{about} ({'; '.join(usual + own)})" if usual or own else about


def run(arguments: Namespace) -> None:
    fields = scenario_flags.described_changes(arguments)
    workers = shared.chosen_workers(arguments)
    given = {name: vars(arguments)[name] for name in OPTIONS if shared.was_given(arguments, name)}
    from agents.training import run as training

    folder = shared.chosen_folder(arguments, unless_given=LATER_OPTIONS)
    tracker = training.run(given, arguments.scenario, fields, folder, workers, arguments.overwrite)
    shared.print_coverage(tracker.scenario)
    best = tracker.best
    side = " and ".join(shown.format(best[name]) for name, shown in _SHOWN.items() if name in best)
    watts = best[tracker.scored]
    print(f"Best on validation: {watts:.2f} W with {side}; lgsbf has {tracker.expert_w:.2f} W.")
    command = f"lgsbf evaluate --controllers lgsbf {shlex.quote(str(folder / 'best'))}"
    if suite := suite_of(tracker.scenario, tracker.settlement):
        print(f"Score it with: {command} --suite {suite.name}")
    else:
        task = tracker.network.architecture.task
        env = f" --env {task.name}" if tracker.settlement.benchmark.service else ""
        print(f"Score it, adding the same scenario, with: {command}{env}")
