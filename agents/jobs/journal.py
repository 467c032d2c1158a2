"""Store finished tasks on disk, and check that they still reproduce before reusing them."""

import json
import os
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.jobs.isolation import raise_if_interrupted
from agents.jobs.progress import progress
from agents.jobs.wording import spelled, start_afresh
from agents.jobs.workers import Workers
from lgsbf_env import InputError
from lgsbf_env.notices import tell

_REPLAYS = 3
_REPLAY_LIMIT_S = 10.0  # after which no further replay is begun
_SAME_WITHIN = 1e-3  # the solver's own promise


class Journal:
    """Finished tasks, one JSON line each. A line that a kill cut short is dropped.

    Without a path, they are only kept in memory.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.entries: list[Any] = []
        self._asked = 0
        if path is None or not path.exists():
            return
        content = path.read_bytes()
        lines, newline, cut_short = content.rpartition(b"\n")
        if cut_short:
            os.truncate(path, len(lines + newline))
        try:
            self.entries = [json.loads(line) for line in lines.splitlines()]
        except ValueError:
            again = spelled("overwrite", True)
            raise InputError(f"{path} is damaged; start again with {again}") from None

    def map(
        self,
        job: Callable[[Any], Any],
        tasks: Sequence[Any],
        workers: Workers,
        what: str,
        checked_values: Callable[[Any], ArrayLike],
        quiet: bool = False,
    ) -> list[Any]:
        """Return each task's outcome, from the journal where it has one, and else by running it.

        A job may call this several times, always in the same order. The first call replays a few
        tasks, and compares the `checked_values` of their outcomes with the journal's.
        """
        first = self._asked
        self._asked += len(tasks)
        done = min(len(tasks), len(self.entries) - first)
        if self.path is not None and not first:
            confirm_reuse(
                self.path.parent,
                what,
                done,
                stored=lambda index: checked_values(self.entries[index]),
                replayed=lambda index: checked_values(job(tasks[index])),
            )
        if done < len(tasks):
            with workers.map(job, tasks[done:]) as outcomes:
                for outcome in outcomes if quiet else progress(outcomes, what, len(tasks), done):
                    self.append(outcome)
        return self.entries[first : self._asked]

    def append(self, entry: Any) -> None:
        raise_if_interrupted()
        line = json.dumps(entry)
        if self.path is not None:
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
                    f" code or data that it uses, has changed; {start_afresh()}"
                )
            warnings.warn(
                f"a controller decides differently each time, so the {what} in {folder} cannot be"
                f" checked; use {spelled('overwrite', True)} if it has changed",
                stacklevel=2,
            )
            break
        checked += 1
        if time.monotonic() - start > _REPLAY_LIMIT_S:
            break
    tell(f"reusing {count} {what} ({checked} replayed, with the same result) already in {folder}")


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    if np.shape(one) != np.shape(other):
        return False
    return bool(np.allclose(np.asarray(one, float), np.asarray(other, float), rtol=_SAME_WITHIN))
