"""`lgsbf evaluate`: score controllers on the same networks."""

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from agents.benchmark.evaluation_plan import UNDER_TARGETS, evaluation_plan_of
from agents.benchmark.suites import SUITES
from agents.cli import announcement, scenario_flags, shared
from agents.registry import BUILT_IN
from lgsbf_env import InputError
from lgsbf_env._internal import QUEUEING, SLEEPING
from lgsbf_env.simulator import ALL_OR_NOTHING, PARTIAL_SERVICE

# The flags that `evaluate` and `vary` pass on unchanged, as keywords of the same names.
SCORING_OPTIONS = ("episodes", "seed", "env", "solver", "truths", "baseline", "trace", "tune")
_DEFAULT_CONTROLLERS = {
    "under the paper's rule": ALL_OR_NOTHING.benchmark.controllers,
    "under partial service": PARTIAL_SERVICE.benchmark.controllers,
    "with a queue": QUEUEING.benchmark.controllers,
    "with depths of sleep": SLEEPING.benchmark.controllers,
    "with depths of sleep and service targets": UNDER_TARGETS,
}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--suite", help=f"fixed networks with reference results: {', '.join(SUITES)}")
    add(
        "--instances",
        nargs="+",
        type=Path,
        metavar="NPZ",
        help="saved Instance files, or folders of them",
    )
    add_scoring_flags(parser)


def add_scoring_flags(parser: ArgumentParser) -> None:
    """Add the flags that `evaluate` shares with `vary`."""
    add = parser.add_argument
    defaults = (f"{case}: {' '.join(names)}" for case, names in _DEFAULT_CONTROLLERS.items())
    add(
        "--controllers",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(BUILT_IN)}, a checkpoint, module:Class or file.py:Class; options follow"
        f" a name, as in lgsbf,tau_w=1e-5 (default {'; '.join(defaults)})",
    )
    add(
        "--runs",
        nargs="+",
        action="append",
        metavar="NAME",
        help="a label, and then the training runs of one method, which get one row; repeatable",
    )
    add(
        "--episodes",
        type=int,
        metavar="N",
        help="default: 50; 16 with a queue; 48 with a queue's targets or over a day; a whole suite",
    )
    add("--seed", type=int, metavar="K", help="which networks (default: 0)")
    add("--env", help=shared.ENV_HELP)
    add("--truths", type=int, metavar="N", help="score on N draws of the true channels")
    add(
        "--baseline",
        metavar="NAME",
        help="compare the others with this (default: lgsbf, or the best rival)",
    )
    add("--trace", action="store_true", help="also write intervals.csv and requests.csv")
    add(
        "--tune",
        action=BooleanOptionalAction,
        help="first tune the built-in rivals (default: only where a suite ships their settings)",
    )
    add("--solver", default="compiled", help="for scoring: compiled, cvxpy or FILE.py:FUNCTION")
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser)


def run(arguments: Namespace) -> int:
    from agents.benchmark import evaluation

    given = {name: getattr(arguments, name) for name in ("suite", "instances", *SCORING_OPTIONS)}
    plan = evaluation_plan_of(
        chosen_controllers(arguments), shared.chosen_scenario(arguments), **given
    )
    workers = shared.chosen_workers(arguments)
    # Checking the controllers may compile. Otherwise it comes first, so that an error stands alone.
    announces_early = announcement.is_first_use()
    if announces_early:
        announcement.announce_evaluation(arguments, plan)
    later = ["env", "instances", "runs", "truths", "trace", "tune"]
    folder = shared.chosen_folder(arguments, plan.settings(), unless_given=later)
    if chosen_controllers(arguments) is None and not arguments.overwrite:
        plan = evaluation.with_defaults_of(folder, plan)
    if not announces_early:
        announcement.announce_evaluation(arguments, plan)
    finished = (folder / "results.csv").exists() and not arguments.overwrite
    report = evaluation.run(plan, folder, workers, arguments.overwrite)
    print(report)
    state = "were already in" if finished else "are in"
    print(f"results.csv, summary.json and report.html {state} {folder}")
    for line in report.failures():
        print(f"lgsbf: {line}", file=sys.stderr)
    return int(bool(report.failures()))


def chosen_controllers(arguments: Namespace) -> Any:
    """Join `--controllers` and `--runs` into the first argument of `agents.evaluate`."""
    if not arguments.runs:
        return arguments.controllers
    labelled = [(name, name) for name in arguments.controllers or ()]
    labelled += [(label, runs) for label, *runs in arguments.runs]
    if len(dict(labelled)) < len(labelled):
        raise InputError("--controllers and --runs use a name twice")
    return dict(labelled)
