"""Share compiled work, which runs without the GIL, among threads."""

import os
import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from numba import types

from lgsbf_env import checks
from lgsbf_env.arrays import Ints
from lgsbf_env.jit import primitive
from lgsbf_env.jit.mode import INTERPRETED
from lgsbf_env.jit.routine import cores


class Job:
    """One call of compiled code, which is made once, on whichever thread calls `run` first."""

    def __init__(self, compiled: Callable[..., None], *arguments: Any) -> None:
        self._compiled = compiled
        self._arguments = arguments
        self._is_done = False

    def run(self) -> None:
        if not self._is_done:
            self._compiled(*self._arguments)
            self._is_done = True


class Threads:
    """Solves the jobs of several steps at once. `threads` is by default the number of cores.

    The caller's thread is one of them, and does all the Python.
    """

    def __init__(self, threads: int | None) -> None:
        count = checks.integer("threads", cores() if threads is None else threads, 1, 4096)
        self.count = 1 if INTERPRETED else count
        self._pool: ThreadPoolExecutor | None = None
        self._process = os.getpid()

    def solve(
        self, jobs: Iterable[Job | None], then: Callable[[int], None], count: int | None = None
    ) -> None:
        """Run the jobs, and then call `then` with each index, on this thread.

        `count` is their number. It is not needed.
        """
        listed = list(jobs)
        waiting = [job for job in reversed(listed) if job is not None]

        def work() -> None:
            try:
                while job := _take_last(waiting):
                    job.run()
            finally:
                waiting.clear()  # after an error or Ctrl-C, the other threads stop too

        self.run_on_each(work, len(waiting))
        for index in range(len(listed)):
            then(index)

    def run_on_each(self, work: Callable[[], None], most: int) -> None:
        """Call `work` once on each of up to `most` threads, and wait for them all."""
        if min(self.count, most) <= 1:
            work()
            return
        helpers = [self._helpers().submit(work) for _ in range(min(self.count, most) - 1)]
        try:
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()

    def _helpers(self) -> ThreadPoolExecutor:
        if self._pool is None or self._process != os.getpid():  # a fork has none of the threads
            self._pool, self._process = ThreadPoolExecutor(self.count - 1, "lgsbf"), os.getpid()
            self._shut_down = weakref.finalize(self, _shut_down, self._pool, self._process)
        return self._pool

    def close(self) -> None:
        """End the threads."""
        if self._pool is not None:
            self._shut_down()
            self._pool = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)


def _take_last(jobs: list[Job]) -> Job | None:
    try:
        return jobs.pop()
    except IndexError:
        return None


def _shut_down(pool: ThreadPoolExecutor, process: int) -> None:
    if process == os.getpid():
        # The garbage collector may run this on one of the pool's threads, which cannot join itself.
        pool.shutdown(wait=not threading.current_thread().name.startswith("lgsbf"))


def _claim_in_python(counter: Ints) -> int:
    counter[0] += 1
    return int(counter[0]) - 1


@primitive(_claim_in_python)
def claim(_: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]`, atomically, and return what it was: no two threads get the same."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", word, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit
