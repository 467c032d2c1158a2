"""`lgsbf tune`: search for a controller's best options, on validation episodes."""

import shlex
from argparse import ArgumentParser, Namespace

from agents.cli import announcement, scenario_flags, shared
from agents.jobs.scenarios import given_task
from agents.registry import parse_setting
from lgsbf_env import InputError
from lgsbf_env._internal import task_named


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("controller", help="a built-in rival such as timer, or file.py:Class with --space")
    add(
        "--space",
        nargs="+",
        metavar="OPTION=LOW:HIGH",
        help="what to tune; two integers mean an integer (default: all of a rival's options)",
    )
    add("--trials", type=int, metavar="N", help="default: 32 for each option, and at most 128")
    add("--episodes", type=int, metavar="N", help="on which the best settings are confirmed")
    add("--seed", type=int, default=0, metavar="K", help="which validation episodes (default: 0)")
    add("--env", help=shared.ENV_HELP)
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser)


def run(arguments: Namespace) -> int:
    from agents.tuning.run import tune

    names = ("trials", "episodes", "seed", "env", "overwrite", "workers", "ray_address")
    given = {name: getattr(arguments, name) for name in names}
    space = arguments.space and dict(map(_range_of, arguments.space))
    scenario, folder = shared.chosen_scenario(arguments), shared.chosen_folder(arguments)
    task = given_task(arguments.env, scenario) or task_named("Delivery")
    announcement.announce(arguments, scenario, task, [arguments.controller])
    tuned = tune(arguments.controller, scenario, space=space, out=folder, **given)
    figures = (
        f"{name} {value:.4g}" for name, value in tuned.validation.items() if type(value) is float
    )
    print(f"On validation episodes: {', '.join(figures)}")
    print(f"Score it with: --controllers {shlex.quote(tuned.name or '')}")
    print(f"tuned.json is in {folder}")
    return int(not tuned.validation.get("meets_targets", True))


def _range_of(written: str) -> tuple[str, list[float]]:
    name, _, ends = written.partition("=")
    if ends.count(":") != 1:
        raise InputError(f"--space takes OPTION=LOW:HIGH, as in idle=0:20, not {written!r}")
    return name, [parse_setting(f"{name}={end}")[1] for end in ends.split(":")]
