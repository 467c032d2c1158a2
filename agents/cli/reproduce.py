"""`lgsbf reproduce`: redraw the paper's Figures 4 to 7, and test its claims."""

from argparse import ArgumentParser, Namespace
from collections import Counter

from agents.benchmark.paper.points import ONE_LAYER
from agents.cli import announcement, scenario_flags, shared
from agents.jobs.scenarios import check_playable, warn_of_one_interval
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import warn_no_effect
from lgsbf_env import Scenario
from lgsbf_env._internal import task_named

_CONTROLLERS = ("all-on", "lgsbf", *ONE_LAYER)
_VERDICTS = ("holds", "undecided", "fails")
_SET_BY_FIGURES = ("sinr_db", "users", "caching", "cache_size", "placement", "backhaul_j_per_bit")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--episodes", type=int, default=200, metavar="N", help="draws per point (default: 200)")
    add("--quick", dest="episodes", action="store_const", const=30, help="30 draws per point")
    add("--seed", type=int, default=0, metavar="K", help="which networks (default: %(default)s)")
    scenario_flags.add_scenario_flags(parser)
    shared.add_run_flags(parser)


def run(arguments: Namespace) -> None:
    base = shared.chosen_scenario(arguments)
    workers = shared.chosen_workers(arguments)
    varied = "each figure varies it"
    announcement.announce(arguments, base, task_named("Delivery"), _CONTROLLERS, remark=varied)
    if base is not None:
        check_playable(base, task_named("Delivery"))
        warn_no_effect(base.changed_among(_SET_BY_FIGURES), "here, as each figure sets its own")
        warn_of_one_interval(base, "in reproduce")
    seeds = network_seeds("evaluation", arguments.seed, arguments.episodes)
    from agents.benchmark.paper.claims import crossing
    from agents.benchmark.paper.reproduction import reproduce
    from agents.benchmark.tables import as_markdown

    folder = shared.chosen_folder(arguments)
    rows, claims = reproduce(base or Scenario(), seeds, folder, workers, arguments.overwrite)
    counts = Counter((row["claim"], row["verdict"]) for row in claims)
    names = dict.fromkeys(row["claim"] for row in claims)
    table = [[name, *(str(counts[name, verdict]) for verdict in _VERDICTS)] for name in names]
    print(as_markdown([["comparisons, by claim", *_VERDICTS], *table]))
    for figure in ("5a", "5b"):
        size = crossing(rows, figure)
        where = "do not cross" if size is None else f"cross at a cache of {size:.0f} files"
        print(f"Figure {figure}: the one-layer methods {where}.")
    shares = {(row["drawn_at_db"], row["users"]): row["unservable_share"] for row in rows}
    for (sinr_db, users), share in shares.items():
        print(f"Unservable at {sinr_db:g} dB with {users} users, and redrawn: {share:.1%}")
    print(f"The figures, figures.csv and claims.csv are in {folder}")
