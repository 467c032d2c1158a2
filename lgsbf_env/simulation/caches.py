"""A user's rule for what the stations keep, held to what they could have kept."""

import pickle
from typing import Any

import cloudpickle
import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.plug_ins import blamed
from lgsbf_env.network.scenario import ScenarioValue


class Caches:
    """One episode's. A copy has its own copy of whatever the rule remembers."""

    def __init__(self, scenario: ScenarioValue, first: Instance) -> None:
        model: Any = scenario.cache_model
        self._model = model
        self._room = np.maximum(scenario.cache_size, first.cache.sum(0))
        with blamed("cache_model", self._model):
            self._update = self._model(first)
            if not callable(self._update):
                raise InputError(f"it must return a function of an outcome, not {self._update!r}")

    def after(self, outcome: Outcome) -> Bools:
        """[file, station]. It is the same array if nothing has changed."""
        held, at_hand = outcome.instance.cache, outcome.instance.cache | outcome.fetched
        with blamed("cache_model", self._model):
            cache = checks.bits("the cache", self._update(outcome), "[file, station]", held.shape)
            for file, station in np.argwhere(cache > at_hand)[:1]:
                raise InputError(f"station {station} neither held nor has just fetched file {file}")
            counts = np.count_nonzero(cache, axis=0)
            for station in np.flatnonzero(counts > self._room)[:1]:
                raise InputError(
                    f"station {station} keeps {counts[station]} files, and has room for"
                    f" {self._room[station]}"
                )
        return held if np.array_equal(cache, held) else cache

    def __reduce__(self) -> tuple[Any, ...]:
        """`deepcopy` would share a closure's variables between the copies."""
        with blamed("cache_model", self._model):
            return _unpacked, (cloudpickle.dumps(vars(self)),)


def _unpacked(packed: bytes) -> Caches:
    caches = object.__new__(Caches)
    vars(caches).update(pickle.loads(packed))
    return caches
