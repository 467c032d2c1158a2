"""`lgsbf scenario`."""

from argparse import ArgumentParser, Namespace

from lgsbf_env import Scenario
from lgsbf_env.files.scenario_file import as_toml
from lgsbf_env.network.presets import PRESETS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("preset", nargs="?", default="paper", help=", ".join(PRESETS))


def run(arguments: Namespace) -> None:
    print(as_toml(Scenario.preset(arguments.preset)), end="")
