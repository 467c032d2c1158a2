"""`lgsbf evaluate`."""

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from agents.benchmark.suites import SUITES
from agents.cli import scenario_flags, shared
from agents.registry import BUILT_IN
from lgsbf_env import InputError

OF_CONTEST = ("episodes", "seed", "env", "solver", "truths", "baseline", "trace", "tune")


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
    add_contest(parser)


def add_contest(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--controllers",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(BUILT_IN)}, a checkpoint, module:Class or file.py:Class; options follow"
        " a name, as in lgsbf,tau_w=1e-5 (default: all-on lgsbf lgsbf-keep-cached pretrained,"
        " and the best: sweep and pretrained-v2, or under partial service sweep,margin_db=2 and"
        " oneshot)",
    )
    add(
        "--runs",
        nargs="+",
        action="append",
        metavar="NAME",
        help="a label, and then the training runs of one method, which get one row; repeatable",
    )
    add("--episodes", type=int, metavar="N", help="default: 50; 16 or 48 of a queue; a suite's")
    add("--seed", type=int, metavar="K", help="which networks (default: 0)")
    add("--env", help="default: the first of Sleep, Queue, Delivery-v1 and Delivery that fits")
    add("--truths", type=int, metavar="N", help="on aged channels: settle each decision on N")
    add(
        "--baseline",
        metavar="NAME",
        help="pair the rows with this (default: lgsbf, or the best rival)",
    )
    add("--trace", action="store_true", help="also write intervals.csv and requests.csv")
    add(
        "--tune",
        action=BooleanOptionalAction,
        help="first tune the built-in rivals (default: only where a suite ships their settings)",
    )
    add("--solver", default="compiled", help="for scoring: compiled, cvxpy or FILE.py:FUNCTION")
    scenario_flags.add_scenario(parser)
    shared.add_run(parser)


def run(arguments: Namespace) -> int:
    from agents.benchmark import evaluation
    from agents.benchmark.evaluation_plan import evaluation_plan_of

    given = {name: getattr(arguments, name) for name in ("suite", "instances", *OF_CONTEST)}
    plan = evaluation_plan_of(
        chosen_controllers(arguments), shared.chosen_scenario(arguments), **given
    )
    workers = shared.chosen_workers(arguments)
    later = ["env", "instances", "runs", "truths", "trace", "tune"]
    folder = shared.chosen_folder(arguments, plan.settings(), unless_given=later)
    if chosen_controllers(arguments) is None and not arguments.overwrite:
        plan = evaluation.with_defaults_of(folder, plan)
    finished = (folder / "results.csv").exists() and not arguments.overwrite
    report = evaluation.run(plan, folder, workers, arguments.overwrite)
    print(report)
    state = "were already in" if finished else "are in"
    print(f"results.csv, summary.json and report.html {state} {folder}")
    for line in report.failures():
        print(f"lgsbf: {line}", file=sys.stderr)
    return int(bool(report.failures()))


def chosen_controllers(arguments: Namespace) -> Any:
    if not arguments.runs:
        return arguments.controllers
    labelled = [(name, name) for name in arguments.controllers or ()]
    labelled += [(label, runs) for label, *runs in arguments.runs]
    if len(dict(labelled)) < len(labelled):
        raise InputError("--controllers and --runs use a name twice")
    return dict(labelled)
