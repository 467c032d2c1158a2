"""Isolate a job from the program that calls it: restore random generators, paths and handlers.

Controllers may use the global random generators, so a job seeds them. Jobs that are started on
several threads therefore run one at a time.
"""

import os
import random
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np


@dataclass
class Job:
    """The state of the running job."""

    caller_threads: frozenset[threading.Thread] = frozenset()  # the caller's other threads
    interrupted: bool = False
    at_end: list[Callable[[], Any]] = field(default_factory=list)


_job_lock = threading.RLock()
_job: Job | None = None


def _leave_the_parents_job() -> None:
    global _job_lock, _job
    _job_lock, _job = threading.RLock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_the_parents_job)


def current_job() -> Job:
    """Return the running job; or a blank one if there is none, as in a worker."""
    return _job or Job()


@contextmanager
def isolated_job() -> Iterator[bool]:
    """Run the block as a job, and restore the caller's state afterwards.

    It yields True for the outermost job, and False for one that is nested in another.
    """
    global _job
    with _job_lock, _generators_kept():
        if _job is not None:
            yield False
            return
        _job = job = Job(frozenset(threading.enumerate()) - {threading.current_thread()})
        try:
            with _interrupts_noted(job):
                yield True
        finally:
            _job = None
            for callback in job.at_end:
                callback()


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed, even if other code has swallowed it."""
    if _job is not None and _job.interrupted:
        raise KeyboardInterrupt


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextmanager
def _generators_kept() -> Iterator[None]:
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            in_use = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            restore.enter_context(torch.random.fork_rng(in_use))
        else:
            restore.callback(_unseed_torch)
        yield


def _unseed_torch() -> None:
    """Seed torch at random if the job first imported it, as a fresh import would be."""
    if seed_at_random := getattr(sys.modules.get("torch"), "seed", None):
        seed_at_random()


def make_importable(folder: str) -> None:
    """Add `folder` to `sys.path` until the job ends.

    Outside a job it stays, since a controller may import from it at any time.
    """
    if folder not in sys.path:
        sys.path.append(folder)
        current_job().at_end.append(partial(_forget, folder))


def _forget(folder: str) -> None:
    with suppress(ValueError):
        sys.path.remove(folder)


@contextmanager
def _interrupts_noted(job: Job) -> Iterator[None]:
    theirs = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(theirs):
        yield
        return

    def note(*details: Any) -> None:
        try:
            theirs(*details)
        except KeyboardInterrupt:
            job.interrupted = True
            raise

    signal.signal(signal.SIGINT, note)
    try:
        yield
    except Exception:
        raise_if_interrupted()
        raise
    else:
        raise_if_interrupted()
    finally:
        if signal.getsignal(signal.SIGINT) is note:
            signal.signal(signal.SIGINT, theirs)
