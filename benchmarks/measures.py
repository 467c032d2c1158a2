"""Measurements that several benchmarks take."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import threads


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Of resident memory, by default this process's."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def kernel_seconds() -> Iterator[list[float]]:
    """The CPU time of each compiled job, a solve or an admission, that runs on this thread."""
    run = threads._run
    seconds: list[float] = []

    def timed(row: Ints) -> None:
        start = time.thread_time()
        run(row)
        seconds.append(time.thread_time() - start)

    with mock.patch.object(threads, "_run", timed):
        yield seconds
