"""The Python side of the compiled solver: one problem, or many on threads."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
from numba.core import event

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.effort import Effort
from lgsbf_env.beamforming.kernel import batch
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance

_SLOW_TO_COMPILE = {batch.work: "the solver", batch.run_balancing: "the solver for large networks"}


class _CompileNotice(event.Listener):
    """Explains the pause when numba finds no machine code in its cache."""

    def on_start(self, started: Any) -> None:
        if name := _SLOW_TO_COMPILE.get(started.data["dispatcher"]):
            message = f"lgsbf-env: compiling {name}, once; this takes under a minute"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _CompileNotice())


class Job:
    """The problem that `kernel.layout` states. It is solved by `Threads`, or else when asked."""

    def __init__(
        self,
        instance: Instance,
        links: Bools,
        weight: Reals,
        cap: Reals,
        cutoff: float,
        warm: Beams | None,
        effort: Effort,
    ) -> None:
        users, stations, antennas = instance.channels.shape
        groups = len(instance.sinr)
        shape = (groups, stations, antennas)
        variables = users + len(cap) * stations
        if warm is None or warm.beamformers is None:
            beams = np.zeros(shape, complex)
            multipliers = np.zeros(variables)
        else:
            beams = np.array(warm.beamformers, complex, order="C")
            multipliers = np.array(warm.multipliers, float)
        # The kernel trusts these shapes, and checks no bounds.
        if (beams.shape, multipliers.shape) != (shape, (variables,)):
            raise InputError("warm_start must be a Result for the same instance")
        assert links.shape == weight.shape == cap.shape[1:] == (stations, groups)
        self._arrays = (
            instance.unit_noise_channels,
            instance.group,
            instance.sinr,
            np.ascontiguousarray(links, bool),
            np.ascontiguousarray(weight, float),
            np.ascontiguousarray(cap, float),
            beams,
            multipliers,
            np.array([cutoff, math.nan, math.nan, effort.tolerance, effort.quick]),
        )
        self._proves = effort.proves
        self.row = np.zeros(batch.ROW, np.int64)
        batch.describe(self.row, *self._arrays)

    def beams(self) -> Beams:
        beams, multipliers, outcome = self._arrays[6:]
        if math.isnan(outcome[1]):
            if self._proves:
                batch.work(self.row[None], np.zeros(1, np.int64), 0)
            else:
                # Numba would compile again for each mixture of read-only and writable arrays.
                problem = map(np.copy, self._arrays[:6])
                batch.run_balancing(*problem, beams, multipliers, outcome)
        cost, floor = outcome[1:3].tolist()
        return Beams(beams if cost < math.inf else None, floor, multipliers)


@cache
def preload(effort: Effort) -> None:
    """Load, or compile, the solver for this effort now, so that no decision waits for it.

    It is not counted as a solve.
    """
    link = np.ones((1, 1), bool)
    single = Instance(
        channels=np.ones((1, 1, 1), complex),
        noise_w=0.01,
        requests=np.zeros(1, np.int64),
        cache=link,
        sinr_db=np.zeros(1),
    )
    Job(single, link, single.link_slope, single.link_power_share, math.inf, None, effort).beams()


class Threads:
    """The caller's thread does all the Python, and solves whenever it would have to wait."""

    def __init__(self, threads: int | None) -> None:
        if threads is None:
            affinity = getattr(os, "sched_getaffinity", None)
            threads = len(affinity(0)) if affinity else os.cpu_count() or 1
        self.count = checks.integer("threads", threads, 1, 4096)
        self._start()

    def _start(self) -> None:
        self._pool = ThreadPoolExecutor(self.count)
        self._process = os.getpid()

    def solve(self, jobs: Sequence[Job | None], then: Callable[[int], None]) -> None:
        """Call `then` with each index, on this thread, once that job (if any) is solved."""
        if self._process != os.getpid():  # a fork copies the pool, but none of its threads
            self._start()
        indices = [index for index, job in enumerate(jobs) if job]
        table = np.array([job.row for job in jobs if job])
        claimed = np.zeros(1, np.int64)
        count = min(self.count, len(indices)) - 1

        # A helper may outlive this call after Ctrl-C, and the table only points into the jobs.
        def drain(kept_alive: Sequence[Job | None] = jobs) -> None:
            batch.work(table, claimed, -1)

        helpers = [self._pool.submit(drain) for _ in range(count)]
        waiting = np.ones(len(table), bool)
        try:
            for index in (index for index, job in enumerate(jobs) if not job):
                then(index)
            # Python comes first, in any order, so that none is left for after the last solve.
            while waiting.any():
                upcoming = int(claimed[0])
                ready = np.flatnonzero(waiting & (table[:, 0] > 0))
                for row in ready.tolist():
                    batch.work(table, claimed, row)  # returns at once, with its writes visible
                    waiting[row] = False
                    then(indices[row])
                if len(ready):
                    continue
                if upcoming < len(table):
                    batch.work(table, claimed, upcoming)
                else:
                    for helper in helpers:
                        helper.result()
        finally:
            wait(helpers)

    def close(self) -> None:
        if self._process == os.getpid():
            self._pool.shutdown()

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
