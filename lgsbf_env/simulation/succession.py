"""Given networks in a row, each of which brings its own users."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from lgsbf_env.arrays import Complexes
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.network.fading import fill_truths
from lgsbf_env.network.instance import InstanceValue, aged_by, changed, check_snr
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.population import fresh_populations, is_forgetful, users_present
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.stream import entropy_of, stream_of
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import PATH_GAIN, Moment, Requests, Stretch

_CHANNELS_AHEAD = 4096  # numbers; a whole episode on 7 cells


def truth_of(instance: Instance, seed: int, interval: int) -> Instance:
    """It depends on no decision, so every controller meets the same one."""
    if instance.csi_correlation == 1:
        return instance
    if _draws_its_own(type(instance)):
        return instance.draw_truth(np.random.default_rng([seed, Purpose.TRUTH, interval]))
    return aged_by(instance, stream_of(seed, Purpose.TRUTH, interval))


def _draws_its_own(kind: type[Instance]) -> bool:
    return kind.draw_truth is not InstanceValue.draw_truth


def _twice(channels: Complexes) -> Complexes:
    """As seen, and as room for the truth."""
    return channels[:, None].repeat(2, axis=1)


def _stretch_of(instance: Instance) -> Stretch:
    users = instance.requests, patience_of(instance), instance.noise_w, instance.path_gain
    requests = Requests.of(_twice(instance.channels), *users, instance.user_xy)
    moment = Moment(0, instance.users, instance.time_of_day, instance.arrivals or 0.0)
    return Stretch(instance, requests, [moment], instance.room or instance.users)


def _can_be_drawn_ahead(networks: Any) -> bool:
    is_plain = type(networks) is Episode and not _draws_its_own(Instance)
    return is_plain and not networks.redraw and is_forgetful(networks.scenario)


def _drawn_ahead(episode: Episode) -> Stretch:
    """Several of its intervals at once, without an instance for each."""
    scenario, blank = episode.scenario, episode.scenario.blank
    # The first comes alone: in a reset there are no solves to keep other threads busy meanwhile.
    most = max(1, _CHANNELS_AHEAD // blank.channels.size if episode.interval else 1)
    intervals = range(episode.interval, min(episode.interval + most, episode.intervals))
    if not intervals:
        raise StopIteration
    population = fresh_populations(scenario, episode.chance.stream, len(intervals))
    channels, file, path_gain, xy = population[:4]
    noise_w = blank.noise_w[:1].repeat(len(file))
    check_snr(frozen(channels), frozen(path_gain), frozen(noise_w), blank.csi_correlation)
    episode.interval = intervals.stop
    times = enumerate(map(scenario.time_of_day, intervals))
    moments = [Moment(n * blank.users, users_present(scenario, t), t, 0.0) for n, t in times]
    network = changed(Instance, blank, {"cache": episode.cache})
    requests = Requests.of(_twice(channels), file, 0, noise_w, path_gain, xy)
    return Stretch(network, requests, moments, blank.users)


class Succession:
    """An iterator over stretches. Unless they are to `age`, the truth is what was seen."""

    def __init__(self, networks: Iterable[Instance], seed: int, age: bool) -> None:
        self._networks = iter(networks)
        self._seed = seed
        self._age = age
        self._interval = 0

    def __iter__(self) -> "Succession":
        return self

    def __next__(self) -> Stretch:
        networks: Any = self._networks
        is_ahead = _can_be_drawn_ahead(networks)
        stretch = _drawn_ahead(networks) if is_ahead else _stretch_of(next(networks))
        network, table = stretch[:2]
        if self._age and network.csi_correlation < 1:
            if _draws_its_own(type(network)):
                truth = truth_of(network, self._seed, self._interval)
                stretch = stretch._replace(truth=truth)
                table.channels[:, 1] = truth.channels
            else:
                entropy = entropy_of(self._seed, Purpose.TRUTH, self._interval)
                aging = table.facts[:, PATH_GAIN:].copy(), network.csi_correlation
                fill_truths(*aging, entropy, len(stretch.moments), table.channels)
        self._interval += len(stretch.moments)
        return stretch

    def forked(self, seed: int, unplayed: int) -> "Succession":
        """With other luck, from the `unplayed` last intervals of the latest stretch on."""
        fork = copy.copy(self)
        fork._seed, fork._interval = seed, self._interval - unplayed
        if isinstance(self._networks, Episode):
            fork._networks = episode = self._networks.forked(seed)
            episode.interval -= unplayed
        else:
            fork._networks = copy.copy(self._networks)
        return fork
