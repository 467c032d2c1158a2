"""Controllers for lgsbf-env, and the tools that teach and compare them."""

import os
from typing import Any

from agents.controller import Controller

__all__ = ["Controller", "make", "save_dataset"]


def make(name: str | os.PathLike[str], **options: Any) -> Controller:
    """A controller from a built-in name, a checkpoint's folder, `module:Class` or `file.py:Class`.

    Options are keywords, or follow the name: "lgsbf,penalty=arctangent,lambda1=0.5".
    """
    # Late, so that the command line handles Ctrl-C from its start.
    from agents.registry import build

    return build(os.fspath(name), options)


def save_dataset(dataset: Any, dataset_id: str) -> Any:
    """Store a split or filtered `MinariDataset` under a new id, so that `lgsbf train` can read it.

    Minari keeps such a selection only in memory.
    """
    from agents.dataset_store import save_view

    return save_view(dataset, dataset_id)
