"""Intervals that inherit nothing from a decision but which stations are awake."""

from collections.abc import Iterable

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.instance import Instance
from lgsbf_env.network.instance import InstanceValue, after, aged_by
from lgsbf_env.network.stream import stream_of

TRUTH_STREAM = 3  # streams 1 and 2 of a seed place the files and steer DAgger


def truth_of(instance: Instance, seed: int, interval: int) -> Instance:
    """It depends on no decision, so every controller meets the same one."""
    if instance.csi_correlation == 1:
        return instance
    if type(instance).draw_truth is not InstanceValue.draw_truth:  # a subclass's own
        return instance.draw_truth(np.random.default_rng([seed, TRUTH_STREAM, interval]))
    return aged_by(instance, stream_of(seed, TRUTH_STREAM, interval))


class Succession:
    """A timeline of given networks. `Queue` is the other kind."""

    books = None

    def __init__(self, networks: Iterable[Instance], seed: int) -> None:
        self._networks = iter(networks)
        self._seed = seed
        self._interval = 0
        self.instance = next(self._networks)

    @property
    def arrived(self) -> int:
        return self.instance.users

    def truth(self) -> Instance:
        return truth_of(self.instance, self._seed, self._interval)

    def close(self, outcome: Outcome) -> Outcome:
        return outcome

    def advance(self, active: Bools) -> bool:
        """False if there is no further interval."""
        if (following := next(self._networks, None)) is None:
            return False
        self._interval += 1
        self.instance = after(following, active)
        return True
