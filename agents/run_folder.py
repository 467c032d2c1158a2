"""An output folder that remembers its settings, so that a run resumes and is never overwritten."""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lgsbf_env import InputError
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.reading import about, read_json

FORMAT_VERSION = 1


@contextmanager
def claimed(
    folder: Path, command: str, settings: dict[str, Any], outputs: Sequence[str], overwrite: bool
) -> Iterator[None]:
    """Hold `folder` for a run with these settings, which will write the named `outputs`."""
    settings, file = json.loads(json.dumps(settings)), folder / f"{command}-settings.json"
    with about(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        earlier = _earlier_settings(file) if not overwrite else None
        present = [folder / name for name in outputs if (folder / name).exists()]
        if overwrite:
            for path in present:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        elif present and earlier != settings:
            changed = [key for key in settings if earlier and earlier.get(key) != settings[key]]
            changed = ["seeds or episodes" if key == "seeds" else key for key in changed]
            what = f"a run with different {', '.join(changed[:3])}" if changed else present[0].name
            raise InputError(f"{folder} already holds {what}; choose another --out, or --overwrite")
        if earlier != settings:
            content = {
                "format": "lgsbf-run",
                "format_version": FORMAT_VERSION,
                "settings": settings,
            }
            write_atomically(file, json.dumps(content, indent=1))
        yield


def _earlier_settings(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    with about(path):
        return read_json(path, "lgsbf-run", FORMAT_VERSION).get("settings")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}; choose another --out") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


class Journal:
    """Finished tasks, one JSON line each. A line that a kill cut short is dropped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        whole = path.read_bytes().rpartition(b"\n") if path.exists() else (b"", b"", b"")
        if whole[2]:
            os.truncate(path, len(whole[0] + whole[1]))
        try:
            self.entries: list[Any] = [json.loads(line) for line in whole[0].splitlines()]
        except ValueError:
            raise InputError(f"{path} is damaged; start again with --overwrite") from None

    def append(self, entry: Any) -> None:
        line = json.dumps(entry)
        with self.path.open("a", encoding="ascii") as file:
            file.write(line + "\n")
        self.entries.append(json.loads(line))
