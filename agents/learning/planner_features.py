"""The planner's features, all by edge (user, station).

The factors only bring each to order 1. Checkpoints rest on each definition, and on their order.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.outlook import TINY, Observations, Outlook, share
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.observation import COST_W


def _log(value: Reals) -> Reals:
    return np.log10(np.minimum(np.maximum(value, 1e-4), 1e4)) / 2


def _relative(value: Reals) -> Reals:
    """To the user's best station."""
    return value / (value.max(-1, keepdims=True) + TINY)


FEATURES: dict[str, Callable[[Outlook], Reals]] = {
    # The edge on its own.
    "log_snr_margin": lambda o: _log(o.gain * o.full_power_w / o.target / 10),
    "relative_gain": lambda o: _relative(o.gain),
    "log_relative_gain": lambda o: _log(_relative(o.gain)),
    "nearness": lambda o: o.nearness,
    "known_share": lambda o: o.known_gain / (o.gain + TINY),
    "cached": lambda o: o.cached,
    "fetch_cost": lambda o: np.arcsinh(COST_W.read(o.by_edge("fetch_cost")) / 2),
    "fetch_load": lambda o: o.by_edge("fetch_load") * (1 - o.cached) * 2,
    # If this station alone served the user.
    "log_margin_alone": lambda o: 2 * _log(o.alone_gain / o.target),
    "relative_alone": lambda o: _relative(o.alone_gain),
    "log_relative_alone": lambda o: _log(_relative(o.alone_gain)),
    "is_best_alone": lambda o: (o.alone_gain >= o.best_gain).astype(float),
    # If all the others did.
    "log_margin_without": lambda o: _log(o.gain_without / o.target),
    "loss_without": lambda o: 1 - o.gain_without / (o.joint_gain + TINY),
    "log_kept_without": lambda o: 2 * _log(o.gain_without / (o.joint_gain + TINY)),
    "beam_share": lambda o: o.beam_share,
    "log_beam_share": lambda o: _log(o.beam_share),
    # The user.
    "log_target": lambda o: 2 * _log(o.target) - 0.5,
    "log_group_size": lambda o: np.log(o.group_size),
    "log_price": lambda o: _log(o.price_w) + 0.5,
    "log_joint_margin": lambda o: 2 * _log(o.joint_gain / o.target),
    "log_lean_margin": lambda o: 2 * _log(o.lean_gain / o.target),
    "log_second_margin": lambda o: 2 * _log(o.second_gain / o.target),
    # The station.
    "station_cost": lambda o: 3 * COST_W.show(o.station_cost_w) - 2.3,
    "cost_of_waking_again": lambda o: COST_W.show(o.wake_w) * o.was_active / 4,
    "log_local_quiet": lambda o: 2 * _log(o.local_quiet / o.antennas),
    "log_joint_quiet": lambda o: 2 * _log(o.joint_quiet / o.antennas),
    "log_load": lambda o: _log((o.price_w * o.beam_share).sum(1, keepdims=True) / o.full_power_w),
    "near_users": lambda o: o.nearness.sum(1, keepdims=True) / 2 - 1,
    # The whole network.
    "known": lambda o: o.correlation**2,
    "log_drop_cost": lambda o: o.seen["drop_cost"][:, None] - 2.3,
    "log_antennas": lambda o: np.log(o.antennas / 2),
}


class Edges(NamedTuple):
    features: Tensor  # [batch, user, station, feature]
    weights: Tensor  # [batch, user, station, 2]: how much each edge matters, two ways
    member: Tensor  # [batch, user, group]


def edges_of(seen: Observations, active: Bools) -> Edges:
    """For a batch of `Delivery-v1` observations, with the stations `active` [batch, station]."""
    outlook = Outlook(seen, active)
    features = np.empty((len(FEATURES), *outlook.gain.shape), np.float32)
    for column, define in zip(features, FEATURES.values(), strict=True):
        column[...] = define(outlook)
    weights = np.stack([outlook.nearness, share(outlook.alone_gain)], -1)
    arrays = (np.moveaxis(features, 0, -1), weights, outlook.member)
    return Edges(*(torch.from_numpy(np.ascontiguousarray(a, np.float32)) for a in arrays))


def shapes_of_edges(seen: Mapping[str, Any]) -> Edges:
    """For torch's `meta` device, whose tensors have no values."""
    edge = seen["gain"].shape
    shapes = (*edge, len(FEATURES)), (*edge, 2), seen["member"].shape
    return Edges(*(torch.empty(shape, device="meta") for shape in shapes))
