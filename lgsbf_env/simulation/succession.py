"""Given networks in a row, each of which brings its own users."""

import copy
from collections.abc import Iterable

import numpy as np

from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.network.instance import InstanceValue, aged, aged_by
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
        own_truth, true_channels = None, instance.channels
        if self._aged and instance.csi_correlation < 1:
            if _draws_its_own(instance):
                own_truth = truth_of(instance, self._seed, self._interval)
                true_channels = own_truth.channels
            else:
                true_channels = aged(instance, stream_of(self._seed, Purpose.TRUTH, self._interval))
        self._interval += 1
        channels = np.empty((len(instance.channels), 2, *instance.channels.shape[1:]), complex)
        channels[:, 0], channels[:, 1] = instance.channels, true_channels
        users = instance.path_gain, instance.noise_w, instance.requests, patience_of(instance)
        return Newcomers(
            instance,
            Requests(frozen(channels), *users, instance.user_xy),
            0,
            len(channels),
            instance.room or len(channels),
            instance.time_of_day,
            instance.arrivals or 0.0,
            truth=own_truth,
        )

    def forked(self, seed: int) -> "Succession":
        fork = copy.copy(self)
        networks = self._networks
        fork._networks = (
            networks.forked(seed) if isinstance(networks, Episode) else copy.copy(networks)
        )
        fork._seed = seed
        return fork
