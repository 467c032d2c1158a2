"""The prices of waiting and dropping, in mean static powers, that steer the policy to its targets.

A learned model gives the first ones. After that each is a Lagrange multiplier: it rises while its
target is being missed, and falls while there is room to spare.
"""

import math

import numpy as np

from agents.learning.perceptron import Perceptron
from lgsbf_env import Instance
from lgsbf_env._internal import unit_w_of
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import deepest_of, sink_times_of

# Every pair is of waiting, and of dropping.
PRICE_RANGES = np.array([[0.004, 0.7], [1.0, 50.0]])  # those that the policy has been trained on
DELAY_AIM, DROP_AIM = 0.975, 0.82  # shares of the targets; the rest is a margin for chance
# The rise of a price's logarithm: for as much waiting as one request is allowed, and for one drop.
_GAINS = np.array([0.016, 0.12])
# On the model's prices. One that starts too low is missed quickly, and one too high costs little.
_FIRST_FACTORS = np.array([1.1, 1.15])
_USUAL_PRICES, _MODEL_RATES, _MODEL_STEPS = (0.06, 3.0), np.array([0.7, 0.2]), 40
_LEAST_WAIT, _LEAST_DROPPED = 0.01, 1e-5  # in place of a target of 0


def model_inputs(instance: Instance, prices: Reals) -> Reals:
    """[..., input] for `prices` [..., 2]: them, and what is known when an episode starts."""
    deepest, unit_w = deepest_of(instance), unit_w_of(instance)
    known = (
        math.log(0.1 + (instance.arrivals or 0.0)),
        math.log(instance.stations / 10),
        math.log1p(instance.least_patience or 0) - 2,
        math.log(max(instance.static_w.min(), 1.0) / unit_w) + 0.7,
        float(deepest.min() == 0),
        float(sink_times_of(instance)[-1] > 0),
    )
    logs = np.log(prices) - np.log(PRICE_RANGES).mean(1)
    return np.concatenate([logs, np.broadcast_to(known, (*logs.shape[:-1], len(known)))], -1)


class Multipliers:
    """`prices` holds the present ones. That of a target which is not set stays the instance's."""

    def __init__(self, model: Perceptron, first: Instance, aims: Reals) -> None:
        """`model` maps `model_inputs` to the logarithms of the mean wait and the share dropped.

        `aims` are the shares of the targets that it steers to.
        """
        targets = np.array([first.max_wait, first.max_dropped], float)
        self._is_set = ~np.isnan(targets)
        self._aims = np.maximum(aims * np.nan_to_num(targets), (_LEAST_WAIT, _LEAST_DROPPED))
        self._gains = self._is_set * _GAINS / (self._aims[0], 1.0)
        own = np.array([first.wait_w or 0.0, first.drop_w]) / unit_w_of(first)
        self.prices = own.clip(*PRICE_RANGES.T)
        if self._is_set.any():
            cautious = self._settled_on(model, first) * np.where(self._is_set, _FIRST_FACTORS, 1)
            self.prices = cautious.clip(*PRICE_RANGES.T)

    def _settled_on(self, model: Perceptron, first: Instance) -> Reals:
        """The prices at which the multipliers would come to rest, if the model were right."""
        prices = np.where(self._is_set, _USUAL_PRICES, self.prices)
        for _ in range(_MODEL_STEPS):
            beyond = model(model_inputs(first, prices)) - np.log(self._aims)
            prices = (prices * np.exp(self._is_set * _MODEL_RATES * beyond)).clip(*PRICE_RANGES.T)
        return prices

    def update(self, arrived: int, waiting: int, dropped: int) -> None:
        excess = np.array([waiting, dropped]) - self._aims * arrived
        self.prices = (self.prices * np.exp(self._gains * excess)).clip(*PRICE_RANGES.T)
