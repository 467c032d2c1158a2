"""`lgsbf dataset`."""

import shlex
from argparse import ArgumentParser, Namespace

from agents.cli import shared
from lgsbf_env import Scenario


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--expert", default="lgsbf", metavar="NAME", help="any controller (default: %(default)s)")
    add(
        "--env",
        default="SwitchOff",
        help="SwitchOff, Delivery or Delivery-v1 (default: that if aged, else %(default)s)",
    )
    add("--episodes", type=int, default=1000, metavar="N", help="default: %(default)s")
    add("--seed", type=int, default=0, metavar="K", help="which networks (default: %(default)s)")
    add("--beamformers", action="store_true", help="also store each step's beamformers")
    shared.add_scenario(parser)
    shared.add_run(parser)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments)
    workers = shared.chosen_workers(arguments)
    env = shared.chosen_env(arguments, scenario) or arguments.env
    shared.warn_if_one_interval(scenario, env)
    from agents.dataset import record

    root = shared.chosen_folder(arguments)
    name = record(
        arguments.expert,
        scenario or Scenario(),
        env,
        arguments.episodes,
        arguments.seed,
        arguments.beamformers,
        root,
        workers,
        arguments.overwrite,
    )
    where = shlex.quote(str(root.absolute()))
    print(f"With MINARI_DATASETS_PATH={where}, call minari.load_dataset({name!r})")
