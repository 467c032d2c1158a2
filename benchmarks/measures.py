"""Measurements that several benchmarks take."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from lgsbf_env.envs import compiled_batch
from lgsbf_env.jit.threads import Job


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Of resident memory, by default this process's."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def seconds_without_gil() -> Iterator[list[float]]:
    """The time of each call, on this thread, that steps a batch or solves a job."""
    seconds: list[float] = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> None:
            start = time.perf_counter()
            function(*arguments)
            seconds.append(time.perf_counter() - start)

        return call

    with (
        mock.patch.object(compiled_batch, "step_batch", timed(compiled_batch.step_batch)),
        mock.patch.object(Job, "run", timed(Job.run)),
    ):
        yield seconds
