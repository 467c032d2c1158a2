"""Run one task per environment on a few threads. The solver releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from lgsbf_env.network import checks


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """The caller's thread works too. Solves vary in length, so each thread takes the next task."""

    def __init__(self, threads: int | None) -> None:
        self.count = (
            usable_cores() if threads is None else checks.integer("threads", threads, 1, 4096)
        )
        self._pool = ThreadPoolExecutor(self.count)

    def run(self, task: Callable[[int], None], tasks: int) -> None:
        indices = iter(range(tasks))

        def work() -> None:
            for index in indices:
                task(index)

        helpers = [self._pool.submit(work) for _ in range(min(self.count, tasks) - 1)]
        try:
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()

    def close(self) -> None:
        self._pool.shutdown()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
