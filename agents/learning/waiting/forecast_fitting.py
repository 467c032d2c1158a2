"""The first stage: fit the forecast to what admission does with the decisions that it leads to.

The prices are `drift`'s, at random settings. The search finds the forecast's errors, and the next
round corrects them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from agents.jobs.progress import progress
from agents.jobs.workers import Workers
from agents.learning.network import as_arrays, stack_of
from agents.learning.perceptron import Perceptron
from agents.learning.waiting import rollouts
from lgsbf_env._internal import AdmissionPredictor, forecast, prices_by
from lgsbf_env.toolkit import Pricing

ROUNDS = 16
_WIDTH = 32
_REMEMBERED_SHARE = 0.6  # of the rounds so far; older features came from a worse forecast
_UPDATES = 500  # after each round
_LAST_UPDATES = 6000
_BATCH = 256  # intervals
_LEARNING_RATE = 5e-3
_DUE_WEIGHT = 3.0  # an error about a user who is due costs a drop
_POWER_WEIGHT = 4.0
_ARRIVALS = (0.3, 6.5)
_VARIED_SHARE = 0.25
_SETTINGS = {
    "price": (0.05, 0.5),
    "urgency": (0.1, 1.2),
    "power": (0.5, 2.0),
    "fetch": (0.5, 1.4),
    "remoteness": (0.0, 0.3),
    "stay": (0.0, 1.0),
}


class Examples(NamedTuple):
    """The first four are by user in reach, and the rest by interval."""

    features: Tensor
    served: Tensor
    weight: Tensor
    full: Tensor  # its stations' full power, over the mean station's
    transmit: Tensor  # likewise
    users: Tensor


@dataclass(frozen=True)
class _Episode:
    predictor: AdmissionPredictor

    def __call__(self, seed: int) -> list[np.ndarray]:
        rng = rollouts.rng_of(seed)
        scenario = rollouts.scenario_near_the_preset(
            rng, _VARIED_SHARE, lambda: rng.uniform(*_ARRIVALS)
        )
        settings: Any = {name: rng.uniform(*limits) for name, limits in _SETTINGS.items()}
        pricing = partial(prices_by, Pricing(**settings, backlog=0.0, overflow=0.0))
        rows = []
        for instance, found, outcome, _ in rollouts.play(scenario, seed, self.predictor, pricing):
            if found is not None and (reached := found.full_w > 0).any():
                unit_w = (instance.amplifier_slope * instance.max_power_w).mean()
                weight = np.where(instance.patience == 0, _DUE_WEIGHT, 1.0)
                by_user = found.features, outcome.admitted, weight, found.full_w / unit_w
                by_interval = [outcome.power.transmit / unit_w], [reached.sum()]
                rows.append([*(part[reached] for part in by_user), *by_interval])
        return [np.concatenate(column, dtype=np.float32) for column in zip(*rows, strict=True)]


def predictor_of(network: nn.Module) -> AdmissionPredictor:
    return AdmissionPredictor.of(Perceptron.within(as_arrays(network.state_dict()), "").layers)


def fit_forecast(seeds: range, workers: Workers) -> nn.Sequential:
    network = stack_of(forecast.FEATURES, _WIDTH, 2, forecast.OUTPUTS)
    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, weight_decay=0.01)
    rounds = []
    for done in progress(range(1, ROUNDS + 1), "forecast", ROUNDS):
        with workers.map(_Episode(predictor_of(network)), seeds[done - 1 :: ROUNDS]) as episodes:
            rounds.append([episode for episode in episodes if episode])
        recent = [each for past in rounds[int(done * (1 - _REMEMBERED_SHARE)) :] for each in past]
        columns = (torch.from_numpy(np.concatenate(column)) for column in zip(*recent, strict=True))
        _fit(network, optimiser, Examples(*columns), _LAST_UPDATES if done == ROUNDS else _UPDATES)
    return network


def _fit(
    network: nn.Module, optimiser: torch.optim.Optimizer, given: Examples, updates: int
) -> None:
    users = given.users.long()
    firsts = users.cumsum(0) - users
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / updates)
        intervals = torch.randint(len(users), (_BATCH,))
        counts = users[intervals]
        owner = torch.repeat_interleave(counts)
        rows = torch.arange(len(owner)) + (firsts[intervals] - counts.cumsum(0) + counts)[owner]
        logits, shares = network(given.features[rows]).unbind(1)
        served = given.served[rows]
        surprise = binary_cross_entropy_with_logits(logits, served, given.weight[rows])
        # Only the sum is known. Who was in fact served takes much of the noise out of it.
        transmit = torch.zeros(_BATCH).index_add(0, owner, served * shares * given.full[rows])
        error = (transmit - given.transmit[intervals]).square().sum() / len(owner)
        optimiser.zero_grad()
        (surprise + _POWER_WEIGHT * error).backward()
        optimiser.step()
