"""Make a controller from the way that a user names it."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from agents.classical.baselines import AllOn, BackhaulSelection, Random, StationSelection
from agents.classical.drift import Drift, FollowingDrift
from agents.classical.duty_cycle import DutyCycle
from agents.classical.greedy import Greedy
from agents.classical.hysteresis import Hysteresis
from agents.classical.lgsbf import LGSBF
from agents.classical.look_ahead import LookAhead
from agents.classical.optimal import Optimal
from agents.classical.patient import Patient
from agents.classical.sample_average import SampleAverage
from agents.classical.station_rule import StationRule
from agents.classical.sweep import Sweep
from agents.classical.timer import Timer
from agents.controller import Controller
from agents.jobs.isolation import make_importable
from agents.jobs.provenance import SOURCE_FILES
from agents.learning.checkpoint import description_file
from agents.learning.constrained.controller import ConstrainedSleepPolicy
from agents.learning.estimator.controller import EstimatedSearch
from agents.learning.families import SHIPPED, from_checkpoint
from agents.learning.flat.controller import cheapest_answer
from agents.learning.moves.controller import GuidedSweep
from agents.learning.stations.controller import StationPolicy
from agents.learning.waiting.policy import QueuePolicy
from agents.repriced import PRICES, Repriced
from lgsbf_env.errors import InputError, unknown_name

BUILT_IN: dict[str, Callable[..., Controller]] = {
    "lgsbf": LGSBF,
    "lgsbf-keep-cached": partial(LGSBF, keep_cached=True),
    "lgsbf-tuned": partial(LGSBF, bisect=True, keep_cached=True, tau_w=1e-5),
    "all-on": AllOn,
    "random": Random,
    "station-selection": StationSelection,
    "backhaul-selection": BackhaulSelection,
    "greedy": Greedy,
    "sweep": Sweep,
    "optimal": Optimal,
    "hysteresis": Hysteresis,
    "sample-average": SampleAverage,
    "pretrained": partial(from_checkpoint, SHIPPED["pretrained"], search=True),
    "pretrained-v2": GuidedSweep,
    "station-rule": StationRule,
    "station-policy": StationPolicy,
    "oneshot": partial(from_checkpoint, SHIPPED["oneshot"]),
    "oneshot-v2": EstimatedSearch,
    "cheapest-answer": cheapest_answer,
    "patient": Patient,
    "drift": Drift,
    "drift-v2": FollowingDrift,
    "queue-policy": QueuePolicy,
    "timer": Timer,
    "duty-cycle": DutyCycle,
    "look-ahead": LookAhead,
    "sleep-policy": partial(from_checkpoint, SHIPPED["sleep-policy"]),
    "sleep-policy-v2": ConstrainedSleepPolicy,
}
# These weigh power against the prices of waiting and dropping, and take their own as options.
PRICED = (
    *("drift", "drift-v2", "timer", "duty-cycle", "look-ahead"),
    *("sample-average", "oneshot", "oneshot-v2", "cheapest-answer", "queue-policy"),
)


@SOURCE_FILES.watching()
def build(name: str, options: dict[str, Any] | None = None) -> Controller:
    target, written = split_options(name)
    factory = _factory(target)
    options = written | (options or {})
    prices = {name: options.pop(name) for name in PRICES if target in PRICED and name in options}
    try:
        controller = factory(**options)
    except InputError:
        raise
    except Exception as error:
        if options and isinstance(error, TypeError):
            accepted = list(inspect.signature(factory).parameters)
            for option in options.keys() - accepted:
                raise unknown_name(f"option of {target}", option, accepted or ["none"]) from None
        raise InputError(f"cannot make {target}: {type(error).__name__}: {error}") from error
    if not callable(getattr(controller, "decide", None)):
        raise InputError(f"controller {target} needs a method decide(instance) -> Decision")
    return Repriced(controller, **prices) if prices else controller


def split_options(name: str) -> tuple[str, dict[str, Any]]:
    target, *settings = [name] if os.path.exists(name) else re.split(r",(?=\w+=)", name)
    return target, dict(map(parse_setting, settings))


def parse_setting(setting: str) -> tuple[str, Any]:
    """`key=value`, where the value is written as in TOML, or is bare text."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"{setting!r} must have the form key=value")
    try:
        value = tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")
    except tomllib.TOMLDecodeError:
        return key.strip(), text
    return key.strip(), value["value"]


def identity(name: str) -> str:
    """The name, with a hash of the user's own file behind it, so that a change is noticed."""
    target, _ = split_options(name)
    if target in BUILT_IN:
        return name
    if os.path.exists(target):
        file = description_file(Path(target))
    else:
        file = Path(getattr(_module(target.rpartition(":")[0]), "__file__", None) or os.devnull)
    return f"{name} {hashlib.sha256(file.read_bytes()).hexdigest()[:16]}"


def _factory(target: str) -> Callable[..., Controller]:
    if target in BUILT_IN:
        return BUILT_IN[target]
    if os.path.exists(target) and not target.endswith(".py"):
        return partial(from_checkpoint, Path(target))
    source, _, attribute = target.rpartition(":")
    if target.endswith(".py"):
        raise InputError(f"name the class in {target} too, as in {target}:MyController")
    if not source or not attribute.isidentifier():
        if "/" in target or os.sep in target:
            raise InputError(f"there is no checkpoint at {target}")
        if "," in target:
            raise InputError(f"unknown controller {target!r}; separate controllers with spaces")
        raise unknown_name("controller", target, BUILT_IN)
    return load_attribute(target)


def load_attribute(target: str) -> Any:
    """From `module:name` or `file.py:name`."""
    source, _, attribute = target.rpartition(":")
    try:
        return getattr(_module(source), attribute)
    except Exception as error:
        raise InputError(f"cannot load {target}: {type(error).__name__}: {error}") from error


def _module(source: str) -> Any:
    path = Path(source if source.endswith(".py") else f"{source}.py").resolve()
    if not source.endswith(".py") and not path.exists():
        # Like `python -m`, and unlike an installed command, look in the working directory too.
        make_importable(os.getcwd())
        return importlib.import_module(source)
    name = f"lgsbf_user_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]}"
    make_importable(str(path.parent))  # the file may import its neighbours
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(sys.modules[name])  # no worker can import that name
    return sys.modules[name]
