"""Features that are kept, as PPO asks for each step's again in every epoch."""

from typing import Any

import numpy as np

from agents.learning.planner.dual_uplink import Observations, read
from agents.learning.planner.features import Edges, edges_of
from lgsbf_env.arrays import Bools

_MOST_BYTES = 2**26  # two rollouts of `train` on 7 cells


class Memo:
    """A cache of features by observation content, so it changes no result. The oldest go first."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._bytes = 0

    def edges_of(self, seen: Observations, active: Bools) -> Edges:
        parts = [array.reshape(len(active), -1) for array in (*_in_order(seen), active)]
        rows = np.concatenate(parts, 1, dtype=np.float32)
        shape = repr(seen["direction"].shape[1:]).encode()
        keys = [shape + row.tobytes() for row in rows]
        found: list[Any] = [self._known.get(key) for key in keys]
        if new := [row for row, entry in enumerate(found) if entry is None]:
            fresh = edges_of(read({key: array[new] for key, array in seen.items()}), active[new])
            for row, features, weights in zip(new, *fresh[:2], strict=True):
                found[row] = self._keep(keys[row], (features.copy(), weights.copy()))
        features, weights = map(np.stack, zip(*found, strict=True))
        return Edges(features, weights, seen["member"])

    def _keep(self, key: bytes, entry: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, ...]:
        if key not in self._known:
            self._known[key] = entry
            self._bytes += _size(key, entry)
        while self._bytes > _MOST_BYTES:
            oldest = next(iter(self._known))
            self._bytes -= _size(oldest, self._known.pop(oldest))
        return entry

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()


def _in_order(seen: Observations) -> list[np.ndarray]:
    return [seen[key] for key in sorted(seen)]


def _size(key: bytes, entry: tuple[np.ndarray, np.ndarray]) -> int:
    return len(key) + sum(array.nbytes for array in entry)
