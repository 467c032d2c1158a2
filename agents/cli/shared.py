"""The flags that several commands have."""

import hashlib
import json
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from agents.cli.scenario_flags import LATER_FLAGS, described_scenario, flag_of
from agents.cli.scenario_flags import add_scenario as add_scenario
from agents.parallel import Workers
from lgsbf_env import Scenario
from lgsbf_env._internal import task_implied_by
from lgsbf_env.environments import PARTIAL_DELIVERY, env_name

_LATER_INTERVAL_FIELDS = (
    "intervals",
    "step_m",
    "fading_correlation",
    "request_intervals",
    "wake_j",
)


def chosen_scenario(arguments: Namespace) -> Scenario | None:
    """As described, once it is clear that the command can play it."""
    if (scenario := described_scenario(arguments)) is None:
        return None
    if chosen_env(arguments, scenario) != PARTIAL_DELIVERY:
        scenario.sample()  # one that cannot be served fails here, before any folder is made
        if task_implied_by(scenario) is not None:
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
    needed = scenario is not None and task_implied_by(scenario) is not None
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
        name for name in (*LATER_FLAGS, *unless_given) if flag_of(name) not in arguments.given
    ]
    settings = {key: value for key, value in vars(arguments).items() if key not in ignored}
    digest = hashlib.sha256(json.dumps([settings, also], default=str).encode()).hexdigest()
    return arguments.out or Path("runs", f"{arguments.command}-{digest[:8]}")
