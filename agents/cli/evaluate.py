"""`lgsbf evaluate`."""

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from agents.benchmark.suites import SUITES, suite_named
from agents.cli import shared
from agents.registry import BUILT_IN
from agents.seeds import network_seeds
from lgsbf_env import InputError, Scenario, checks
from lgsbf_env.environments import ENVIRONMENTS

if TYPE_CHECKING:
    from agents.benchmark.evaluation import Evaluation

_FAILURES_SHOWN = 3
_FEW_EPISODES = 10


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--controllers",
        nargs="+",
        default=["all-on", "lgsbf", "lgsbf-keep-cached", "pretrained"],
        metavar="NAME",
        help=f"{', '.join(BUILT_IN)}, a checkpoint, module:Class or file.py:Class; options follow"
        " a name, as in lgsbf,tau_w=1e-5 (default: all-on lgsbf lgsbf-keep-cached pretrained)",
    )
    add("--suite", help=f"fixed networks with reference results: {', '.join(SUITES)}")
    add("--episodes", type=int, metavar="N", help="default: 50, or the whole suite")
    add("--seed", type=int, metavar="K", help="which networks (default: 0)")
    add("--env", help="Delivery-v1 for partial service, the default if aged; else Delivery")
    add("--solver", default="compiled", help="scores the decisions: compiled or cvxpy")
    shared.add_scenario(parser)
    shared.add_run(parser)


def run(arguments: Namespace) -> int:
    evaluation = _evaluation(arguments)
    workers = shared.chosen_workers(arguments)
    from agents.benchmark.evaluation import evaluate
    from agents.benchmark.tables import as_markdown, leaderboard, printable

    folder = shared.chosen_folder(arguments, evaluation.settings(), unless_given=["env"])
    rows, summary = evaluate(evaluation, folder, workers, arguments.overwrite)
    print(as_markdown(leaderboard(summary["results"], evaluation.scenario.changes_over_time)))
    redrawn, networks = summary["unservable_draws"], summary["networks"]
    if evaluation.settlement.partial:
        print(f"{networks} networks; a dropped user costs {evaluation.scenario.drop_w:g} W")
    else:
        print(
            f"{networks} networks; {redrawn} of {redrawn + networks} draws were unservable and"
            " redrawn"
        )
    if len(evaluation.seeds) < _FEW_EPISODES:
        print(f"With fewer than {_FEW_EPISODES} episodes, the intervals are too narrow to trust.")
    state = "were already in" if summary["already_finished"] else "are in"
    print(f"results.csv, summary.json and report.html {state} {folder}")
    for name in evaluation.controllers:
        failed = [row for row in rows if row["controller"] == name and row["error"]]
        for row in failed[:_FAILURES_SHOWN]:
            line = f"lgsbf: {name} failed in episode {row['episode']}: {row['error']}"
            print(printable(line), file=sys.stderr)
        if failed:
            line = f"lgsbf: {name} failed in {len(failed)} episodes, each charged as an outage"
            print(printable(line), file=sys.stderr)
    return int(any(row["error"] for row in rows))


def _evaluation(arguments: Namespace) -> "Evaluation":
    from agents.benchmark.evaluation import Evaluation

    scenario = shared.chosen_scenario(arguments)
    episodes = arguments.episodes
    suite = None
    if arguments.suite is None:
        shared.warn_if_one_interval(scenario)
        settlement = ENVIRONMENTS[shared.chosen_env(arguments, scenario) or "Delivery"].settlement
        seeds = network_seeds(
            "evaluation", arguments.seed or 0, 50 if episodes is None else episodes
        )
    else:
        if scenario is not None or arguments.seed is not None:
            raise InputError("--suite fixes the networks; drop --seed and the scenario's flags")
        suite = suite_named(arguments.suite)
        settlement = suite.settlement
        shared.warn_idle_flags(arguments, ["env"], "beside --suite")
        if episodes is not None:
            checks.integer(f"episodes of {suite.name}", episodes, 1, suite.episodes)
        scenario = suite.scenario
        seeds = suite.seeds[:episodes]
    return Evaluation(
        tuple(arguments.controllers),
        scenario or Scenario(),
        seeds,
        suite,
        arguments.solver,
        settlement,
    )
