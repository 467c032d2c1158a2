"""A log's path and options as a `Replay`: split in time, with its files ranked."""

import hashlib
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import about, path_and_options
from lgsbf_env.files.request_log import OPTIONS, Requests, read_requests
from lgsbf_env.network.replay import TRAINING_SHARE, Log, Replay

# So that environments which are made one by one still share a log.
_IN_USE: WeakValueDictionary[str, Log] = WeakValueDictionary()


def read_traffic(source: Any, folder: Path) -> Replay:
    known = (*OPTIONS, "split", "speed", "sha256")
    path, options = path_and_options("traffic", source, known, folder)
    split, speed, expected = (options.pop(name, None) for name in ("split", "speed", "sha256"))
    key = repr((path.resolve(), _stamp(path), sorted(options.items())))
    if (log := _IN_USE.get(key)) is None:
        requests = read_requests(path, options)
        with about(path):
            log = _IN_USE[key] = _ranked(requests, {"path": str(path.resolve())} | options)
    if expected not in (None, log.source["sha256"]):
        raise InputError(f"{path} no longer holds the requests that this scenario was made with")
    return Replay(log, log.source["sha256"], split, speed)


def _stamp(path: Path) -> tuple[int, int] | None:
    """Of the file, or of the archive that holds it."""
    file = next((each for each in (path, *path.parents) if each.is_file()), None)
    return None if file is None else (file.stat().st_size, file.stat().st_mtime_ns)


def _ranked(requests: Requests, source: dict[str, Any]) -> Log:
    time_s = requests.time_s
    # Requests with one stamp have no order, so they stay in one part.
    border_s = time_s[int(TRAINING_SHARE * len(time_s))]
    training = int(time_s.searchsorted(border_s) or time_s.searchsorted(border_s, "right"))
    if training == len(time_s):
        raise InputError("every request has the same time, so there is no order to play")
    counts = np.bincount(requests.file[:training], minlength=requests.file.max() + 1)
    by_rank = np.argsort(-counts, kind="stable")
    rank = np.argsort(by_rank).astype(np.int32)[requests.file]
    digest = hashlib.sha256()
    for column in (time_s, rank, requests.user):
        digest.update(b"" if column is None else column.data)
    source = source | {"sha256": digest.hexdigest()}
    user = None if requests.user is None else frozen(requests.user)
    return Log(
        frozen(time_s), requests.tick_s, frozen(rank), user, training, counts[by_rank], source
    )
