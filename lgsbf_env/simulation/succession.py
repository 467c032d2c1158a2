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
from lgsbf_env.simulation.requests import Newcomers, Requests


def truth_of(instance: Instance, seed: int, interval: int) -> Instance:
    """It depends on no decision, so every controller meets the same one."""
    if instance.csi_correlation == 1:
        return instance
    if _draws_its_own(instance):
        return instance.draw_truth(np.random.default_rng([seed, Purpose.TRUTH, interval]))
    return aged_by(instance, stream_of(seed, Purpose.TRUTH, interval))


def _draws_its_own(instance: Instance) -> bool:
    return type(instance).draw_truth is not InstanceValue.draw_truth


class Succession:
    """An iterator over `Newcomers`. Unless they are `aged`, the truth is what was seen."""

    def __init__(self, networks: Iterable[Instance], seed: int, aged: bool) -> None:
        self._networks = iter(networks)
        self._seed = seed
        self._aged = aged
        self._interval = 0

    def __iter__(self) -> "Succession":
        return self

    def __next__(self) -> Newcomers:
        instance = next(self._networks)
        truth = truth_of(instance, self._seed, self._interval) if self._aged else instance
        self._interval += 1
        futures = np.array([instance.channels, truth.channels])
        return Newcomers(
            instance,
            Requests.of(instance, patience_of(instance), futures),
            first=0,
            arrived=instance.users,
            room=instance.room or instance.users,
            time_of_day=instance.time_of_day,
            mean=instance.arrivals or 0.0,
            truth=truth if truth is not instance and _draws_its_own(instance) else None,
        )

    def forked(self, seed: int) -> "Succession":
        fork = copy.copy(self)
        networks = self._networks
        fork._networks = (
            networks.forked(seed) if isinstance(networks, Episode) else copy.copy(networks)
        )
        fork._seed = seed
        return fork
