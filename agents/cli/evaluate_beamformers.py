"""`lgsbf evaluate-beamformers`: score beamformers on the same problems as Stage III."""

from argparse import ArgumentParser, Namespace

from agents.benchmark.solver_spec import RIVALS
from agents.cli import announcement, scenario_flags, shared
from agents.jobs.scenarios import given_task
from lgsbf_env._internal import task_named


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--beamformers",
        nargs="+",
        metavar="NAME",
        help=f"FILE.py:FUNCTION, cvxpy, or a rival (default: the rivals, {' '.join(RIVALS)})",
    )
    add(
        "--controller",
        default="all-on",
        metavar="NAME",
        help="whose decisions pose the problems (default: %(default)s)",
    )
    add("--episodes", type=int, metavar="N", help="default: 50; 16 of a queue")
    add("--seed", type=int, default=0, metavar="K", help="which networks (default: %(default)s)")
    add("--env", help=shared.ENV_HELP)
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments)
    from agents.benchmark.beamformers import evaluate_beamformers

    folder = shared.chosen_folder(arguments)
    names = ("controller", "episodes", "seed", "env", "overwrite", "workers", "ray_address")
    given = {name: getattr(arguments, name) for name in names}
    task = given_task(arguments.env, scenario) or task_named("Delivery")
    beamformers = f"beamformers: {', '.join(arguments.beamformers or RIVALS)}"
    announcement.announce(arguments, scenario, task, [arguments.controller], also=beamformers)
    print(evaluate_beamformers(arguments.beamformers, scenario, out=folder, **given))
    print(f"results.csv and summary.json are in {folder}")
