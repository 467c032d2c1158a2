"""`lgsbf evaluate-beamformers`."""

from argparse import ArgumentParser, Namespace

from agents.benchmark.solver_spec import RIVALS
from agents.cli import scenario_flags, shared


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
    add("--env", help="default: the first of Sleep, Queue, Delivery-v1 and Delivery that fits")
    scenario_flags.add_scenario(parser)
    shared.add_run(parser)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments)
    from agents.benchmark.beamformers import evaluate_beamformers

    folder = shared.chosen_folder(arguments)
    names = ("controller", "episodes", "seed", "env", "overwrite", "workers", "ray_address")
    given = {name: getattr(arguments, name) for name in names}
    print(evaluate_beamformers(arguments.beamformers, scenario, out=folder, **given))
    print(f"results.csv and summary.json are in {folder}")
