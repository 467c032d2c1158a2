"""`lgsbf vary`: repeat an evaluation at several values of one field."""

from argparse import ArgumentParser, Namespace

from agents.cli import announcement, evaluate, scenario_flags, shared
from agents.registry import parse_setting
from lgsbf_env import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "field", help="of the scenario, such as max_delay_ms; or an option, as timer.idle"
    )
    parser.add_argument("values", nargs="+", metavar="value", help="each as in --set")
    evaluate.add_scoring_flags(parser)


def run(arguments: Namespace) -> int:
    from agents.benchmark.curve import curve_plan_of, run_curve

    field = arguments.field
    if field in dict(map(parse_setting, arguments.set)):
        raise InputError(f"{field} is both varied and in --set; keep one")
    values = [scenario_flags.value_of(field, written) for written in arguments.values]
    folder = shared.chosen_folder(arguments, unless_given=["tune"])
    given = {name: getattr(arguments, name) for name in evaluate.SCORING_OPTIONS}
    controllers = evaluate.chosen_controllers(arguments)
    scenario = shared.chosen_scenario(arguments)
    plan = curve_plan_of(field, values, controllers, scenario, {}, **given)
    workers = shared.chosen_workers(arguments)
    announcement.announce_evaluation(arguments, plan.evaluations[0], varied=field)
    curve = run_curve(plan, folder, workers, arguments.overwrite)
    print(curve)
    fronts = ", the fronts" * curve.has_fronts
    print(f"curve.csv, curve.tex, curve.png{fronts} and each value's report are in {folder}")
    return int(any(report.failures() for report in curve.reports))
