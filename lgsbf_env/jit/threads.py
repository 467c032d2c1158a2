"""Jobs for the compiled code, and the threads that share them."""

import os
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Ints
from lgsbf_env.jit import board, entry, entry_over
from lgsbf_env.jit.interpreted import INTERPRETED
from lgsbf_env.jit.routine import DONE, Routine, Row, call, cores, new_row, packing

_NAP_S = 1e-4


@entry_over(release_gil=True)
def _run(row: Row) -> None:
    call(row)
    row[DONE] = 1


class Job:
    """A call of a routine. It is made by `Threads`, or else by `run`."""

    def __init__(self, routine: Routine, argument: Any) -> None:
        self.argument = argument
        self.row = new_row()
        self.address = routine.fill(self.row, routine.address, argument)

    def run(self) -> None:
        if not self.row[DONE]:
            _run(self.row)

    def renewed(self) -> Self:
        """The same call, to be made once more."""
        self.row[DONE] = 0
        return self


class _Calls(NamedTuple):
    rows: Annotated[Ints, 2]


_pack, _unpack = packing(_Calls)


@entry
def _fill(row: Row, address: int, calls: _Calls) -> int:
    return _pack(row, address, calls)


@entry
def _call_each(row: Row) -> None:
    rows = _unpack(row).rows
    for index in range(len(rows)):
        call(rows[index])


_IN_TURN = Routine(_call_each, _fill)


class InTurn(Job):
    """One job that makes these calls, one after another."""

    def __init__(self, *parts: Job) -> None:
        self.parts = parts  # their rows only point to their arrays
        super().__init__(_IN_TURN, (np.stack([part.row for part in parts]),))


class _Helpers:
    """Threads that serve one board, until this is closed or dropped."""

    def __init__(self, count: int, jobs: int) -> None:
        self.count, self.process = count, os.getpid()
        self.board = board.new_board(jobs, count)
        self.counters = self.board[board.COUNTERS]
        self.posted: list[tuple[int, Job]] = []  # the board only points into them
        self._first = 0  # the number of the first of those
        # So that no thread compiles, nor does a finaliser.
        board.close(unused := board.new_board(0, 1), 0)
        board.help_until_closed(unused, 0)
        threads = [
            threading.Thread(target=board.help_until_closed, args=(self.board, n), daemon=True)
            for n in range(count)
        ]
        self.close = weakref.finalize(
            self, _dismiss, self.board, threads, self.process, self.posted
        )
        for thread in threads:
            thread.start()

    def share(self, jobs: Iterable[Job | None], then: Callable[[int], None], count: int) -> None:
        self._call_off()
        self._first, jobless = int(self.counters[board.POSTED]), []
        try:
            for index, job in zip(range(count), jobs, strict=True):
                if job is None:
                    jobless.append(index)
                else:
                    self.posted.append((index, job))
                    board.post(self.board, job.address, self.count)
            for index in chain(jobless, self._as_they_finish()):
                then(index)
            self.posted.clear()
        finally:
            self._call_off()

    def _as_they_finish(self) -> Iterator[int]:
        for place in range(self._first, self.counters[board.POSTED]):
            while (number := board.finished_in(self.board, place, self._first)) == board.NOT_YET:
                time.sleep(_NAP_S)
            yield self.posted[number - self._first][0]

    def _call_off(self) -> None:
        """Wait for the jobs that have started. A second Ctrl-C leaves that to the next call."""
        if self.posted:
            self.counters[board.CALLED_OFF] = 1
            list(self._as_they_finish())
            self.counters[board.CALLED_OFF] = 0
            self.posted.clear()


def _dismiss(
    served: Ints, threads: list[threading.Thread], process: int, kept_alive: object
) -> None:
    if process == os.getpid():
        board.close(served, len(threads))
        for thread in threads:
            if thread.is_alive():
                thread.join()


class Threads:
    """Solves the jobs of several steps at once. `threads` is by default the number of cores.

    The caller's thread does all the Python, and solves whenever it would have to wait.
    """

    def __init__(self, threads: int | None) -> None:
        count = checks.integer("threads", cores() if threads is None else threads, 1, 4096)
        self.count = 1 if INTERPRETED else count
        self._helpers: _Helpers | None = None

    def solve(
        self, jobs: Iterable[Job | None], then: Callable[[int], None], count: int | None = None
    ) -> None:
        """Call `then` with each index, on this thread, once that job (if any) is solved.

        Given their `count`, solving starts while `jobs` still makes the later ones.
        All are made before the first call of `then`.
        """
        if count is None or self.count == 1:
            jobs = list(jobs)
            count = len(jobs)
        if self.count > 1 and count > 1:
            self._helpers_for(count).share(jobs, then, count)
            return
        for job in filter(None, jobs):  # all first, so that solver and Python each stay in cache
            job.run()
        for index in range(count):
            then(index)

    def _helpers_for(self, jobs: int) -> _Helpers:
        helpers = self._helpers
        # A fork copies the board, but none of its threads.
        if helpers is None or helpers.process != os.getpid() or helpers.board.shape[1] < jobs:
            self.close()
            helpers = self._helpers = _Helpers(min(self.count, jobs) - 1, jobs)
        return helpers

    def close(self) -> None:
        """End the threads."""
        if self._helpers is not None:
            self._helpers.close()
            self._helpers = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
