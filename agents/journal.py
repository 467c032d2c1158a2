"""Finished work on disk, and the check that it still comes out the same before it is reused."""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgsbf_env import InputError

_REPLAYS = 3
_REPLAY_LIMIT_S = 10.0  # after which no further replay is begun
_SAME_WITHIN = 1e-3  # the solver's own promise


class Journal:
    """Finished tasks, one JSON line each. A line that a kill cut short is dropped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = path.read_bytes() if path.exists() else b""
        lines, newline, cut_short = content.rpartition(b"\n")
        if cut_short:
            os.truncate(path, len(lines + newline))
        try:
            self.entries: list[Any] = [json.loads(line) for line in lines.splitlines()]
        except ValueError:
            raise InputError(f"{path} is damaged; start again with --overwrite") from None

    def append(self, entry: Any) -> None:
        line = json.dumps(entry)
        with self.path.open("a", encoding="ascii") as file:
            file.write(line + "\n")
        self.entries.append(json.loads(line))


def confirm_reuse(
    folder: Path,
    what: str,
    count: int,
    stored: Callable[[int], ArrayLike],
    replayed: Callable[[int], ArrayLike],
) -> None:
    """Do a few of the `count` finished tasks again, and refuse to go on if one has changed."""
    if not count:
        return
    start = time.monotonic()
    checked = 0
    for index in np.unique(np.linspace(0, count - 1, _REPLAYS).astype(int)).tolist():
        again = replayed(index)
        if not _same(stored(index), again):
            if _same(again, replayed(index)):
                raise InputError(
                    f"replaying the {what} in {folder} gives another result, so a controller, or"
                    " code or data that it uses, has changed; choose another --out, or --overwrite"
                )
            warnings.warn(
                f"a controller decides differently each time, so the {what} in {folder} cannot be"
                " checked; use --overwrite if it has changed",
                stacklevel=2,
            )
            break
        checked += 1
        if time.monotonic() - start > _REPLAY_LIMIT_S:
            break
    say_reused(folder, f"{count} {what} ({checked} replayed, with the same result)")


def say_reused(folder: Path, what: str) -> None:
    print(f"lgsbf: reusing {what} already in {folder}", file=sys.stderr)


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    if np.shape(one) != np.shape(other):
        return False
    return bool(np.allclose(np.asarray(one, float), np.asarray(other, float), rtol=_SAME_WITHIN))
