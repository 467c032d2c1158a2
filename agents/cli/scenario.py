"""`lgsbf scenario`."""

from argparse import ArgumentParser, Namespace

from lgsbf_env import Scenario
from lgsbf_env.scenario import PRESETS
from lgsbf_env.storage import as_toml


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("preset", nargs="?", default="paper", help=", ".join(PRESETS))


def run(arguments: Namespace) -> None:
    print(as_toml(Scenario.preset(arguments.preset)), end="")
