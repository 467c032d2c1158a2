"""Count solves where they happen, so that nobody has to trust a controller's own tally."""

import threading

_lock = threading.Lock()
_solves = 0


def record_solves(count: int) -> None:
    global _solves
    with _lock:
        _solves += count


def solves_so_far() -> int:
    """Every beamforming problem that this process has solved, on any thread and either solver."""
    return _solves
