"""A log's path and options as a `Replay`: split in time, with its files ranked.

A stored scenario knows its log by a hash of the requests. Its path only says where to look first.
"""

import hashlib
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import about, minari_root, path_and_options
from lgsbf_env.files.request_log import OPTIONS, Requests, read_requests
from lgsbf_env.network.replay import TRAINING_SHARE, Log, Replay

_KNOWN = (*OPTIONS, "split", "speed", "sha256")
# So that environments which are made one by one still share a log.
_IN_USE: WeakValueDictionary[str, Log] = WeakValueDictionary()


def read_traffic(source: Any, folder: Path) -> Replay:
    """A stored log that has moved is sought round `folder`, the working directory and Minari's."""
    path, options = path_and_options("traffic", source, _KNOWN, folder)
    split, speed, expected = (options.pop(name, None) for name in ("split", "speed", "sha256"))
    if expected is None:
        log = _log_at(path, options)
    elif found := _log_with_hash(expected, _places_after_a_move(path, folder), options):
        log = found
    elif _stamp(path) is not None:
        _log_at(path, options)  # which names any fault in the file
        raise InputError(f"{path} no longer holds the requests that this scenario was made with")
    else:
        raise InputError(
            f"the log that this scenario was made with is no longer at {path}, nor nearby; pass it"
            " again as traffic=FILE (--traffic FILE)"
        )
    return Replay(log, log.source["sha256"], split, speed)


def read_again(stored: Mapping[str, Any], source: Any) -> Replay | None:
    """The `stored` log with its stored options, if `source` names a file with the same requests."""
    path, given = path_and_options("traffic", source, _KNOWN, Path())
    options = {name: value for name, value in stored.items() if name != "path"} | given
    split, speed, expected = (options.pop(name, None) for name in ("split", "speed", "sha256"))
    log = _log_with_hash(expected, [path], options)
    return None if log is None else Replay(log, expected, split, speed)


def _places_after_a_move(path: Path, folder: Path) -> Iterator[Path]:
    """The path, and then each of its endings below each folder near those that we know."""
    yield path
    parts = PureWindowsPath(path).parts[1:]  # which splits at either kind of slash
    for known in (folder.resolve(), Path.cwd(), minari_root()):
        for base in (known, *known.parents):
            yield from (base.joinpath(*parts[first:]) for first in range(len(parts)))


def _log_with_hash(sha256: str, places: Iterable[Path], options: dict[str, Any]) -> Log | None:
    """Tries today's way of reading, and then format 4's. Only the right one's warnings pass."""
    files = filter(_stamp, dict.fromkeys(places))
    for file, as_version_4 in itertools.product(files, (False, True)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                log = _log_at(file, options, as_version_4)
            except InputError:
                continue
        if log.source["sha256"] == sha256:
            for warning in caught or ():
                warnings.warn(warning.message, stacklevel=2)
            return log
    return None


def _log_at(path: Path, options: dict[str, Any], as_version_4: bool = False) -> Log:
    key = repr((path.resolve(), _stamp(path), sorted(options.items()), as_version_4))
    if (log := _IN_USE.get(key)) is None:
        requests = read_requests(path, options, as_version_4)
        with about(path):
            log = _IN_USE[key] = _ranked(requests, {"path": str(path.resolve())} | options)
    return log


def _stamp(path: Path) -> tuple[int, int] | None:
    """Of the file, or of the archive that holds it."""
    file = next((each for each in (path, *path.parents) if os.path.isfile(each)), None)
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
    rows = frozen(time_s), requests.tick_s, frozen(rank), user
    return Log(*rows, training, counts[by_rank], source, requests.clock_s)
