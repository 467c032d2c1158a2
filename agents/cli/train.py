"""`lgsbf train`."""

import dataclasses
import shlex
import warnings
from argparse import ArgumentParser, Namespace

from agents.benchmark.suites import suite_of
from agents.cli import shared
from agents.training.options import LATER_OPTIONS, PARTIAL_SERVICE_DEFAULTS, TrainingOptions
from lgsbf_env.environments import PARTIAL_DELIVERY


def add_arguments(parser: ArgumentParser) -> None:
    for option in dataclasses.fields(TrainingOptions):
        flag = shared.flag_of(option.name)
        kind = option.metadata["type"]
        about = option.metadata["about"]
        if kind is bool:
            parser.add_argument(flag, action="store_true", help=about)
        else:
            if other := PARTIAL_SERVICE_DEFAULTS.get(option.name):
                about += f" (default: %(default)s; {other} on Delivery-v1)"
            elif option.default is not None:
                about += " (default: %(default)s)"
            parser.add_argument(flag, type=kind, default=option.default, help=about)
    shared.add_scenario(parser)
    shared.add_run(
        parser, "threads for ppo's environments, processes for dagger and probe", ray=False
    )


def run(arguments: Namespace) -> None:
    scenario = shared.chosen_scenario(arguments)
    workers = shared.chosen_workers(arguments)
    options = _options(arguments, shared.chosen_env(arguments, scenario))
    _warn_idle(arguments, options)
    from agents.training.run import train

    folder = shared.chosen_folder(arguments, unless_given=LATER_OPTIONS)
    tracker = train(options, scenario, folder, workers, arguments.overwrite)
    best = tracker.best
    if tracker.settlement.partial:
        side = f"{100 * best['dropped']:.2f}% dropped and {best['active_stations']:.2f} stations on"
    else:
        side = f"{100 * best['outage']:.1f}% outage and {best['solves']:.0f} solves"
    watts = best[tracker.scored]
    print(f"Best on validation: {watts:.2f} W with {side}; lgsbf has {tracker.expert_w:.2f} W.")
    command = f"lgsbf evaluate --controllers lgsbf {shlex.quote(str(folder / 'best'))}"
    if suite := suite_of(tracker.scenario, tracker.settlement):
        print(f"Score it with: {command} --suite {suite.name}")
    else:
        env = f" --env {PARTIAL_DELIVERY}" * tracker.settlement.partial
        print(f"Score it, adding the same scenario, with: {command}{env}")


def _options(arguments: Namespace, env: str | None) -> TrainingOptions:
    chosen = {f.name: getattr(arguments, f.name) for f in dataclasses.fields(TrainingOptions)}
    chosen["env"] = env
    if env == PARTIAL_DELIVERY:
        for name, value in PARTIAL_SERVICE_DEFAULTS.items():
            if shared.flag_of(name) not in arguments.given:
                chosen[name] = value
    return TrainingOptions(**chosen)


def _warn_idle(arguments: Namespace, options: TrainingOptions) -> None:
    idle = options.of_other_methods() + ["workers"] * (options.method == "bc")
    shared.warn_idle_flags(arguments, idle, f"with --method {options.method}")
    if options.init:
        shared.warn_idle_flags(arguments, ("policy", "width", "layers"), "beside --init")
    for name, used in options.adjusted().items():
        flag = shared.flag_of(name)
        if flag in arguments.given:
            warnings.warn(f"{flag} {getattr(options, name)} is rounded to {used}", stacklevel=2)
