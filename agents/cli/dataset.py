"""`lgsbf dataset`: record a controller as a Minari dataset."""

import shlex
from argparse import ArgumentParser, Namespace

from agents.cli import announcement, scenario_flags, shared
from agents.jobs.scenarios import given_task
from lgsbf_env._internal import TASKS, task_named


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--expert", default="lgsbf", metavar="NAME", help="any controller (default: %(default)s)")
    add(
        "--env",
        default="SwitchOff",
        help=f"{', '.join(TASKS)} (default: Sleep with depths of sleep, Queue with arrivals,"
        " Delivery-v1 if aged, else %(default)s)",
    )
    add("--episodes", type=int, default=1000, metavar="N", help="default: %(default)s")
    add("--seed", type=int, default=0, metavar="K", help="which networks (default: %(default)s)")
    add("--noise", type=float, default=0.0, metavar="P", help="the chance of a random action")
    add("--beamformers", action="store_true", help="also store each step's beams and channels")
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments)
    from agents.datasets.recording import record

    root = shared.chosen_folder(arguments, unless_given=["noise"])
    names = ("episodes", "seed", "noise", "beamformers", "overwrite", "workers", "ray_address")
    env = arguments.env if shared.was_given(arguments, "env") else None
    task = given_task(env, scenario) or task_named(arguments.env)
    announcement.announce(arguments, scenario, task, [arguments.expert], steps_env=True)
    dataset = record(
        arguments.expert,
        scenario,
        env=env,
        out=root,
        **{name: getattr(arguments, name) for name in names},
    )
    where = shlex.quote(str(root.absolute()))
    print(f"With MINARI_DATASETS_PATH={where}, call minari.load_dataset({dataset.id!r})")
