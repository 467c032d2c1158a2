"""`lgsbf evaluate`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from agents.benchmark.suites import SUITES, suite_named
from agents.cli import shared
from agents.provenance import SETTINGS_FILES
from agents.registry import BUILT_IN
from agents.seeds import network_seeds
from lgsbf_env import InputError, Instance, Scenario, checks
from lgsbf_env.environments import ENVIRONMENTS, PARTIAL_DELIVERY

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
    add(
        "--instances",
        nargs="+",
        type=Path,
        metavar="NPZ",
        help="saved Instance files, or folders of them",
    )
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

    folder = shared.chosen_folder(
        arguments, evaluation.settings(), unless_given=["env", "instances"]
    )
    rows, summary = evaluate(evaluation, folder, workers, arguments.overwrite)
    print(as_markdown(leaderboard(summary["results"], evaluation.scenario.changes_over_time)))
    redrawn, networks = summary["unservable_draws"], summary["networks"]
    if evaluation.instances:
        print(f"{networks} saved instances")
    elif evaluation.settlement.partial:
        print(f"{networks} networks; a dropped user costs {evaluation.scenario.drop_w:g} W")
    else:
        print(
            f"{networks} networks; {redrawn} of {redrawn + networks} draws were unservable and"
            " redrawn"
        )
    if len(evaluation.seeds) < _FEW_EPISODES:
        print(f"With fewer than {_FEW_EPISODES} episodes, the statistics are not to be trusted.")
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
    if arguments.instances:
        if scenario is not None or arguments.suite is not None:
            raise InputError(
                "--instances fixes the networks; drop --suite and the scenario's flags"
            )
        instances = _saved_instances(arguments.instances)[:episodes]
        seeds = network_seeds("evaluation", arguments.seed or 0, len(instances))
        aged = any(instance.csi_correlation < 1 for _, instance in instances)
        env = shared.chosen_env(arguments, None) or (PARTIAL_DELIVERY if aged else "Delivery")
        names = tuple(arguments.controllers)
        settlement = ENVIRONMENTS[env].settlement
        return Evaluation(names, Scenario(), seeds, None, arguments.solver, settlement, instances)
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


def _saved_instances(paths: list[Path]) -> tuple[tuple[str, Instance], ...]:
    files = []
    for path in paths:
        found = sorted(path.glob("*.npz")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path} holds no .npz file")
        files += found
    with SETTINGS_FILES.watching():
        return tuple((str(file), Instance.load(file)) for file in dict.fromkeys(files))
