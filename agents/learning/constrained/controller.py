"""`sleep-policy-v2` as a controller. It needs no torch."""

import os
from pathlib import Path

import numpy as np

from agents.learning.constrained.network import logits_and_values, price_inputs
from agents.learning.constrained.prices import DELAY_AIM, DROP_AIM, Multipliers
from agents.learning.constrained.weights import POLICY_FILE, PRICES_FILE, SHIPPED, load_weights
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance, Outcome, checks
from lgsbf_env._internal import Found, graph_of, link_features, unit_w_of, with_prices
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.toolkit import deepest_of, on_the_fit, pricing_among_depths, schedule


class ConstrainedSleepPolicy:
    """Follows the instance's service targets; or without them, its `wait_w` and `drop_w`.

    It remembers recent arrivals, so ask it once in each interval. It learns of drops only through
    `observe`. `delay_aim` and `drop_aim` are the shares of the targets that it steers to.
    """

    def __init__(
        self,
        weights: str | os.PathLike[str] = SHIPPED,
        delay_aim: float = DELAY_AIM,
        drop_aim: float = DROP_AIM,
    ) -> None:
        aims = {"delay_aim": delay_aim, "drop_aim": drop_aim}
        self.aims = np.array([checks.number(name, aim, 0.0, 2.0) for name, aim in aims.items()])
        self.weights = load_weights(Path(weights, POLICY_FILE))
        self.price_model = Perceptron(Path(weights, PRICES_FILE))
        self.begin_episode()

    def begin_episode(self) -> None:
        self._multipliers: Multipliers | None = None
        self._memory = np.zeros((0, link_features.MEMORY))
        self._known_users: set[bytes] = set()
        self._arrived = 0

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        if instance.depth is None:
            raise InputError("sleep-policy-v2 needs depths of sleep; use the scenario sleep")
        if self._multipliers is None or len(self._memory) != instance.stations:
            self._multipliers = Multipliers(self.price_model, instance, self.aims)
            self._memory = np.zeros((instance.stations, link_features.MEMORY))
        prices = self._multipliers.prices
        priced = with_prices(instance, *(unit_w_of(instance) * prices))
        staying = self._count_staying(instance)
        self._arrived = instance.users - staying

        plan = _plan(priced, instance.depth == 0)
        graph = graph_of(instance, plan, staying, self._memory)
        actions = logits_and_values(self.weights, graph, price_inputs(prices[None]))[0].argmax(1)
        return _decision_of(priced, actions)

    def _count_staying(self, instance: Instance) -> int:
        """Those who waited on come first, and are known by their path gains."""
        users = [gains.tobytes() for gains in instance.path_gain]
        is_known = [user in self._known_users for user in users]
        self._known_users = set(users)
        return [*is_known, False].index(False)

    def observe(self, outcome: Outcome) -> None:
        if self._multipliers is not None:
            patience = outcome.instance.patience[~outcome.admitted]  # of those who were left
            waiting = int(np.count_nonzero(patience))
            self._multipliers.update(self._arrived, waiting, len(patience) - waiting)


def _plan(priced: Instance, ready: Bools, extra_w: Reals | float = 0.0) -> Found | None:
    if not priced.users or not ready.any():
        return None
    return schedule(priced, pricing_among_depths(priced), ready, extra_w=extra_w)


def _decision_of(priced: Instance, actions: Ints) -> Decision:
    """A station that is told to serve costs the scheduler nothing, so it does if it is of use."""
    by_action = np.array([0, 1, len(priced.depth_delay) - 1, 0])
    depth = np.minimum(by_action[actions], deepest_of(priced))
    credit_w = priced.static_w * (actions == link_features.SERVE)
    if (plan := _plan(priced, (priced.notice == 0) & (depth == 0), -credit_w)) is None:
        nothing = np.zeros((priced.stations, priced.groups), bool)
        return Decision(np.zeros(priced.stations, bool), nothing, depth)
    return Decision(plan.decision.active, plan.decision.backhaul, depth)
