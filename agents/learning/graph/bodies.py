"""Two bodies. Each gives a logit for each bit of a decision, one for stopping, and a value."""

from typing import Any

import torch
from gymnasium.spaces import flatdim
from torch import Tensor, nn

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch
from agents.learning.graph.features import Features, definitions, extract
from agents.learning.network import stack_of


def body_of(architecture: Architecture) -> nn.Module:
    return _Graph(architecture) if architecture.kind == "graph" else _Plain(architecture)


class _Plain(nn.Module):
    """The baseline: a plain MLP on the flattened observation."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        observed: Any = architecture.spaces[0]
        self.keys = sorted(observed.spaces)
        outputs = architecture.sizes.bits + 2
        self.stack = stack_of(flatdim(observed), architecture.width, architecture.layers, outputs)

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        outputs = self.stack(torch.cat([batch[key].flatten(1) for key in self.keys], 1))
        return outputs[:, :-2], outputs[:, -2], outputs[:, -1]


def _over_stations(values: Tensor, weights: Tensor) -> Tensor:
    """[batch, row, station, feature] to [batch, row, 2 x feature]."""
    return (weights.transpose(2, 3) @ values).flatten(2)


def _over_rows(values: Tensor, weights: Tensor) -> Tensor:
    """[batch, row, station, feature] to [batch, station, 2 x feature]."""
    return _over_stations(values.transpose(1, 2), weights.transpose(1, 2)) / 2


class _Layer(nn.Module):
    """One round of messages. Sums are weighted by channel strength, so far nodes fade out."""

    def __init__(self, width: int) -> None:
        super().__init__()
        half = width // 2
        self.norms = nn.ModuleList(nn.LayerNorm(size) for size in (half, width, width))
        self.station_in = nn.Linear(4 * width + 2 * half, width)
        self.station_out = nn.Linear(width, width + width + half)
        self.edge_self = nn.Linear(half, half)
        self.user_to_edge = nn.Linear(2 * half, half)
        self.link_to_edge = nn.Linear(width, half)
        self.edge_out = nn.Linear(half, half)
        self.link_self = nn.Linear(width, width)
        self.group_to_link = nn.Linear(2 * width, width)
        self.edge_to_link = nn.Linear(half, width)
        self.link_out = nn.Linear(width, width)

    def forward(
        self, edges: Tensor, links: Tensor, stations: Tensor, given: Features
    ) -> tuple[Tensor, Tensor, Tensor]:
        edge, link, station = (
            n(x) for n, x in zip(self.norms, (edges, links, stations), strict=True)
        )
        width = link.shape[-1]
        member = given.member
        heard = [_over_rows(edge, given.edge_weights), _over_rows(link, given.link_weights)]
        everywhere = station.mean(1, keepdim=True).expand_as(station)
        sent = self.station_out(
            self.station_in(torch.cat([station, everywhere, *heard], -1)).relu()
        )
        to_self, to_link, to_edge = sent.split([width, width, edge.shape[-1]], -1)

        from_link = (member @ self.link_to_edge(link).flatten(2)).view_as(edge)
        from_user = self.user_to_edge(_over_stations(edge, given.edge_weights))
        message = (
            self.edge_self(edge) + from_link + from_user[:, :, None] + to_edge[:, None]
        ).relu()

        gather = member.transpose(1, 2) / member.sum(1)[..., None].clamp(min=1).sqrt()
        from_edges = self.edge_to_link((gather @ message.flatten(2)).unflatten(2, edge.shape[2:]))
        from_group = self.group_to_link(_over_stations(link, given.link_weights))
        update = self.link_self(link) + from_edges + from_group[:, :, None] + to_link[:, None]
        return (
            edges + self.edge_out(message),
            links + self.link_out(update.relu()),
            stations + to_self,
        )


class _Graph(nn.Module):
    """Message passing over users, groups and stations, indifferent to their order and number."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.width
        observed: Any = architecture.spaces[0]
        counts = map(len, definitions(observed.spaces))
        sizes = zip(counts, (width // 2, width, width), strict=True)
        self.embed = nn.ModuleList(nn.Linear(count, size) for count, size in sizes)
        # A feature that never varies in training keeps its first weights. Small ones do little
        # harm when it does vary, in another scenario.
        for weights in self.embed.parameters():
            weights.data *= 0.1
        self.layers = nn.ModuleList(_Layer(width) for _ in range(architecture.layers))
        self.link_head = _head(width, width, 1)
        self.station_head = _head(3 * width, width, 3)

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        given = extract(batch)
        edges, links, stations = (embed(x) for embed, x in zip(self.embed, given, strict=False))
        for layer in self.layers:
            edges, links, stations = layer(edges, links, stations, given)
        by_station = self.station_head(
            torch.cat([stations, _over_rows(links, given.link_weights)], -1)
        )
        by_link = self.link_head(links)[..., 0].transpose(1, 2)
        by_link = nn.functional.pad(by_link, (0, batch["group_mask"].shape[1] - by_link.shape[2]))
        bits = torch.cat([by_station[..., 0], by_link.flatten(1)], 1)
        return bits, by_station[..., 1].mean(1), by_station[..., 2].mean(1)


def _head(inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.LayerNorm(inputs), nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs)
    )
