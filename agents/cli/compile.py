"""`lgsbf compile`: fill the cache of machine code, by using each part of the project once."""

import warnings
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import Any

import gymnasium

from agents.cli import announcement
from agents.jobs.progress import progress
from agents.jobs.workers import Workers
from agents.registry import build
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import ROUTINES, SLEEPING, STOCK, TASKS, compiling_alone, cores
from lgsbf_env.simulator import Simulator

# These can be compiled in parallel, since none needs another. The slowest come first.
_INDEPENDENT_PARTS = (
    "solver",
    "oneshot-v2",
    "Choices",
    "Sleep",
    "large solver",
    "admission",
    "oneshot",
)
_STEPS = 30  # enough to settle an interval of each task
_CONTROLLERS = ("lgsbf", "sweep", "patient", "drift", "queue-policy", "sample-average")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")


def run(arguments: Namespace) -> None:
    count = arguments.workers
    if count is None:
        count = min(cores(), len(_INDEPENDENT_PARTS))
    announcement.announce_compiling(announcement.COMPILE_S)
    with Workers(count, needs_solver=False).serving(_compile) as compiled:
        steps = (done for parts in (_INDEPENDENT_PARTS, ["the rest"]) for done in compiled(parts))
        for _ in progress(steps, "compiling", len(_INDEPENDENT_PARTS) + 1):
            pass
    if STOCK or ROUTINES["solver"].is_on_disk():
        print("The machine code is ready.")
    else:
        raise InputError("the machine code could not be stored; set NUMBA_CACHE_DIR to a folder")


def _compile(part: str) -> None:
    with compiling_alone(), warnings.catch_warnings(action="ignore"):
        if part in ROUTINES:
            ROUTINES[part].address  # noqa: B018
        elif part in TASKS:
            gymnasium.make(TASKS[part].id).reset(seed=0)
        elif part in _INDEPENDENT_PARTS:
            build(part).decide(Scenario.preset("aged").sample(redraw=False))
        else:
            _use_everything()


def _use_everything() -> None:
    for task in TASKS.values():
        batch: Any = gymnasium.make_vec(task.id, 8, threads=2)
        batch.reset(seed=0)
        batch.action_space.seed(0)
        for _ in range(_STEPS):
            batch.step(batch.action_space.sample())
        batch.close()
        env = batch.envs[0]
        env.reset(seed=0)
        env.fork(seed=0).step(env.action_space.sample())
    district = Scenario.preset("district", caching="probabilistic")  # so that Python draws it
    view = Simulator(SLEEPING.episode(district, 0), SLEEPING).view
    build("sleep-policy-v2").decide(view)
    for scenario in ("daily", "tight-backhaul", "queue"):
        instance = Scenario.preset(scenario, max_stations_per_group=5).sample(redraw=False)
        for name in _CONTROLLERS:
            with suppress(InputError):
                build(name).decide(instance)
