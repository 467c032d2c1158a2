"""The flags that describe the networks."""

from argparse import ArgumentParser, Namespace

from agents.jobs.provenance import SETTINGS_FILES
from agents.registry import parse_setting
from lgsbf_env import InputError, Scenario
from lgsbf_env.scenario import PRESETS

# For each field that may name a file: its further flags, and the option that each one gives.
_FILE_FLAGS = {
    "sites": {"sites_near": "near", "sites_count": "count", "sites_columns": "columns"},
    "popularity": {
        "popularity_file_column": "file_column",
        "popularity_weight_column": "weight_column",
    },
    "load_curve": {
        "load_time_column": "time_column",
        "load_column": "load_column",
        "load_timezone": "timezone",
    },
    "channels": {
        f"channel_{name}": name for name in ("axes", "variable", "conjugate", "scale", "split")
    },
}
# They came after the first release, so they name a run's folder only where given.
LATER_FLAGS = (
    *_FILE_FLAGS["sites"],
    *_FILE_FLAGS["popularity"],
    *_FILE_FLAGS["load_curve"],
    "load_curve",
    "channel_split",
)


def add_scenario(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the networks")
    add = group.add_argument
    add("--scenario", help=f"a TOML file or a preset: {', '.join(PRESETS)} (default: paper)")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change fields")
    add("--sites", metavar="CSV", help="station sites, or a register of them")
    add(
        "--sites-near", type=float, nargs=2, metavar=("LAT", "LON"), help="pick the nearest to this"
    )
    add("--sites-count", type=int, metavar="N", help="and this many")
    add("--sites-columns", nargs="+", metavar="OURS=THEIRS", help="as in latitude=Breite")
    add("--popularity", metavar="CSV", help="counts by file, or a log of requests")
    add("--popularity-file-column", metavar="NAME", help="the column that names the file")
    add("--popularity-weight-column", metavar="NAME", help="the column of counts")
    add("--load-curve", metavar="CSV", help="a traffic trace, to be folded into one day")
    add("--load-time-column", metavar="NAME", help="its column of times")
    add("--load-column", metavar="NAME", help="its column of traffic")
    add("--load-timezone", metavar="ZONE", help="for epoch times, as in Europe/Rome (default: UTC)")
    add("--channels", metavar="FILE", help="draw users from these channels: .npy, .npz or .mat")
    add("--channel-axes", metavar="AXES", help="their order, as in antenna,station,user")
    add("--channel-variable", metavar="NAME", help="as in data.H, or a pair real,imaginary")
    add("--channel-conjugate", action="store_true", default=None, help="if users hear h^T v")
    add("--channel-scale", type=float, metavar="FACTOR", help="multiply the amplitudes")
    add("--channel-split", metavar="PART", help="use only the train or the test positions")


def described_scenario(arguments: Namespace, otherwise: str = "paper") -> Scenario | None:
    """None if no flag says anything about it."""
    changes = dict(map(parse_setting, arguments.set))
    for field, flags in _FILE_FLAGS.items():
        given = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
        options = {flags[flag]: value for flag, value in given.items()}
        if "columns" in options:
            options["columns"] = dict(pair.partition("=")[::2] for pair in options["columns"])
        if path := getattr(arguments, field):
            changes[field] = {"path": path} | options if options else path
        elif given:
            raise InputError(f"{flag_of(next(iter(given)))} needs {flag_of(field)} FILE")
    if not changes and arguments.scenario is None:
        return None
    with SETTINGS_FILES.watching():
        return Scenario.load(arguments.scenario or otherwise, **changes)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
