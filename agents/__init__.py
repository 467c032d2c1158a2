"""Controllers for lgsbf-env, and the tools that teach and compare them."""

import os
import pkgutil
import sys
from typing import TYPE_CHECKING, Any

from agents.controller import Controller

if TYPE_CHECKING:
    from agents.benchmark.beamformers import evaluate_beamformers
    from agents.benchmark.curve import vary
    from agents.benchmark.evaluation import evaluate
    from agents.datasets.recording import record
    from agents.datasets.store import save_dataset
    from agents.policies import from_policy
    from agents.training.run import train
    from agents.tuning.run import tune

__all__ = [
    "Controller",
    "evaluate",
    "evaluate_beamformers",
    "from_policy",
    "make",
    "record",
    "save_dataset",
    "train",
    "tune",
    "vary",
]

# Each is imported when it is first used, so that a command handles Ctrl-C from its start, and no
# program waits for a library that it does not need.
_HOMES = {
    "evaluate": "benchmark.evaluation",
    "evaluate_beamformers": "benchmark.beamformers",
    "from_policy": "policies",
    "record": "datasets.recording",
    "save_dataset": "datasets.store",
    "train": "training.run",
    "tune": "tuning.run",
    "vary": "benchmark.curve",
}
if "gymnasium" in sys.modules:  # then its ids are expected
    pkgutil.resolve_name("lgsbf_env")


def make(name: str | os.PathLike[str], **options: Any) -> Controller:
    """A controller from a built-in name, a checkpoint's folder, `module:Class` or `file.py:Class`.

    Options are keywords, or follow the name: "lgsbf,penalty=arctangent,lambda1=0.5".
    """
    from agents.registry import build

    return build(os.fspath(name), options)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return pkgutil.resolve_name(f"agents.{_HOMES[name]}:{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
