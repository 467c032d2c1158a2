"""`lgsbf train`."""

import dataclasses
import shlex
from argparse import ArgumentParser, Namespace

from agents.cli import shared
from agents.learning.options import TrainingOptions


def add_arguments(parser: ArgumentParser) -> None:
    for option in dataclasses.fields(TrainingOptions):
        flag, kind = f"--{option.name.replace('_', '-')}", option.metadata["type"]
        about = option.metadata["about"]
        if kind is bool:
            parser.add_argument(flag, action="store_true", help=about)
        else:
            about += "" if option.default is None else " (default: %(default)s)"
            parser.add_argument(flag, type=kind, default=option.default, help=about)
    shared.add_scenario(parser)
    shared.add_run(parser, "threads for ppo's environments, processes for dagger", ray=False)


def run(arguments: Namespace) -> None:
    fields = dataclasses.fields(TrainingOptions)
    options = TrainingOptions(**{field.name: getattr(arguments, field.name) for field in fields})
    scenario, workers = shared.chosen_scenario(arguments), shared.chosen_workers(arguments)
    from agents.learning.training import train

    folder = shared.chosen_folder(arguments)
    tracker = train(options, scenario, folder, workers, arguments.overwrite)
    best = tracker.best
    print(
        f"Best on validation: {best['power_w']:.2f} W with {100 * best['outage']:.1f}% outage and"
        f" {best['solves']:.0f} solves; lgsbf has {tracker.expert_w:.2f} W."
    )
    print(f"Score it with: lgsbf evaluate --controllers lgsbf {shlex.quote(str(folder / 'best'))}")
