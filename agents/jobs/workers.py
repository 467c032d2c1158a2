"""Map a function over tasks here, on local cores or on a Ray cluster, with the same results."""

import itertools
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import socket
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from agents.jobs.wording import spelled, warn_no_effect
from lgsbf_env import InputError, Scenario, checks
from lgsbf_env._internal import TASKS, register_task

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_AHEAD = 16  # tasks in flight per worker: enough to ride out a slow one, and memory stays flat
# Windows waits on at most 64 handles at once, so Python refuses a larger pool there.
_LARGEST_POOL = 61 if sys.platform == "win32" else sys.maxsize
_RAY_STATISTICS = "RAY_USAGE_STATS_ENABLED"
_job: bytes  # in a local worker: the function, sent once


@dataclass(frozen=True)
class Workers:
    count: int = 1
    ray_address: str | None = None
    needs_solver: bool = True  # then it is compiled once here, and not once in each worker

    def __post_init__(self) -> None:
        checks.integer("workers", self.count, 1, 4096)
        if self.ray_address:
            _check_reachable(self.ray_address)
            idle = [spelled("workers")] if self.count > 1 else []
            warn_no_effect(idle, "on a Ray cluster, which has its own")
        elif self.count > 1 and multiprocessing.current_process().daemon:
            where = "within a pool's process, which may start none of its own"
            warn_no_effect([spelled("workers")], where)
            object.__setattr__(self, "count", 1)

    @contextmanager
    def map(
        self, job: Callable[[Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Iterator[Outcome]]:
        """Outcomes in the order of the tasks. Leaving the block stops every worker at once."""
        with self.serving(job) as run:
            yield run(tasks)

    @contextmanager
    def kept_for(self, job: Callable[[Any], Any]) -> Iterator["Workers"]:
        """Workers whose `map` runs this job on the same processes each time."""
        with self.serving(job) as run:
            yield _Running(run=run)

    @contextmanager
    def serving(
        self, job: Callable[[Task], Outcome]
    ) -> Iterator[Callable[[Iterable[Task]], Iterator[Outcome]]]:
        """As `map`, for many lists of tasks on the same workers."""
        if self.ray_address:
            with _on_ray(_packed(job), self.ray_address) as (submit, collect, count):
                yield partial(_in_order, submit, collect, count)
        elif self.count > 1:
            if self.needs_solver:
                Scenario.preset("small").sample()
            with _on_cores(_packed(job), self.count) as submit:
                yield partial(_in_order, submit, Future.result, self.count)
        else:
            with threadpool_limits(1, "blas"):
                yield partial(map, job)


@dataclass(frozen=True, kw_only=True)
class _Running(Workers):
    run: Any

    @contextmanager
    def serving(self, job: Callable[[Task], Outcome]) -> Iterator[Any]:
        yield self.run


def _packed(job: Callable[[Any], Any]) -> bytes:
    """Pickle the job and the user's own tasks. A notebook's or script's code goes by value."""
    own_tasks = [task for task in TASKS.values() if not task.is_built_in]
    try:
        return bytes(cloudpickle.dumps((own_tasks, job)))
    except Exception as error:
        raise _pickling_error(error) from error


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Callable[[Any], Any]:
    try:
        tasks, function = cloudpickle.loads(job)
    except Exception as error:
        raise _pickling_error(error) from None
    for task in tasks:
        register_task(task)
    return function


def _pickling_error(error: Exception) -> InputError:
    return InputError(
        f"a controller or a model of your own cannot be sent to workers ({type(error).__name__}:"
        f" {error}); use one worker, or pass a class that builds itself when it is called"
    )


def _in_order(
    submit: Callable[[Any], Any], collect: Callable[[Any], Any], workers: int, tasks: Iterable[Any]
) -> Iterator[Any]:
    waiting = iter(tasks)
    running = deque(map(submit, itertools.islice(waiting, _AHEAD * workers)))
    while running:
        outcome = collect(running.popleft())
        running.extend(map(submit, itertools.islice(waiting, 1)))
        yield outcome


@contextmanager
def _on_cores(job: bytes, count: int) -> Iterator[Callable[[Any], Future[Any]]]:
    """Yields the function that submits a task. Several pools, if needed, take tasks in turn."""
    context = multiprocessing.get_context("spawn")
    pool_count = math.ceil(count / _LARGEST_POOL)
    sizes = [len(range(first, count, pool_count)) for first in range(pool_count)]
    pools = [ProcessPoolExecutor(size, context, _start_worker, (job,)) for size in sizes]
    turns = itertools.cycle(pools)
    try:
        # Workers inherit the blocked signal, so Ctrl-C cannot reach one that is still importing.
        with _interrupts_deferred(), _main_hidden():
            for _ in range(count):
                next(turns).submit(int)
        yield lambda task: next(turns).submit(_run, task)
    except BrokenProcessPool:
        raise InputError(
            "a worker process died, perhaps out of memory; the same command resumes"
        ) from None
    finally:
        for pool in pools:
            for worker in list(pool._processes.values()):  # `kill_workers`, before Python 3.14
                worker.kill()
            pool.shutdown(cancel_futures=True)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Hide `__main__` while workers start, since Python would run the user's script in each."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(job: bytes) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1, "blas")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    multiprocessing.connection.wait([parent.sentinel])
    os._exit(1)


def _run(task: Any) -> Any:
    return _apply(_job, task)


def _apply(job: bytes, task: Any) -> Any:
    return _unpacked(job)(task)


@contextmanager
def _on_ray(job: bytes, address: str) -> Iterator[tuple[Any, Any, int]]:
    try:
        import ray
    except ImportError:
        raise InputError("a Ray cluster needs the ray extra: pip install '.[ray]'") from None

    def collect(reference: Any) -> Any:
        try:
            return ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.RayError as error:
            reason = type(error).__name__
            raise InputError(f"Ray lost a task ({reason}); the same command resumes") from None

    with _connected(ray, address):
        # Ray runs a task again if its worker dies. Tasks are pure, and only this process writes.
        remote = ray.remote(max_retries=10)(_apply)
        shared = ray.put(job)
        cores = int(ray.cluster_resources().get("CPU", 1))
        yield (lambda task: remote.remote(shared, task)), collect, cores


@contextmanager
def _connected(ray: ModuleType, address: str) -> Iterator[None]:
    if ray.is_initialized():
        if address != "auto":
            warn_no_effect(
                [spelled("ray_address")], "in a program that is connected to Ray already"
            )
        yield
        return
    with ExitStack() as restore:
        if _RAY_STATISTICS not in os.environ:
            os.environ[_RAY_STATISTICS] = "0"
            restore.callback(os.environ.pop, _RAY_STATISTICS, None)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)
                ray.init(address=address, logging_level="ERROR", log_to_driver=False)
        except (ConnectionError, ValueError) as error:
            raise InputError(f"cannot reach Ray at {address}: {error}") from None
        restore.callback(ray.shutdown)
        yield


def _check_reachable(address: str) -> None:
    """Raise at once for a wrong address, which Ray itself would retry for many minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if port.isdecimal() and host:
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot reach Ray at {address} ({error}); is it started?") from None
    elif address != "auto":
        name = spelled("ray_address")
        raise InputError(f"{name} must be HOST:PORT, ray://HOST:PORT or auto, not {address!r}")
