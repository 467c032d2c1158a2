"""Jobs for the compiled code, and the threads that share them.

A thread that went back to Python after each job would spend longer waiting for the GIL than
working. So jobs are posted on a board, from which threads take them with atomic counters.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from lgsbf_env import checks
from lgsbf_env.arrays import Ints
from lgsbf_env.jit import entry, entry_over, primitive
from lgsbf_env.jit.interpreted import INTERPRETED
from lgsbf_env.jit.routine import DONE, ROW, Routine, call, cores, new_row

# A board is these counters, and then two words per job: its row's address, and one place in the
# order of finishing, which holds a job's number from 1.
_POSTED, _UNTAKEN, _TAKEN, _FINISHED, _COUNTERS = range(5)
_NONE = -1
_CALLED_OFF = -(2**62)
_JOBS_PER_HELPER = 3  # that wait before a helper is woken, so that it does not run dry at once


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@primitive(lambda words, index, amount: np.add.at(words, index, amount))
def _fetch_add(_: Any, words: Any, index: Any, amount: Any) -> Any:
    """Add to words[index] atomically, and return its old value. It also orders other memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(words)(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return types.int64(words, types.int64, types.int64), emit


@entry_over(release_gil=True)
def _run(row: Ints) -> None:
    call(row)
    _fetch_add(row, DONE, 1)


@entry
def _post(board: Ints, address: int) -> int:
    """Returns how many jobs now wait."""
    board[_COUNTERS + 2 * board[_POSTED]] = address
    board[_POSTED] += 1
    return _fetch_add(board, _UNTAKEN, 1) + 1


@entry_over(release_gil=True)
def _work(board: Ints, place: int) -> int:
    """Run jobs until one has finished in this place, and return its number; or until none waits."""
    while True:
        number = 0 if place == _NONE else _fetch_add(board, _COUNTERS + 2 * place + 1, 0)
        if number:
            return number - 1
        if _fetch_add(board, _UNTAKEN, -1) <= 0:
            _fetch_add(board, _UNTAKEN, 1)
            return _NONE
        taken = _fetch_add(board, _TAKEN, 1)
        _run(carray(_pointer(board[_COUNTERS + 2 * taken]), (ROW,), np.int64))
        _fetch_add(board, _COUNTERS + 2 * _fetch_add(board, _FINISHED, 1) + 1, taken + 1)


class Job:
    """A call of a routine. It is made by `Threads`, or else by `run`."""

    def __init__(self, routine: Routine, argument: Any) -> None:
        self.argument = argument
        self._row = new_row()
        self.address = routine.fill(self._row, routine.address, argument)

    def run(self) -> None:
        if not self._row[DONE]:
            _run(self._row)

    def renewed(self) -> Self:
        """The same call, to be made once more."""
        self._row[DONE] = 0
        return self


class Threads:
    """Solves the jobs of several steps at once. `threads` is by default the number of cores.

    The caller's thread does all the Python, and solves whenever it would have to wait.
    """

    def __init__(self, threads: int | None) -> None:
        count = checks.integer("threads", cores() if threads is None else threads, 1, 4096)
        self.count = 1 if INTERPRETED else count
        self._start()

    def _start(self) -> None:
        self._pool = ThreadPoolExecutor(max(1, self.count - 1))
        self._process = os.getpid()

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
        if self.count > 1:
            self._share(jobs, then, count)
            return
        for job in filter(None, jobs):  # all first, so that solver and Python each stay in cache
            job.run()
        for index in range(count):
            then(index)

    def _share(self, jobs: Iterable[Job | None], then: Callable[[int], None], count: int) -> None:
        if self._process != os.getpid():  # a fork copies the pool, but none of its threads
            self._start()
        board = np.zeros(_COUNTERS + 2 * count, np.int64)
        posted: list[tuple[int, Job]] = []
        jobless: list[int] = []
        helpers: list[Future[None]] = []
        waiting = 0
        try:
            for index, job in zip(range(count), jobs, strict=True):
                if job is None:
                    jobless.append(index)
                    continue
                posted.append((index, job))
                waiting = _post(board, job.address)
                if len(helpers) < min(self.count - 1, waiting // _JOBS_PER_HELPER):
                    helpers.append(self._help(board, posted))
            # A helper that ran dry has left. These wait behind any that has not.
            more = min(self.count - 1, waiting if jobless else waiting - 1)
            for _ in range(more):
                idle = sum(not helper.done() for helper in helpers) < self.count - 1
                helpers.append(self._help(board, posted, idle))
            for index in jobless:
                then(index)
            for place in range(len(posted)):
                while (number := _work(board, place)) == _NONE:
                    for helper in helpers:
                        helper.result()
                then(posted[number][0])
        finally:
            board[_UNTAKEN] = _CALLED_OFF
            wait([helper for helper in helpers if not helper.cancel()])

    def _help(self, board: Ints, posted: object, at_once: bool = True) -> Future[None]:
        """A helper needs the GIL to start, and gets it late unless this thread waits for it."""
        started = threading.Event()

        # It may outlive the call after Ctrl-C, and the board only points into the jobs.
        def drain(kept_alive: object = posted) -> None:
            started.set()
            _work(board, _NONE)

        helper = self._pool.submit(drain)
        if at_once:
            started.wait()
        return helper

    def close(self) -> None:
        """End the threads."""
        if self._process == os.getpid():
            self._pool.shutdown()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
