"""The flags that describe a scenario: `--scenario`, `--set`, and those that name files."""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

from agents.benchmark.suites import SUITES
from agents.jobs.provenance import SETTINGS_FILES, SOURCE_FILES
from agents.registry import load_attribute, parse_setting
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import PLUG_INS
from lgsbf_env.scenario import PRESETS

_KEEP = "in a server log: all requests, or only successful downloads"
_QUERY = "in a server log, what of the query names the file: none, all, or parameters such as v,id"
_TRAFFIC_OPTIONS = {
    "split": "train, test or all (default: test in evaluate, and else train)",
    "speed": "the log's seconds for each of ours (default: as arrivals asks)",
    "time_column": "its column of times",
    "date_column": "of days, if the times have none",
    "file_column": "of files",
    "user_column": "of users",
    "timezone": "for times that lack one",
    "keep": _KEEP,
    "query": _QUERY,
}
_LOAD_FLAGS = {
    "load_time_column": "time_column",
    "load_column": "load_column",
    "load_cell_column": "cell_column",
    "load_date_column": "date_column",
    "load_rows": "rows",
    "load_timezone": "timezone",
    "load_keep": "keep",
}
# For each field that may name a file: its further flags, and the option that each one gives.
_FILE_FLAGS = {
    "sites": {"sites_near": "near", "sites_count": "count", "sites_columns": "columns"},
    "popularity": {
        "popularity_file_column": "file_column",
        "popularity_weight_column": "weight_column",
        "popularity_keep": "keep",
        "popularity_query": "query",
    },
    "load_curve": _LOAD_FLAGS,
    "cell_load": _LOAD_FLAGS | {"load_cells": "cells"},
    "traffic": {f"traffic_{name}": name for name in _TRAFFIC_OPTIONS},
    "channels": {
        f"channel_{name}": name for name in ("axes", "variable", "conjugate", "scale", "split")
    },
}
# Flags that the first release lacked. See `shared.chosen_folder`.
LATER_FLAGS = (
    *_FILE_FLAGS["sites"],
    *_FILE_FLAGS["popularity"],
    *_FILE_FLAGS["cell_load"],
    *_FILE_FLAGS["traffic"],
    "load_curve",
    "cell_load",
    "channel_split",
    *PLUG_INS,
)


class _NamedFunction:
    """A user's function, which a flag names as FILE.py:FUNCTION.

    It is pickled as that name, because a worker process cannot import the user's file as a module.
    """

    def __init__(self, flag: str, target: str) -> None:
        source, _, function = target.rpartition(":")
        if not source or not function.isidentifier():
            raise InputError(f"{flag} must be FILE.py:FUNCTION, not {target!r}")
        # The name includes the file, so that a run never resumes with another file's function.
        self.__name__ = target
        with SOURCE_FILES.watching():
            self._function = load_attribute(target)
        if not callable(self._function):
            raise InputError(f"{flag} {target} is not a function")
        self._flag = flag
        self._was_called = False

    def __call__(self, *arguments: Any) -> Any:
        if self._was_called:
            return self._function(*arguments)
        self._was_called = True
        with SOURCE_FILES.watching():  # it may read its tables when it is first used
            return self._function(*arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _NamedFunction) and self.__name__ == other.__name__

    def __hash__(self) -> int:
        return hash(self.__name__)

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self._flag, self.__name__)


def add_scenario_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the networks")
    add = group.add_argument
    add("--scenario", help=f"a TOML file or a preset: {', '.join(PRESETS)} (default: paper)")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="change fields")
    add("--sites", metavar="TABLE", help="station sites, or a register of them")
    add(
        "--sites-near", type=float, nargs=2, metavar=("LAT", "LON"), help="pick the nearest to this"
    )
    add("--sites-count", type=int, metavar="N", help="and this many")
    add(
        "--sites-columns",
        nargs="+",
        metavar="OURS=THEIRS",
        help="as in latitude=Breite or latitude=8",
    )
    add("--popularity", metavar="TABLE", help="counts by file, or a log of requests")
    add("--popularity-file-column", metavar="NAME", help="the column that names the file")
    add("--popularity-weight-column", metavar="NAME", help="the column of counts")
    add("--popularity-keep", metavar="all|downloads", help=_KEEP)
    add("--popularity-query", metavar="PART", help=_QUERY)
    add("--load-curve", metavar="TABLE", help="a traffic trace, to be folded into one day")
    add("--cell-load", metavar="TABLE", help="the same, kept apart for each cell; for a queue")
    add("--load-cells", nargs="+", metavar="CELL", help="with that: the cell of each station")
    add("--load-time-column", metavar="NAME", help="its column of times")
    add("--load-column", metavar="NAME", help="its column of traffic")
    add("--load-cell-column", nargs="+", metavar="NAME", help="the columns that name the cell")
    add("--load-date-column", metavar="NAME", help="its column of days, if the times have none")
    add("--load-rows", metavar="KIND", help="requests, which add up, or readings, which average")
    add("--load-timezone", metavar="ZONE", help="for epoch times, as in Europe/Rome (default: UTC)")
    add("--load-keep", metavar="all|downloads", help=_KEEP)
    add("--channels", metavar="FILE", help="draw users from these channels: .npy, .npz or .mat")
    add("--channel-axes", metavar="AXES", help="their order, as in antenna,station,user")
    add("--channel-variable", metavar="NAME", help="as in data.H, or a pair real,imaginary")
    add("--channel-conjugate", action="store_true", default=None, help="if users hear h^T v")
    add("--channel-scale", type=float, metavar="FACTOR", help="multiply the amplitudes")
    add("--channel-split", metavar="PART", help="use only the train or the test positions")
    for field, signature in PLUG_INS.items():
        or_a_log = "a log of requests, or " if field in _FILE_FLAGS else ""
        add(flag_of(field), metavar="FILE.py:FUNCTION", help=f"{or_a_log}your own {signature}")
    for name, about in _TRAFFIC_OPTIONS.items():
        add(flag_of(f"traffic_{name}"), type=float if name == "speed" else str, help=about)


def described_changes(arguments: Namespace) -> dict[str, Any]:
    """Return the scenario's fields that the flags set. Data files are only named, not read."""
    _check_not_a_suite(arguments.scenario)
    changes = dict(map(parse_setting, arguments.set))
    paths = {field: getattr(arguments, field) for field in _FILE_FLAGS}
    paths = {field: path for field, path in paths.items() if path and not _is_function(field, path)}
    usable = {flag for field in paths for flag in _FILE_FLAGS[field]}  # two fields share some
    for field, flags in _FILE_FLAGS.items():
        given = {flag: value for flag in flags if (value := getattr(arguments, flag)) is not None}
        options = {flags[flag]: value for flag, value in given.items()}
        if "columns" in options:
            options["columns"] = dict(pair.partition("=")[::2] for pair in options["columns"])
        if field in paths:
            changes[field] = {"path": paths[field]} | options if options else paths[field]
        for flag in [flag for flag in given if flag not in usable]:
            raise InputError(f"{flag_of(flag)} needs {flag_of(field)} FILE")
    for field in PLUG_INS:
        if (target := getattr(arguments, field)) is not None and _is_function(field, target):
            changes[field] = _NamedFunction(flag_of(field), target)
    return changes


def described_scenario(arguments: Namespace, otherwise: str = "paper") -> Scenario | None:
    """Load the scenario that the flags describe, or return None if none of them was given."""
    changes = described_changes(arguments)
    source = arguments.scenario or otherwise
    _check_not_a_suite(source)
    if not changes and arguments.scenario is None:
        return None
    with SETTINGS_FILES.watching():
        return Scenario.load(source, **changes)


def value_of(field: str, written: str) -> Any:
    """Parse one value of a scenario's field, as it is written on the command line."""
    if _is_function(field, written):
        return _NamedFunction(flag_of(field), written)
    if written.lower() == "none":  # TOML has no word for it
        return None
    return parse_setting(f"{field}={written}")[1]


def _is_function(field: str, written: str) -> bool:
    if field not in PLUG_INS or field not in _FILE_FLAGS:
        return field in PLUG_INS
    return (
        written.rpartition(":")[2].isidentifier() and ":" in written and not os.path.exists(written)
    )


def _check_not_a_suite(source: str | None) -> None:
    if source is None:
        return
    suite = SUITES.get(source) or SUITES.get(f"{source}-v1")
    if suite and source not in PRESETS and not os.path.isfile(source):
        settings = "".join(f" --set {name}={value}" for name, value in suite.overrides.items())
        raise InputError(
            f"{source} is a suite, not a scenario; score on it with evaluate --suite {source}, or"
            f" draw such networks with --scenario {suite.preset}{settings}"
        )


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
