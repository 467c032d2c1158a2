"""`lgsbf vary`."""

from argparse import ArgumentParser, Namespace

from agents.cli import evaluate, scenario_flags, shared
from agents.registry import parse_setting
from lgsbf_env import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "field", help="of the scenario, such as max_delay_ms; or an option, as timer.idle"
    )
    parser.add_argument("values", nargs="+", metavar="value", help="each as in --set")
    evaluate.add_contest(parser)


def run(arguments: Namespace) -> int:
    from agents.benchmark.curve import vary

    field = arguments.field
    if field in dict(map(parse_setting, arguments.set)):
        raise InputError(f"{field} is both varied and in --set; keep one")
    values = [scenario_flags.value_of(field, written) for written in arguments.values]
    folder = shared.chosen_folder(arguments, unless_given=["tune"])
    names = (*evaluate.OF_CONTEST, "overwrite", "workers", "ray_address")
    given = {name: getattr(arguments, name) for name in names}
    controllers, scenario = (
        evaluate.chosen_controllers(arguments),
        shared.chosen_scenario(arguments),
    )
    curve = vary(field, values, controllers, scenario, out=folder, **given)
    print(curve)
    fronts = ", the fronts" * curve.has_fronts
    print(f"curve.csv, curve.tex, curve.png{fronts} and each value's report are in {folder}")
    return int(any(report.failures() for report in curve.reports))
