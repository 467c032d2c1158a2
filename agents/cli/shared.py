"""The flags that several commands have."""

import hashlib
import json
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from agents.parallel import Workers
from agents.provenance import SETTINGS_FILES
from agents.registry import parse_setting
from lgsbf_env import InputError, Scenario
from lgsbf_env.environments import PARTIAL_DELIVERY, env_name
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
_LATER_FLAGS = (
    *_FILE_FLAGS["sites"],
    *_FILE_FLAGS["popularity"],
    *_FILE_FLAGS["load_curve"],
    "load_curve",
    "channel_split",
)
_LATER_INTERVAL_FIELDS = (
    "intervals",
    "step_m",
    "fading_correlation",
    "request_intervals",
    "wake_j",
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


def chosen_scenario(arguments: Namespace) -> Scenario | None:
    """As described, once it is clear that the command can play it."""
    if (scenario := described_scenario(arguments)) is None:
        return None
    if chosen_env(arguments, scenario) != PARTIAL_DELIVERY:
        scenario.sample()  # one that cannot be served fails here, before any folder is made
        if scenario.needs_partial_service:
            warnings.warn("no effect except on Delivery-v1: csi_correlation, drop_w", stacklevel=2)
    if (pool := scenario.channels) is not None:
        bare = len(pool.channels) - len(pool.covered)
        print(f"{bare} of {len(pool.channels)} positions have no coverage, and are never drawn.")
        if pool.split is None and arguments.command in ("train", "dataset", "evaluate"):
            warnings.warn(
                "the channels are not split, so anything trained on this file is tested on"
                " positions that it has seen; use --channel-split train, and then test",
                stacklevel=2,
            )
    return scenario


def chosen_env(arguments: Namespace, scenario: Scenario | None) -> str | None:
    """--env if it was given; or else Delivery-v1, if the scenario needs it."""
    if "--env" in arguments.given:
        return env_name(arguments.env)
    needed = scenario is not None and scenario.needs_partial_service
    if ("env" in arguments and needed) or getattr(arguments, "method", None) == "probe":
        return PARTIAL_DELIVERY
    return None


def add_run(parser: ArgumentParser, workers: str = "processes", ray: bool = True) -> None:
    group = parser.add_argument_group("the run")
    add = group.add_argument
    add("--out", type=Path, metavar="DIR", help="default: under runs/, named after the settings")
    add("--overwrite", action="store_true", help="discard the results in --out, and start again")
    add("--workers", type=int, default=1, metavar="N", help=f"{workers}; results stay the same")
    if ray:
        add("--ray-address", metavar="HOST:PORT", help="run on this Ray cluster")


def chosen_workers(arguments: Namespace) -> Workers:
    address = getattr(arguments, "ray_address", None)
    if address:
        warn_idle_flags(arguments, ["workers"], "on a Ray cluster, which has its own")
    return Workers(arguments.workers, address)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def warn_idle_flags(arguments: Namespace, names: Iterable[str], cause: str) -> None:
    flags = map(flag_of, names)
    warn_idle([flag for flag in flags if flag in arguments.given], cause)


def warn_idle(names: list[str], cause: str) -> None:
    if names:
        warnings.warn(f"no effect {cause}: {', '.join(names)}", stacklevel=2)


def warn_if_one_interval(scenario: Scenario | None, env: str | None = None) -> None:
    """`env` is the environment that the command plays, if any."""
    if scenario is None:
        return
    if env == "SwitchOff":
        idle = scenario.changed_among(_LATER_INTERVAL_FIELDS)
        warn_idle(idle, "on SwitchOff, which sees only the first interval")
    elif env is None and not scenario.changes_over_time:
        idle = scenario.changed_among(["intervals"])
        warn_idle(idle, "here, where an episode of a network that does not change is one interval")


def chosen_folder(arguments: Namespace, *also: Any, unless_given: Iterable[str] = ()) -> Path:
    """The same command gives the same folder, so it resumes.

    Flags that came after the first release count only where given, so that older runs are found.
    """
    ignored = ["run", "given", "workers", "ray_address", "overwrite"]
    ignored += [
        name for name in (*_LATER_FLAGS, *unless_given) if flag_of(name) not in arguments.given
    ]
    settings = {key: value for key, value in vars(arguments).items() if key not in ignored}
    digest = hashlib.sha256(json.dumps([settings, also], default=str).encode()).hexdigest()
    return arguments.out or Path("runs", f"{arguments.command}-{digest[:8]}")
