"""Measurements that several benchmarks take."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from numba.core.registry import CPUDispatcher

from lgsbf_env.beamforming.compiled import SERVE
from lgsbf_env.beamforming.compiled_admission import ADMIT
from lgsbf_env.jit.routine import ADDRESS, DONE
from lgsbf_env.jit.threads import InTurn, Job


def peak_mb(usage: resource.struct_rusage | None = None) -> float:
    """Of resident memory, by default this process's."""
    peak = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def kernel_seconds() -> Iterator[list[float]]:
    """The CPU time of each solve or admission that runs on this thread."""
    run, kernels = Job.run, (ADMIT.address, SERVE.address)
    seconds: list[float] = []

    def timed(job: Job) -> None:
        if job.row[DONE]:
            return
        for part in job.parts if isinstance(job, InTurn) else [job]:
            start = time.thread_time()
            run(part.renewed())
            if part.row[ADDRESS] in kernels:
                seconds.append(time.thread_time() - start)
        job.row[DONE] = 1

    with mock.patch.object(Job, "run", timed):
        yield seconds


@contextmanager
def compiled_seconds() -> Iterator[list[float]]:
    """The time of each call from Python into any compiled code, with numba's own dispatch."""
    seconds: list[float] = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            seconds.append(time.perf_counter() - start)
            return result

        return call

    ours = [module for name, module in sys.modules.items() if name.startswith("lgsbf_env.")]
    with ExitStack() as patches:
        for module in ours:
            for name, value in list(vars(module).items()):
                if isinstance(value, CPUDispatcher):
                    patches.enter_context(mock.patch.object(module, name, timed(value)))
        yield seconds
