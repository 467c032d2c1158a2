"""The graph network's features of edges (user, station), links (group, station) and stations.

They are mostly ratios, so that they mean the same in a network of any size and any scale of gains.
The factors only bring each to order 1. Checkpoints rest on each definition, and on their order.
"""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import torch
from torch import Tensor

from agents.learning.examples import Batch
from agents.learning.graph.quantities import NetworkQuantities, SolutionQuantities
from lgsbf_env._internal import reach
from lgsbf_env.observation import COST_W, SNR

_NEGLIGIBLE_LOAD = 0.1  # of a backhaul link's capacity


def _log(value: Tensor, least: float = 1e-4, most: float = 1e4) -> Tensor:
    return torch.log10(value.clamp(least, most)) / 2


_OfNetwork = dict[str, Callable[[NetworkQuantities], Tensor]]
_OfSolution = dict[str, Callable[[SolutionQuantities], Tensor]]

EDGE: _OfNetwork = {
    "log_snr": lambda q: _log(q.snr / 100),
    "log_relative_snr": lambda q: _log(q.relative_snr),
    "nearness": lambda q: q.nearness,
    "log_crowding": lambda q: _log(q.crowding(q.relative_snr), 1e-2),
    "cached": lambda q: q.member @ q.cached,
    "target": lambda q: q.member @ q.shown_target,
}
LINK: _OfNetwork = {
    "cached": lambda q: q.cached,
    "fetch_cost": lambda q: q.by_link("fetch_cost") * 4,
    "fetch_load": lambda q: (
        (q.fetch_load * (1 - q.cached) * 2).clamp(max=2) * (q.fetch_load > _NEGLIGIBLE_LOAD)
    ),
    "nearness": lambda q: q.link_nearness,
    "log_nearness": lambda q: _log(q.link_nearness),
    "best_heard": lambda q: q.best_heard.clamp(max=3),
    "log_group_size": lambda q: q.group_size.log(),
    "target": lambda q: q.shown_target,
}
STATION: _OfNetwork = {
    "cost": lambda q: (q.station_cost_w / COST_W.unit).asinh() * 2 - 1.5,
    "cost_of_waking_again": lambda q: q.shown_wake * q.was_active,
    "full_power": lambda q: q.shown_full_power,
    "near_users": lambda q: q.nearness.sum(1) / 2,
    "loud_users": lambda q: q.relative_snr.sum(1) / 2,
    "time_sine": lambda q: q.batch["network"][:, 0:1],
    "time_cosine": lambda q: q.batch["network"][:, 1:2] - 1,
    "cluster_limit": lambda q: q.batch["network"][:, 2:3] - 1,
}
QUEUED_EDGE: _OfNetwork = {
    "due": lambda q: (q.urgency == 1).float(),
    "urgency": lambda q: q.urgency,
    "log_mean_snr": lambda q: _log(SNR.read(q.batch["path_gain"], torch) / 100),
}
QUEUED_LINK: _OfNetwork = {"urgent_users": lambda q: q.by_group(q.urgency * q.nearness)}
QUEUED_STATION: _OfNetwork = {
    "urgent_users": lambda q: (q.urgency * q.nearness).sum(1),
    "arrivals": lambda q: q.batch["arrivals"],
    "wait_cost": lambda q: q.batch["wait_cost"],
}
SOLVED_EDGE: _OfSolution = {
    "serving": lambda q: q.edge_serving,
    "heard": lambda q: q.heard,
    "log_heard": lambda q: _log(q.heard),
    "log_uplink_snr": lambda q: _log(q.uplink_snr),
    "log_uplink_sinr": lambda q: _log(q.uplink_sinr),
    "uplink_share": lambda q: reach.share(q.uplink_sinr * q.edge_serving),
    "log_interference": lambda q: _log(q.snr * (q.radiated[:, None] - q.own_power), 1e-2),
    "log_user_price": lambda q: _log(q.user_price_w, most=100),
}
SOLVED_LINK: _OfSolution = {
    "serving": lambda q: q.serving,
    "pinned": lambda q: q.fetched - q.may_drop,
    "power_share": lambda q: q.power_share,
    "log_power_share": lambda q: _log(q.power_share),
    "amplitude": lambda q: q.power.sqrt() * 2,
    "log_cost_of_losing": lambda q: _log(
        q.by_group(q.user_price_w) * q.power_share / (1.001 - q.power_share), 1e-3, 100
    ),
    "sole_holder": lambda q: 1 / q.serving.sum(-1, keepdim=True).clamp(min=1),
    "users_relying": lambda q: q.by_group(q.heard.square()).clamp(max=2),
}
SOLVED_STATION: _OfSolution = {
    "active": lambda q: q.active,
    "pinned": lambda q: q.active - q.may_sleep,
    "amplitude": lambda q: q.radiated.sqrt(),
    "log_price": lambda q: _log(q.station_price_w, 1e-2, 100),
    "users_relying": lambda q: q.heard.sum(1) / 2,
    "over_capacity": lambda q: ((q.fetch_load * q.fetched).sum(1) > 1).float(),
}


class Features(NamedTuple):
    edges: Tensor  # [batch, user, station, feature]
    links: Tensor  # [batch, group, station, feature]
    stations: Tensor  # [batch, station, feature]
    edge_weights: Tensor  # [batch, user, station, 2]: how much each edge matters, two ways
    link_weights: Tensor  # [batch, group, station, 2]
    member: Tensor  # [batch, user, group]


def definitions(observed: Container[str]) -> list[list[Callable[[Any], Tensor]]]:
    """Of edges, links and stations, by the keys that are observed."""
    tables: list[Any] = [(EDGE, LINK, STATION)]
    if "link_power" in observed:
        tables.append((SOLVED_EDGE, SOLVED_LINK, SOLVED_STATION))
    if "patience" in observed:
        tables.append((QUEUED_EDGE, QUEUED_LINK, QUEUED_STATION))
    return [
        [define for table in part for define in table.values()]
        for part in zip(*tables, strict=True)
    ]


@torch.no_grad()
def extract(batch: Batch) -> Features:
    solved = "link_power" in batch
    q = SolutionQuantities(batch) if solved else NetworkQuantities(batch)
    edges, links, stations = (
        _stack(*(define(q) for define in part)) for part in definitions(batch)
    )
    if isinstance(q, SolutionQuantities):
        edge_weights = _stack(q.nearness, q.heard)
        link_weights = _stack(q.link_nearness, q.power_share.sqrt())
    else:
        edge_weights = _stack(q.nearness, q.relative_snr)
        link_weights = _stack(q.link_nearness, q.best_heard / q.group_size)
    return Features(edges, links, stations, edge_weights, link_weights, q.member)


def _stack(*features: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*features), -1)
