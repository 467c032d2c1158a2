"""Track which of the user's files a job reads, to protect them and to detect later changes.

Python reports every `open`, imports included. What compiled libraries open themselves goes unseen.
"""

import hashlib
import importlib.util
import os
import site
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from agents.jobs.isolation import current_job, isolated_job

_PROJECT = Path(__file__).resolve().parents[2]
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share")
_MACHINE_CODE = (".nbi", ".nbc")
_CHANGED_IN_USE = "changed while it was in use"


class FileLog:
    """The files that were opened for reading inside `watching`, and never for writing."""

    def __init__(self) -> None:
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._written: set[Path] = set()

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)

    def note(self, path: Path, writing: bool = False) -> None:
        path = path.resolve()
        if writing:
            self._written.add(path)
        elif path.is_file() and not _is_installed(path):
            self._stamps.setdefault(path, _stamp(path))

    def clear(self) -> None:
        self._stamps.clear()
        self._written.clear()

    def paths(self) -> set[Path]:
        return {path for path in self._stamps.keys() - self._written if path.is_file()}

    def fingerprints(self) -> dict[str, str]:
        """Return each file's digest, by its path relative to the working directory if possible."""
        here = Path.cwd().resolve()
        fingerprints = {}
        for path in sorted(self.paths()):
            name = path.relative_to(here) if path.is_relative_to(here) else path
            unchanged = _stamp(path) == self._stamps[path]
            fingerprints[str(name)] = digest_of(path) if unchanged else _CHANGED_IN_USE
        return fingerprints


# Files whose content is among a run's settings: the scenario's.
SETTINGS_FILES = FileLog()
# Files that shape results in ways that settings do not show: code, models and datasets.
SOURCE_FILES = FileLog()
_watching: list[FileLog] = []


@contextmanager
def new_job() -> Iterator[None]:
    """Run the block as an isolated job. Unless it is nested, clear the file logs first."""
    with isolated_job() as is_whole:
        if is_whole:
            SETTINGS_FILES.clear()
            SOURCE_FILES.clear()
        yield


def digest_of(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@cache
def _installed_folders() -> tuple[Path, ...]:
    libraries = [os.path.dirname(os.__file__), *site.getsitepackages(), site.getusersitepackages()]
    ours = [str(_PROJECT / package) for package in ("agents", "lgsbf_env")]
    return tuple(Path(folder).resolve() for folder in (*libraries, *ours, *_SYSTEM_FOLDERS))


def _is_installed(path: Path) -> bool:
    if path.suffix in _MACHINE_CODE or path.parent.suffix == ".egg-info":
        return True
    return any(path.is_relative_to(folder) for folder in _installed_folders())


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, details: tuple[Any, ...]) -> None:
    if event != "open" or not _watching or isinstance(details[0], int):
        return
    if threading.current_thread() in current_job().caller_threads:
        return
    name, _, flags = details
    try:
        path = Path(os.fsdecode(name))
        writing = bool(flags & (os.O_WRONLY | os.O_RDWR))
        if path.parent.name == "__pycache__" and path.suffix == ".pyc" and not writing:
            path = Path(importlib.util.source_from_cache(str(path)))
        for log in _watching:
            log.note(path, writing)
    except (OSError, ValueError):
        pass  # the caller's own `open` reports a bad name
