"""The second stage: learn what a queue costs later, by temporal differences.

The value is that of the state just after a decision. Its target is the next interval's expected
cost, plus the value of what that interval is expected to leave.
Expectations are the forecast's, so the only noise is that of the arrivals and the channels.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.jobs.progress import progress
from agents.jobs.workers import Workers
from agents.learning.network import as_arrays, stack_of
from agents.learning.perceptron import Perceptron
from agents.learning.waiting import rollouts, values
from agents.learning.waiting.values import QueueFeatures
from lgsbf_env import Instance
from lgsbf_env._internal import AdmissionPredictor, Prices, overflow_w

ROUNDS = 36
_WIDTH = 32
_REMEMBERED_ROUNDS = 14
_UPDATES_PER_EPISODE = 3  # that a round has played
_BATCH = 3  # episodes
_LEARNING_RATE = 4e-3
_MOST_GRADIENT = 1.0
_LEAST_VARIANCE = 0.01
_ARRIVALS = (0.4, 0.7, 1.0, 1.5, 2.0, 2.0, 2.5, 3.0, 4.0, 5.0, 5.0, 6.0)  # light loads play faster
_VARIED_SHARE = 0.15
_EXPLORATION = (0.1, 0.02)  # noise on each price, in `unit_w`: in the first round, and the last
_REQUEST_COST = 0.45  # roughly, in `unit_w`; no decision changes arrivals, so it only removes noise


class Episode(NamedTuple):
    """Costs are in `unit_w`."""

    edges: Any  # this and the next are as in `QueueFeatures`
    nearness: Any
    stations: Any  # [interval, station, feature]
    interval: Any  # [user]
    left: Any  # [user, 2]: whether it was not served, and the chance of that
    active: Any  # [interval, station]
    overflow: Any  # [interval, 2]: expected of the next interval, for either kind of `left`
    cost: Any  # [interval]: expected, without overflow


@dataclass(frozen=True)
class _EpisodeCollector:
    predictor: AdmissionPredictor
    of_edges: Perceptron
    of_stations: Perceptron
    exploration: float

    def __call__(self, seed: int) -> Episode:
        rng = rollouts.rng_of(seed)
        scenario = rollouts.scenario_near_the_preset(
            rng, _VARIED_SHARE, lambda: rng.choice(_ARRIVALS)
        )
        observed: list[QueueFeatures] = []

        def pricing(instance: Instance) -> Prices:
            observed.append(values.queue_features_of(instance))
            later = values.prices_of(observed[-1], self.of_edges, self.of_stations)
            noisy = later._replace(
                unserved_w=rng.normal(later.unserved_w, self.exploration),
                awake_w=rng.normal(later.awake_w, self.exploration),
            )
            return values.in_watts(instance, noisy)

        rows = []
        for interval, played in enumerate(rollouts.play(scenario, seed, self.predictor, pricing)):
            seen = (
                values.queue_features_of(played.instance) if played.found is None else observed[-1]
            )
            rows.append(_row(played, seen, interval))
        return Episode(
            *(np.concatenate(column, dtype=np.float32) for column in zip(*rows, strict=True))
        )


def _row(played: rollouts.Played, seen: QueueFeatures, interval: int) -> Episode:
    instance, found, outcome, metrics = played
    power_w, chances = (0.0, np.zeros(0)) if found is None else (found.power_w, found.chances)
    charges_w = np.where(instance.patience > 0, instance.wait_w or 0.0, instance.drop_w)
    cost_w = power_w + (1 - chances) @ charges_w
    left = np.column_stack([~outcome.admitted, 1 - chances])
    unit_w = values.unit_w(instance)
    overflow = np.interp(left.sum(0), np.arange(instance.users + 1), overflow_w(instance)) / unit_w
    return Episode(
        seen.edges,
        seen.nearness,
        seen.stations[None],
        np.full(instance.users, interval),
        left,
        outcome.decision.active[None],
        overflow[None],
        [cost_w / unit_w - _REQUEST_COST * metrics.arrived],
    )


def new_networks() -> nn.ModuleDict:
    return nn.ModuleDict(
        {
            "edges": stack_of(values.EDGE_FEATURES, _WIDTH, 2, values.EDGE_OUTPUTS),
            "stations": stack_of(values.STATION_FEATURES, _WIDTH, 2, values.STATION_OUTPUTS),
        }
    )


def fit_values(
    predictor: AdmissionPredictor, discount: float, seeds: range, workers: Workers
) -> nn.ModuleDict:
    networks = new_networks()
    optimiser = torch.optim.Adam(networks.parameters(), fused=True)
    rounds: list[list[Episode]] = []
    for done in progress(range(ROUNDS), "values", ROUNDS):
        weights = as_arrays(networks.state_dict())
        of_edges, of_stations = (Perceptron.within(weights, f"{name}.") for name in networks)
        exploration = float(np.interp(done, (0, ROUNDS - 1), _EXPLORATION))
        collector = _EpisodeCollector(predictor, of_edges, of_stations, exploration)
        with workers.map(collector, seeds[done::ROUNDS]) as played:
            rounds.append([Episode(*map(torch.from_numpy, episode)) for episode in played])
        del rounds[:-_REMEMBERED_ROUNDS]
        recent = [episode for past in rounds for episode in past]
        updates = _UPDATES_PER_EPISODE * len(rounds[-1])
        for update in range(updates):
            spent = (done + update / updates) / ROUNDS
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - spent)
            optimiser.zero_grad()
            for index in torch.randint(len(recent), (_BATCH,)).tolist():
                loss_on(networks, recent[index], discount).backward()
            nn.utils.clip_grad_norm_(networks.parameters(), _MOST_GRADIENT, foreach=True)
            optimiser.step()
    return networks


def loss_on(networks: nn.ModuleDict, episode: Episode, discount: float) -> Tensor:
    seen = QueueFeatures(episode.edges, episode.nearness, episode.stations)
    prices = values.prices_of(seen, networks["edges"], networks["stations"])
    value = value_of(prices, episode, episode.left[:, 0], episode.active)
    value = value + prices.crowd_w * episode.overflow[:, 0]
    with torch.no_grad():
        expected = value_of(prices, episode, episode.left[:, 1], episode.active)
        onward = episode.cost + expected + prices.crowd_w * episode.overflow[:, 1]
        target = discount * (episode.overflow[:-1, 0] + onward[1:])
    # The mean error is the network's mean cost, on which no choice depends. The root keeps the
    # dearest networks from drowning the others.
    return ((value[:-1] - target).var() + _LEAST_VARIANCE).sqrt()


def value_of(prices: Any, episode: Episode, left: Tensor, active: Tensor) -> Tensor:
    """[interval]: the sum that `Prices` describes, but for the crowd."""
    interval = episode.interval.long()
    units = prices.base + active[..., None] * prices.woken
    units = units.index_add(0, interval, left[:, None, None] * prices.load)
    by_station = (prices.weight * units.relu()).sum(2) + active * prices.awake_w
    return by_station.sum(1).index_add(0, interval, left * prices.unserved_w)
