"""`lgsbf scenario`: print a scenario as TOML, and draw what its files hold."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agents.cli import scenario_flags
from lgsbf_env import InputError, Scenario
from lgsbf_env.storage import about, as_toml, write_atomically


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("preset", nargs="?", default="paper", help="as --scenario")
    parser.add_argument(
        "--draw", type=Path, metavar="PNG", help="draw the sites, popularity and load"
    )
    scenario_flags.add_scenario_flags(parser)


def run(arguments: Namespace) -> None:
    if arguments.draw is not None and arguments.draw.suffix.lower() != ".png":
        raise InputError(f"--draw writes a picture, so {arguments.draw} must end in .png")
    scenario = scenario_flags.described_scenario(arguments, arguments.preset) or Scenario.load(
        arguments.preset
    )
    print(as_toml(scenario, pool_beside=False), end="")
    if arguments.draw is not None:
        from agents.benchmark.charts import png
        from agents.benchmark.overview import overview

        with about(arguments.draw):
            write_atomically(arguments.draw, png(overview(scenario)))
