"""A planner's distribution over actions: first the stations, then the fetches given those."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.distributions import Bernoulli

from agents.learning.examples import Batch
from agents.learning.network import live_bits
from agents.learning.planner.network import BatchInference, PlannerNetwork


class Plan(NamedTuple):
    actions: Tensor
    log_chance: Tensor
    entropy: Tensor  # of the choices on the way to these actions


class PlanDistribution:
    """A planner's action distribution, with the methods that Stable-Baselines3 expects.

    Bits without effect count for nothing, as they would only add noise to the gradient.
    """

    def __init__(self, network: PlannerNetwork, seen: Batch) -> None:
        self.seen = seen
        self.sequential = network.sequential
        self.inference = BatchInference(network, seen)
        self.first = self.inference.on()

    def sample(self) -> Tensor:
        return self.plan().actions

    def mode(self) -> Tensor:
        return self.plan(deterministic=True).actions

    def get_actions(self, deterministic: bool = False) -> Tensor:
        return self.plan(deterministic=deterministic).actions

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.plan(actions).log_chance

    def entropy(self) -> None:
        """It has no closed form. `evaluate_actions` gives an estimate."""

    def plan(self, actions: Tensor | None = None, deterministic: bool = False) -> Plan:
        """The actions are drawn, unless they are given."""
        count = self.first.awake.shape[1]
        given = (None, None) if actions is None else actions.float().tensor_split([count], 1)
        choose = self._in_turn if self.sequential else self._at_once
        stations, fetch = choose(given[0], deterministic)
        live = live_bits(self.seen, stations.actions)[:, count:]
        fetches = _bernoulli_plan(fetch.flatten(1), live, given[1], deterministic)
        return Plan(
            torch.cat([stations.actions, fetches.actions], 1),
            stations.log_chance + fetches.log_chance,
            stations.entropy + fetches.entropy,
        )

    def _at_once(self, given: Tensor | None, deterministic: bool) -> tuple[Plan, Tensor]:
        stations = _bernoulli_plan(self.first.awake, 1, given, deterministic)
        active = stations.actions
        if not active.is_cpu:  # picking rows would wait for the device
            return stations, self.inference.on(active).fetch
        fetch = self.first.fetch
        if (changed := (active == 0).any(1)).any():
            fetch = fetch.index_put((changed,), self.inference.on(active, changed).fetch)
        return stations, fetch

    def _in_turn(self, given: Tensor | None, deterministic: bool) -> tuple[Plan, Tensor]:
        """Decide on the station likeliest to sleep, until one stays awake or only one is left.

        Given actions keep to their own sleepers, in case the order has changed since.
        """
        output = self.first
        active = torch.ones_like(output.awake)
        fetch = output.fetch
        log_chance = entropy = torch.zeros_like(output.value)
        rows = torch.arange(len(active), device=active.device)
        for _ in range(active.shape[1] - 1):
            eligible = active[rows] > 0
            if given is not None:
                sleepers = eligible & (given[rows] == 0)
                eligible = torch.where(sleepers.any(1, keepdim=True), sleepers, eligible)
            logit, asked = output.awake.masked_fill(~eligible, torch.inf).min(1)
            answer = None if given is None else given[rows, asked][:, None]
            stays = _bernoulli_plan(logit[:, None], 1, answer, deterministic)
            log_chance = log_chance.index_add(0, rows, stays.log_chance)
            entropy = entropy.index_add(0, rows, stays.entropy)
            active[rows, asked] = stays.actions[:, 0]
            rows = rows[stays.actions[:, 0] == 0]
            if not len(rows):
                break
            output = self.inference.on(active, rows)
            fetch = fetch.index_put((rows,), output.fetch)
        return Plan(active, log_chance, entropy), fetch


def _bernoulli_plan(logits: Tensor, live: Any, given: Tensor | None, deterministic: bool) -> Plan:
    coins = Bernoulli(logits=logits, validate_args=False)
    if given is None:
        given = (logits > 0).float() if deterministic else coins.sample()
    log_chance = (coins.log_prob(given) * live).sum(1)
    return Plan(given * live, log_chance, (coins.entropy() * live).sum(1))
