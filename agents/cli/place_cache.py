"""`lgsbf place-cache`."""

from argparse import ArgumentParser, Namespace

from agents.cli import shared
from agents.journal import Journal
from agents.registry import build
from agents.run_folder import Outputs, Settings, claimed
from agents.seeds import network_seeds
from lgsbf_env import Scenario, checks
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
    shared.add_scenario(parser)
    shared.add_run(parser, ray=False)


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments) or Scenario()
    checks.integer("--trials", arguments.trials, 0, 10**6)
    from agents.benchmark.placement import search_placement

    folder = shared.chosen_folder(arguments)
    workers = shared.chosen_workers(arguments)
    search = {key: getattr(arguments, key) for key in ("controller", "episodes", "trials", "seed")}
    settings = search | {"scenario": as_fields(scenario)}
    build(arguments.controller)
    network_seeds("training", arguments.seed, arguments.episodes)
    shared.warn_if_one_interval(scenario)
    with claimed(folder, "place-cache", settings, _outputs, arguments.overwrite):
        journal = Journal(folder / _JOURNAL)
        found = search_placement(scenario, journal=journal, workers=workers, **search)
        save_scenario(found.scenario, folder / "scenario.toml")
    print(
        f"{found.swaps} swaps kept. On {arguments.episodes} unseen networks they save"
        f" {found.gain_w.text('.3f')} W of {found.before_w:.2f} W."
    )
    print(f"The scenario with this placement is {folder / 'scenario.toml'}")


def _outputs(settings: Settings) -> Outputs:
    pool = ("channels.npz",) if settings["scenario"]["channels"] else ()
    return Outputs((_JOURNAL,), ("scenario.toml", *pool))
