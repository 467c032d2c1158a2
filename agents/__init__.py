"""Controllers for lgsbf-env, and the tools that teach and compare them."""

import os
from typing import Any

from agents.controller import Controller

__all__ = ["Controller", "make"]


def make(name: str | os.PathLike[str], **options: Any) -> Controller:
    """A controller from a built-in name, a checkpoint's folder, `module:Class` or `file.py:Class`.

    Options are keywords, or follow the name: "lgsbf,penalty=arctangent,lambda1=0.5".
    """
    # Late, so that the command line handles Ctrl-C from its start.
    from agents.registry import build

    return build(os.fspath(name), options)
