"""`lgsbf place-cache`: search for the files that each station should cache."""

from argparse import ArgumentParser, Namespace

from agents.cli import announcement, scenario_flags, shared
from agents.jobs.folder import Outputs, Settings, claimed
from agents.jobs.journal import Journal
from agents.jobs.scenarios import check_playable, warn_of_one_interval
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import counted
from agents.registry import build
from lgsbf_env import Scenario, checks
from lgsbf_env._internal import task_named
from lgsbf_env.storage import as_fields, save_scenario

_JOURNAL = "trials.jsonl"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--controller", default="lgsbf-keep-cached", metavar="NAME", help="default: %(default)s")
    add(
        "--episodes",
        type=int,
        default=1000,
        metavar="N",
        help="networks to search on, and as many unseen to test on (default: %(default)s)",
    )
    add("--trials", type=int, default=30, metavar="N", help="swaps to try (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="K", help="which networks (default: %(default)s)")
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser, ray=False)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments) or Scenario()
    checks.integer("--trials", arguments.trials, 0, 10**6)
    from agents.benchmark.placement import search_placement

    folder = shared.chosen_folder(arguments)
    workers = shared.chosen_workers(arguments)
    search = {key: getattr(arguments, key) for key in ("controller", "episodes", "trials", "seed")}
    settings = search | {"scenario": as_fields(scenario)}
    announcement.announce(arguments, scenario, task_named("Delivery"), [arguments.controller])
    build(arguments.controller)
    network_seeds("training", arguments.seed, arguments.episodes)
    check_playable(scenario, task_named("Delivery"))
    warn_of_one_interval(scenario, "in place-cache")
    with claimed(folder, "place-cache", settings, _outputs, arguments.overwrite):
        journal = Journal(folder / _JOURNAL)
        found = search_placement(scenario, journal=journal, workers=workers, **search)
        save_scenario(found.scenario, folder / "scenario.toml")
    print(
        f"{counted(found.swaps, 'swap')} kept. On {counted(arguments.episodes, 'unseen network')}"
        " they save"
        f" {found.gain_w.text('.3f')} W of {found.before_w:.2f} W."
    )
    print(f"The scenario with this placement is {folder / 'scenario.toml'}")


def _outputs(settings: Settings) -> Outputs:
    pool = ("channels.npz",) if settings["scenario"]["channels"] else ()
    return Outputs((_JOURNAL,), ("scenario.toml", *pool))
