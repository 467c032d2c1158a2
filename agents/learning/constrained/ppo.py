"""PPO for the graph network. Each station samples its own action, and all share the advantage.

Rewards and values count only as differences from the mean of their group (see `rollouts.py`). So
the critic never learns the large part of the cost that no decision changes.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.constrained.network import Operations, layer_shapes, logits_and_values
from agents.learning.constrained.rollouts import GroupedEnvs
from agents.learning.soap import Soap

ROLLOUT = 32  # intervals between updates
_INTERVALS_IN_A_MINIBATCH = 4
_DISCOUNT, _TRACE_DECAY = 0.98, 0.8
_CLIP = 0.25
_VALUE_WEIGHT = 1.0
_LARGEST_GRADIENT = 1.0
_FIRST_OUTPUT_SCALE = 0.01
_FIRST_LOGITS = (0.0, -1.0, 1.5, -0.5)  # an untrained station mostly sleeps
_LEAST_SPREAD = 0.1  # of a group's advantages, in mean static powers

TORCH = Operations(
    torch,
    torch.nn.functional.linear,
    torch.relu_,
    lambda matrix, index: matrix.index_select(0, index),
    lambda values, index, rows: values.new_zeros(rows, values.shape[1]).index_add_(
        0, index, values
    ),
)


def new_weights() -> dict[str, Tensor]:
    layers = {name: torch.nn.Linear(i, o) for name, (o, i) in layer_shapes().items()}
    for name in ("logits", "value"):
        layers[name].weight.data *= _FIRST_OUTPUT_SCALE
    layers["logits"].bias.data[:] = torch.tensor(_FIRST_LOGITS)
    return dict(torch.nn.ModuleDict(layers).named_parameters())


def forward(weights: dict[str, Tensor], graph: Any, prices: Any) -> tuple[Tensor, Tensor]:
    tensors = type(graph)(*map(torch.from_numpy, graph))
    return logits_and_values(weights, tensors, torch.from_numpy(prices), TORCH)


class Rollout(NamedTuple):
    """Of one batch. Every field but the last three has a first axis [interval]."""

    graphs: list[Any]
    actions: Tensor  # [station]
    log_chances: Tensor
    advantages: Tensor  # [environment], like the next
    returns: Tensor
    spreads: Tensor  # [environment]
    prices: Any
    members: int


def _centred(values: Tensor, members: int) -> Tensor:
    """Less the mean of their group, along the last axis."""
    grouped = values.unflatten(-1, (-1, members))
    return (grouped - grouped.mean(-1, keepdim=True)).flatten(-2)


def _spreads(advantages: Tensor, envs: GroupedEnvs, by_group: bool) -> Tensor:
    """[environment]: what its advantages are divided by.

    Each group's own spread weighs all scenarios alike, and learns fast. But a dear drop widens the
    spread that it is divided by, so such a policy takes rare drops too lightly. The other choice
    depends only on the price of a drop, and has no such bias.
    """
    squares = advantages.square().mean(0)
    if by_group:
        of_groups = squares.unflatten(0, (-1, envs.members)).mean(1)
        return (of_groups.sqrt() + _LEAST_SPREAD).repeat_interleave(envs.members)
    drop_prices = torch.from_numpy(envs.relative_prices[:, 1]).float()
    return (drop_prices * (squares / drop_prices).mean()).sqrt() + _LEAST_SPREAD


@torch.no_grad()
def play(weights: dict[str, Tensor], envs: GroupedEnvs, scales_by_group: bool) -> Rollout:
    graphs, actions, log_chances, values, rewards = [], [], [], [], []
    for _ in range(ROLLOUT):
        logits, value = forward(weights, envs.graph, envs.price_inputs)
        action = (logits - torch.empty_like(logits).exponential_().log()).argmax(1)
        graphs.append(envs.graph)
        actions.append(action)
        log_chances.append(logits.log_softmax(1).gather(1, action[:, None])[:, 0])
        values.append(value)
        rewards.append(-torch.from_numpy(envs.costs_of(envs.step(action.numpy()))).float())
    values.append(forward(weights, envs.graph, envs.price_inputs)[1])

    value, reward = (_centred(torch.stack(each), envs.members) for each in (values, rewards))
    advantages = reward + _DISCOUNT * value[1:] - value[:-1]
    for interval in reversed(range(ROLLOUT - 1)):
        advantages[interval] += _DISCOUNT * _TRACE_DECAY * advantages[interval + 1]
    spreads = _spreads(advantages, envs, scales_by_group)
    taken = torch.stack(actions), torch.stack(log_chances)
    returns = advantages + value[:-1]
    return Rollout(graphs, *taken, advantages, returns, spreads, envs.price_inputs, envs.members)


def _joined(graphs: Sequence[Any]) -> Any:
    stations = len(graphs[0].stations)
    shifted = [
        graph._replace(link_station=graph.link_station + place * stations)
        for place, graph in enumerate(graphs)
    ]
    return type(graphs[0])(*map(np.concatenate, zip(*shifted, strict=True)))


def _summed_loss(
    weights: dict[str, Tensor], rollout: Rollout, intervals: list[int], entropy_weight: float
) -> Tensor:
    graph = _joined([rollout.graphs[interval] for interval in intervals])
    logits, value = forward(weights, graph, np.tile(rollout.prices, (len(intervals), 1)))
    by_station = len(intervals), len(rollout.spreads), -1
    log_chances = logits.log_softmax(1)
    taken = log_chances.gather(1, rollout.actions[intervals].reshape(-1, 1)).reshape(by_station)
    ratio = (taken - rollout.log_chances[intervals].reshape(by_station)).exp()
    advantage = (rollout.advantages[intervals] / rollout.spreads)[..., None]
    gain = torch.minimum(ratio * advantage, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantage)
    entropy = -(log_chances.exp() * log_chances).sum()
    error = (
        _centred(value.reshape(len(intervals), -1), rollout.members) - rollout.returns[intervals]
    )
    value_loss = (error / rollout.spreads).square().sum()
    return _VALUE_WEIGHT * value_loss - gain.sum() - entropy_weight * entropy


class Learner:
    def __init__(self, weights: dict[str, Tensor]) -> None:
        self.weights = weights
        self.optimiser = Soap(weights.values(), lr=0.0)

    def update(self, rollouts: Sequence[Rollout], rate: float, entropy_weight: float) -> None:
        """One pass over the rollouts. Each minibatch has the same few intervals of them all."""
        self.optimiser.param_groups[0]["lr"] = rate
        samples = _INTERVALS_IN_A_MINIBATCH * sum(len(rollout.spreads) for rollout in rollouts)
        for intervals in _minibatches():
            self.optimiser.zero_grad()
            for rollout in rollouts:
                loss = _summed_loss(self.weights, rollout, intervals, entropy_weight)
                (loss / samples).backward()
            torch.nn.utils.clip_grad_norm_(self.weights.values(), _LARGEST_GRADIENT)
            self.optimiser.step()


def _minibatches() -> Iterator[list[int]]:
    for intervals in torch.randperm(ROLLOUT).split(_INTERVALS_IN_A_MINIBATCH):
        yield intervals.tolist()
