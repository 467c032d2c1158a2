"""Manage a run's output folder, and the record of its settings, inputs and outputs."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from agents.jobs.provenance import SETTINGS_FILES, SOURCE_FILES, digest_of
from agents.jobs.wording import spelled, start_afresh
from lgsbf_env import InputError
from lgsbf_env.storage import about, read_json, write_atomically

FORMAT_VERSION = 1
Settings = dict[str, Any]
_ON_WINDOWS = sys.platform == "win32"
_LOCK_FILE = ".lgsbf.lock"


class Outputs(NamedTuple):
    """The files that a run writes, as glob patterns."""

    work: tuple[str, ...]  # what a resumed run builds on
    results: tuple[str, ...]
    editable: bool = False  # whether resuming preserves what others have changed in them

    def present(self, folder: Path) -> set[Path]:
        return _matching(folder, self.work + self.results)


class _Record(NamedTuple):
    """The content of a settings file."""

    settings: Settings
    sources: dict[str, str]  # fingerprints of what the run read
    files: dict[str, str] | None  # of what it wrote; None if it had no chance to say


def folder_named(out: Any) -> Path | None:
    """Return `out` as a path, or None. A blank name is refused, as it would mean this folder."""
    if out is not None and (not isinstance(out, str | os.PathLike) or not os.fspath(out).strip()):
        raise InputError(f"{spelled('out')} must name a folder, not {out!r}")
    return None if out is None else Path(out)


@contextmanager
def claimed(
    folder: Path,
    command: str,
    settings: Settings,
    outputs_of: Callable[[Settings], Outputs],
    overwrite: bool,
) -> Iterator[None]:
    """Lock `folder` for a run with these settings, which starts there or resumes.

    What `overwrite` discards is only set aside at first. It comes back if the new run fails
    before it has any work to show.
    """
    settings = json.loads(json.dumps(settings))
    outputs = outputs_of(settings)
    file = settings_file(folder, command)
    aside = folder / f".{command}-overwritten"
    with about(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        earlier = read_record(file)
        ours, edited = _written_by(earlier, folder, outputs_of)
        resuming = earlier is not None and not overwrite and bool(ours | edited)
        if earlier and resuming:
            _check_same_run(folder, earlier, settings)
        _check_no_foreign_files(folder, outputs, ours | edited)
        if not (resuming and outputs.editable):
            _check_unedited(edited & outputs.present(folder))
        if overwrite:
            _check_no_input(ours)
        shutil.rmtree(aside, ignore_errors=True)
        if overwrite and earlier:
            _move(ours | {file}, folder, aside)

        known = earlier.sources if earlier and resuming else {}
        _write_record(file, _Record(settings, SOURCE_FILES.fingerprints() | known, None))
        failed = True
        try:
            yield
            failed = False
        finally:
            if failed and aside.exists() and not _matching(folder, outputs.work):
                for path in outputs.present(folder):
                    path.unlink()
                _move([path for path in aside.rglob("*") if path.is_file()], aside, folder)
            else:
                written = {
                    path.relative_to(folder).as_posix(): digest_of(path)
                    for path in sorted(outputs.present(folder) - edited)
                }
                written |= {path.relative_to(folder).as_posix(): "edited" for path in edited}
                sources = SOURCE_FILES.fingerprints() | known
                with suppress(OSError):  # on a full disk, the first record stands
                    _write_record(file, _Record(settings, sources, written))
            shutil.rmtree(aside, ignore_errors=True)


def portable(settings: Settings) -> Settings:
    """Return the settings for comparing runs: a log is identified by content, and not by path."""
    scenario = settings.get("scenario") or {}
    if "sha256" not in (log := scenario.get("traffic") or {}):
        return settings
    played = {name: log[name] for name in ("sha256", "split", "speed") if name in log}
    return settings | {"scenario": scenario | {"traffic": played}}


def settings_file(folder: Path, command: str) -> Path:
    return folder / f"{command}-settings.json"


def read_record(path: Path) -> _Record | None:
    if not path.exists():
        return None
    with about(path):
        content = read_json(path, "lgsbf-run", FORMAT_VERSION)
        if not isinstance(content.get("settings"), dict):
            raise InputError(f"it has no settings; delete it, or {_go_elsewhere()}")
    return _Record(content["settings"], content.get("sources", {}), content.get("files"))


def _write_record(path: Path, record: _Record) -> None:
    content = {"format": "lgsbf-run", "format_version": FORMAT_VERSION} | record._asdict()
    write_atomically(path, json.dumps(content, indent=1))


def _matching(folder: Path, patterns: Iterable[str]) -> set[Path]:
    return {path for pattern in patterns for path in folder.glob(pattern)}


def _written_by(
    earlier: _Record | None, folder: Path, outputs_of: Callable[[Settings], Outputs]
) -> tuple[set[Path], set[Path]]:
    """An earlier run's files: those that are as it left them, and those edited since."""
    if earlier is None:
        return set(), set()
    found = {path for path in outputs_of(earlier.settings).present(folder) if path.is_file()}
    if earlier.files is None:
        return found, set()
    digests = {folder / name: digest for name, digest in earlier.files.items()}
    found &= digests.keys()
    # A journal checks its own lines, and a damaged one must not stand in --overwrite's way.
    edited = {p for p in found if p.suffix != ".jsonl" and digest_of(p) != digests[p]}
    return found - edited, edited


def _check_same_run(folder: Path, earlier: _Record, settings: Settings) -> None:
    new, old = portable(settings), portable(earlier.settings)
    changed = [key for key in new | old if old.get(key) != new.get(key)]
    if changed:
        names = ", ".join("seeds or episodes" if key == "seeds" else key for key in changed[:3])
        raise InputError(f"{folder} already holds a run with different {names}; {start_afresh()}")
    for name, digest in earlier.sources.items():
        if Path(name).is_file() and digest_of(Path(name)) != digest:
            raise InputError(
                f"{name} has changed since the run in {folder} read it; {start_afresh()}"
            )


def _check_no_foreign_files(folder: Path, outputs: Outputs, ours: set[Path]) -> None:
    patterns = outputs.work + outputs.results
    subfolders = {folder / parent for pattern in patterns for parent in Path(pattern).parents}
    blocked = {path for path in subfolders if path.exists() and not path.is_dir()}
    if foreign := sorted(blocked | outputs.present(folder) - ours):
        raise InputError(
            f"{foreign[0]} is in the way, and no earlier run of this command wrote it; move it,"
            f" or {_go_elsewhere()}"
        )


def _check_unedited(edited: set[Path]) -> None:
    if edited:
        raise InputError(
            f"{min(edited)} was changed after the run wrote it, and would be lost; move or delete"
            f" it, or {_go_elsewhere()}"
        )


def _check_no_input(removed: set[Path]) -> None:
    inputs = SETTINGS_FILES.paths() | SOURCE_FILES.paths()
    for path in sorted(removed):
        if path.resolve() in inputs:
            raise InputError(
                f"overwriting would remove {path}, which this run reads; {_go_elsewhere()}"
            )


def _go_elsewhere() -> str:
    return f"choose another {spelled('out')}"


def _move(files: Iterable[Path], source: Path, target: Path) -> None:
    for path in files:
        moved = target / path.relative_to(source)
        moved.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, moved)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs. The system releases the lock if the process dies."""
    with ExitStack() as held:
        try:
            held.enter_context(_file_lock(folder) if _ON_WINDOWS else _folder_lock(folder))
        except (BlockingIOError, filelock.Timeout):
            raise InputError(f"another run is writing to {folder}; {_go_elsewhere()}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield


def _file_lock(folder: Path) -> filelock.BaseFileLock:
    """Return a lock on a file in the folder, since Windows cannot lock a folder itself."""
    return filelock.FileLock(folder / _LOCK_FILE, timeout=0)


@contextmanager
def _folder_lock(folder: Path) -> Iterator[None]:
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(handle)
