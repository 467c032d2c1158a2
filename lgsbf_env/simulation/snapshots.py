"""Given networks in a row, each of which brings its own users."""

import copy
from collections.abc import Iterable

import numpy as np

from lgsbf_env.instance import Instance
from lgsbf_env.network.instance import InstanceValue, aged_by
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.stream import stream_of
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import IntervalArrivals, RequestTable, TrafficChunk


def truth_of(instance: Instance, seed: int, interval: int) -> Instance:
    """It depends on no decision, so every controller meets the same one."""
    if instance.csi_correlation == 1:
        return instance
    if draws_its_own_truth(type(instance)):
        return instance.draw_truth(np.random.default_rng([seed, Purpose.TRUTH, interval]))
    return aged_by(instance, stream_of(seed, Purpose.TRUTH, interval))


def draws_its_own_truth(kind: type[Instance]) -> bool:
    return kind.draw_truth is not InstanceValue.draw_truth


class SnapshotSource:
    """An iterator with a chunk for each network. Unless they `age`, the truth is what was seen."""

    def __init__(self, networks: Iterable[Instance], seed: int, age: bool) -> None:
        self._networks = iter(networks)
        self._seed = seed
        self._age = age
        self.interval = 0

    def __iter__(self) -> "SnapshotSource":
        return self

    def __next__(self) -> TrafficChunk:
        seen = next(self._networks)
        truth = truth_of(seen, self._seed, self.interval) if self._age else seen
        self.interval += 1
        channels = np.stack([seen.channels, truth.channels], axis=1)
        users = seen.requests, patience_of(seen), seen.noise_w, seen.path_gain, seen.user_xy
        arrivals = IntervalArrivals(seen.users, seen.time_of_day, seen.arrivals or 0.0)
        own = truth if truth is not seen and draws_its_own_truth(type(seen)) else None
        capacity = seen.room or seen.users
        if isinstance(self._networks, Episode):  # so that the world's sizes stay the same
            capacity = self._networks.scenario.users
        return TrafficChunk(seen, RequestTable.of(channels, *users), [arrivals], capacity, own)

    def forked(self, seed: int, unplayed: int) -> "SnapshotSource":
        """The same so far, with other luck from here on. It has drawn nothing ahead."""
        fork = copy.copy(self)
        fork._seed = seed
        if isinstance(self._networks, Episode):
            fork._networks = self._networks.forked(seed)
        else:
            fork._networks = copy.copy(self._networks)
        return fork
