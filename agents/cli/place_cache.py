"""`lgsbf place-cache`."""

from argparse import ArgumentParser, Namespace

from agents.cli import shared
from agents.run_folder import claimed
from lgsbf_env import Scenario
from lgsbf_env.files.scenario_file import as_fields, save_scenario
from lgsbf_env.network import checks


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

    folder, workers = shared.chosen_folder(arguments), shared.chosen_workers(arguments)
    search = {key: getattr(arguments, key) for key in ("controller", "episodes", "trials", "seed")}
    settings, outputs = (
        search | {"scenario": as_fields(scenario)},
        ["scenario.toml", "channels.npz"],
    )
    with claimed(folder, "place-cache", settings, outputs, arguments.overwrite):
        found = search_placement(scenario, workers=workers, **search)
        save_scenario(found.scenario, folder / "scenario.toml")
    print(
        f"{found.swaps} swaps kept. On {arguments.episodes} unseen networks they save"
        f" {found.gain_w.text('.3f')} W of {found.before_w:.2f} W."
    )
    print(f"The scenario with this placement is {folder / 'scenario.toml'}")
