"""The networks. Each maps a batch of observations to action logits and a value.

In `SwitchOff` a move's logit is the log-odds that its station or fetch should go, and the last
logit is stop's. In `Delivery` a bit's logit is the log-odds that it should be set.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from agents.learning.features import Features, definitions, extract
from agents.learning.planner import Planner
from agents.learning.quantities import Batch
from lgsbf_env import checks
from lgsbf_env.environments import ENVIRONMENTS, PARTIAL_DELIVERY
from lgsbf_env.errors import unknown_name
from lgsbf_env.observation import Sizes, network_space, outlook_space, solution_space

KINDS = ("graph", "mlp")
_IDLE_LOGIT = -30.0
_STARTS_ON_LOGIT = 3.0  # an untrained Delivery agent keeps nearly everything on, and so is served


@dataclass(frozen=True)
class Architecture:
    env: str
    kind: str
    width: int
    layers: int
    sizes: Sizes  # of the training environment; only the MLP is bound to them

    def __post_init__(self) -> None:
        if self.env not in ENVIRONMENTS:
            raise unknown_name("env", self.env, ENVIRONMENTS)
        if self.kind not in KINDS:
            raise unknown_name("policy", self.kind, KINDS)
        checks.integer("width", self.width, 2, 2048)
        checks.integer("layers", self.layers, 1, 32)
        vars(self)["sizes"] = Sizes(*checks.integers("sizes", self.sizes, 1, 512).tolist())

    @property
    def stepwise(self) -> bool:
        return self.env == "SwitchOff"

    @property
    def partial(self) -> bool:
        return self.env == PARTIAL_DELIVERY

    @property
    def plans(self) -> bool:
        """Whether the body is a `Planner`, which is asked through `Network.planner`."""
        return self.partial and self.kind == "graph"


class Network(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.body: nn.Module
        if architecture.plans:
            self.body = Planner(architecture.width, architecture.layers)
        else:
            self.body = (_Graph if architecture.kind == "graph" else _Flat)(architecture)

    @property
    def planner(self) -> Planner:
        if not isinstance(self.body, Planner):
            raise AttributeError("only the graph network for Delivery-v1 has a planner")
        return self.body

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Logits [batch, action] and values [batch]."""
        if self.architecture.plans:  # the fetches as they would be with every station awake
            awake, fetch, value = self.planner.advise(batch)
            bits = torch.cat([awake, fetch.flatten(1)], 1)
            return torch.where(live_bits(batch), bits, _IDLE_LOGIT), value
        bits, stop, value = self.body(batch)
        if self.architecture.stepwise:
            return torch.cat([bits, stop[:, None]], 1), value
        return torch.where(live_bits(batch), bits + _STARTS_ON_LOGIT, _IDLE_LOGIT), value


def live_bits(batch: Batch, active: Tensor | None = None) -> Tensor:
    """[batch, bit]: the bits of a `Delivery` action that are neither padding nor cached.

    With `active` [batch, station], nor at a sleeping station.
    """
    fetchable = batch["group_mask"][:, None] > batch["cached"]
    if active is not None:
        fetchable = fetchable & (active[..., None] > 0)
    return torch.cat(
        [torch.ones_like(batch["cached"][..., 0], dtype=torch.bool), fetchable.flatten(1)], 1
    )


class _Flat(nn.Module):
    """The baseline: a plain MLP on the flattened observation."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        sizes, width = architecture.sizes, architecture.width
        spaces = outlook_space(sizes) if architecture.partial else network_space(sizes)
        if architecture.stepwise:
            spaces |= solution_space(sizes)
        self.keys = sorted(spaces)
        inputs = sum(math.prod(space.shape or ()) for space in spaces.values())
        stack: list[nn.Module] = []
        for layer in range(architecture.layers):
            stack += [nn.Linear(width if layer else inputs, width), nn.ReLU()]
        self.stack = nn.Sequential(*stack, nn.Linear(width, sizes.bits + 2))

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
        counts = map(len, definitions(solved=architecture.stepwise))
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
