"""`lgsbf train`."""

import dataclasses
import shlex
import warnings
from argparse import ArgumentParser, Namespace

from agents.cli import shared
from agents.training.options import TrainingOptions


def add_arguments(parser: ArgumentParser) -> None:
    for option in dataclasses.fields(TrainingOptions):
        flag = f"--{option.name.replace('_', '-')}"
        kind = option.metadata["type"]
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
    scenario = shared.chosen_scenario(arguments)
    workers = shared.chosen_workers(arguments)
    _warn_idle(arguments, options)
    from agents.training.run import train

    folder = shared.chosen_folder(arguments)
    tracker = train(options, scenario, folder, workers, arguments.overwrite)
    best = tracker.best
    print(
        f"Best on validation: {best['power_w']:.2f} W with {100 * best['outage']:.1f}% outage and"
        f" {best['solves']:.0f} solves; lgsbf has {tracker.expert_w:.2f} W."
    )
    print(f"Score it with: lgsbf evaluate --controllers lgsbf {shlex.quote(str(folder / 'best'))}")


def _warn_idle(arguments: Namespace, options: TrainingOptions) -> None:
    idle = options.of_other_methods() + ["workers"] * (options.method == "bc")
    shared.warn_idle_flags(arguments, idle, f"with --method {options.method}")
    if options.init:
        shared.warn_idle_flags(arguments, ("policy", "width", "layers"), "beside --init")
    for name, used in options.adjusted().items():
        flag = f"--{name.replace('_', '-')}"
        if flag in arguments.given:
            warnings.warn(f"{flag} {getattr(options, name)} is rounded to {used}", stacklevel=2)
