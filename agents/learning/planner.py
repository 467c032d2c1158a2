"""The network for `Delivery-v1`. Given the awake stations, it judges each fetch and each sleep.

Sleeping pays only once the fetches have moved. So stations are chosen first, and the network is
asked again about those that are left.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.learning.outlook import Observations
from agents.learning.planner_features import FEATURES, Edges, edges_of, shapes_of_edges
from lgsbf_env.arrays import Bools

# An untrained planner fetches a file where its users are heard best, and mostly stays awake.
_GUIDE = list(FEATURES).index("relative_alone")
_GUIDE_SLOPE = 5.0
_FETCH_GAIN = 3.0  # so that the head can soon outweigh the guide
_AWAKE_LOGIT = 1.0


class Advice(NamedTuple):
    awake: Tensor  # [batch, station]: the log-odds that it should stay on
    fetch: Tensor  # [batch, station, group]: that it should fetch the file, if it is on
    value: Tensor  # [batch]


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


def _by_user(edges: Tensor, weights: Tensor) -> Tensor:
    """[batch, user, 2 x width]."""
    return (weights.transpose(2, 3) @ edges).flatten(2)


def _by_station(edges: Tensor, weights: Tensor) -> Tensor:
    """[batch, station, 2 x width]. A station has about two users' worth of weight."""
    return (weights.permute(0, 2, 3, 1) @ edges.transpose(1, 2)).flatten(2) / 2


class _Layer(nn.Module):
    """Each edge hears from its user, its station, and its group's other edges at that station."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.own = nn.Linear(width, width)
        self.peers = nn.Linear(width, width)
        self.user = _mlp(2 * width, width, width)
        self.station = _mlp(2 * width, width, width)
        self.out = nn.Linear(width, width)

    def forward(self, edges: Tensor, weights: Tensor, peers: Tensor) -> Tensor:
        normed = self.norm(edges)
        message = self.own(normed) + self.peers((peers @ normed.flatten(2)).view_as(normed))
        message = message + self.user(_by_user(normed, weights))[:, :, None]
        message = message + self.station(_by_station(normed, weights))[:, None]
        return edges + self.out(message.relu())


class Planner(nn.Module):
    """Sums are weighted by channel strength, so far nodes fade out and any size will do."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.embed = _mlp(len(FEATURES), width, width)
        self.layers = nn.ModuleList(_Layer(width) for _ in range(layers))
        self.fetch_head = nn.Sequential(nn.LayerNorm(width), _mlp(width, width, 1))
        self.station_head = nn.Sequential(nn.LayerNorm(2 * width), _mlp(2 * width, width, 2))

    def forward(self, given: Edges) -> Advice:
        features, weights, member = given
        group_mean = member.transpose(1, 2) / member.sum(1)[..., None].clamp(min=1)
        peers = member @ group_mean
        edges = self.embed(features)
        for layer in self.layers:
            edges = layer(edges, weights, peers)
        links = (group_mean @ edges.flatten(2)).unflatten(2, edges.shape[2:])
        guide = _GUIDE_SLOPE * (group_mean @ features[..., _GUIDE] - 0.5)
        fetch = guide + _FETCH_GAIN * self.fetch_head(links)[..., 0]
        awake, value = self.station_head(_by_station(edges, weights)).unbind(-1)
        return Advice(_AWAKE_LOGIT + awake, fetch.transpose(1, 2), value.mean(1))

    def advise(
        self, seen: Observations | dict[str, Tensor], active: Bools | Tensor | None = None
    ) -> Advice:
        """On a batch of observations. By default every station is awake.

        The features are computed by numpy, whatever the device.
        """
        device = next(self.parameters()).device
        if device.type == "meta":
            return self(shapes_of_edges(seen))
        arrays = {key: _as_array(value) for key, value in seen.items()}
        awake = np.ones(arrays["cached"].shape[:2]) if active is None else _as_array(active)
        return self(Edges(*(part.to(device) for part in edges_of(arrays, awake > 0))))


def _as_array(value: np.ndarray | Tensor) -> np.ndarray:
    return value.detach().cpu().numpy() if torch.is_tensor(value) else value
