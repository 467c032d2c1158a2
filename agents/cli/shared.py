"""What several commands share: the flags `--out` and `--workers`, and the default folder."""

import hashlib
import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from pathlib import Path

from agents.cli.scenario_flags import LATER_FLAGS, described_scenario, flag_of
from agents.jobs.folder import Settings, portable
from agents.jobs.workers import Workers
from lgsbf_env import Scenario

ENV_HELP = "default: the first of Sleep, Queue, Delivery-v1 and Delivery that fits"


def chosen_scenario(arguments: Namespace) -> Scenario | None:
    scenario = described_scenario(arguments)
    if scenario is not None:
        print_coverage(scenario)
    return scenario


def print_coverage(scenario: Scenario) -> None:
    if (pool := scenario.channels) is not None:
        bare = len(pool.channels) - len(pool.covered)
        print(f"{bare} of {len(pool.channels)} positions have no coverage, and are never drawn.")


def add_run_flags(parser: ArgumentParser, workers: str = "processes", ray: bool = True) -> None:
    group = parser.add_argument_group("the run")
    add = group.add_argument
    add("--out", type=_folder, metavar="DIR", help="default: under runs/, named after the settings")
    add("--overwrite", action="store_true", help="discard the results in --out, and start again")
    add("--workers", type=int, default=1, metavar="N", help=f"{workers}; results stay the same")
    if ray:
        add("--ray-address", metavar="HOST:PORT", help="run on this Ray cluster")


def _folder(written: str) -> Path:
    if not written.strip():
        raise ArgumentTypeError("it is empty; name a folder")
    return Path(written)


def chosen_workers(arguments: Namespace) -> Workers:
    return Workers(arguments.workers, getattr(arguments, "ray_address", None))


def was_given(arguments: Namespace, name: str) -> bool:
    """Whether the user typed this flag, as opposed to leaving it at its default."""
    return not arguments.given.isdisjoint([flag_of(name), flag_of(f"no_{name}")])


def chosen_folder(
    arguments: Namespace, run_settings: Settings | None = None, unless_given: Iterable[str] = ()
) -> Path:
    """Return `--out`, or else a folder under runs/ that is named by a hash of the arguments.

    So repeating a command finds its folder, and resumes there. `run_settings` are hashed too.

    The flags in `unless_given` are hashed only if the user typed them. A new flag belongs there,
    so that it does not rename the folders of earlier releases' runs.
    """
    ignored = ["run", "given", "workers", "ray_address", "overwrite", "baseline"]
    ignored += [name for name in (*LATER_FLAGS, *unless_given) if not was_given(arguments, name)]
    settings = {key: value for key, value in vars(arguments).items() if key not in ignored}

    def named_after(*also: Settings) -> Path:
        digest = hashlib.sha256(json.dumps([settings, also], default=str).encode()).hexdigest()
        return Path("runs", f"{arguments.command}-{digest[:8]}")

    if arguments.out or run_settings is None:
        return arguments.out or named_after()
    by_log_path = named_after(run_settings)  # format 4 hashed the path of a traffic log too
    return by_log_path if by_log_path.exists() else named_after(portable(run_settings))
