"""Controllers for lgsbf-env, and the tools that teach and compare them."""

import os
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from lgsbf_env import Decision, Instance

__all__ = ["Controller", "make"]


class Controller(Protocol):
    """Anything with this method. The benchmark makes a new one for each episode."""

    def decide(self, instance: "Instance") -> "Decision": ...


def make(name: str | os.PathLike[str], **options: Any) -> Controller:
    """A controller from a built-in name, a checkpoint's folder, `module:Class` or `file.py:Class`.

    Options are keywords, or follow the name: "lgsbf,penalty=arctangent,lambda1=0.5".
    """
    from agents.registry import (
        build,
    )  # late, so that the command line handles Ctrl-C from its start

    return build(os.fspath(name), options)
