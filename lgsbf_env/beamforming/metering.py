"""Count solves where they happen, so that nobody has to trust a controller's own tally."""

import threading
from collections.abc import Iterable
from weakref import WeakKeyDictionary

_lock = threading.Lock()
_solves = 0
_by_thread: WeakKeyDictionary[threading.Thread, list[int]] = WeakKeyDictionary()
_own = threading.local()


def record_solves(count: int) -> None:
    global _solves
    with _lock:
        if not hasattr(_own, "solves"):
            _own.solves = _by_thread[threading.current_thread()] = [0]
        _own.solves[0] += count
        _solves += count


def solves_so_far() -> int:
    """Every beamforming problem that this process has solved, on any thread and either solver."""
    return _solves


def solves_by(all_but: Iterable[threading.Thread]) -> int:
    with _lock:
        return _solves - sum(_by_thread.get(thread, [0])[0] for thread in all_but)
