"""Turn an observation into features of edges (user, station), links (group, station) and stations.

They are mostly ratios, so that they mean the same in a network of any size and any scale of gains.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from lgsbf_env.envs import observation as units

Batch = dict[str, Tensor]
_TINY = 1e-20
# How many features of edges, links and stations there are, by whether a solution is observed.
COUNTS = {False: (6, 8, 8), True: (14, 16, 14)}


class Features(NamedTuple):
    edges: Tensor  # [batch, user, station, feature]
    links: Tensor  # [batch, group, station, feature]
    stations: Tensor  # [batch, station, feature]
    edge_weights: Tensor  # [batch, user, station, 2]: how much each edge matters, two ways
    link_weights: Tensor  # [batch, group, station, 2]
    member: Tensor  # [batch, user, group]


def _linear(shown: Tensor, decades: int) -> Tensor:
    return torch.expm1(shown * (decades * math.log(10)))


def _log(value: Tensor, least: float = 1e-4, most: float = 1e4) -> Tensor:
    return torch.log10(value.clamp(least, most)) / 2


def _share(value: Tensor) -> Tensor:
    """Of the sum over stations."""
    return value / (value.sum(-1, keepdim=True) + _TINY)


def _stack(*features: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*features), -1)


def _crowding(batch: Batch, member: Tensor, loudness: Tensor) -> Tensor:
    """[batch, user, station]: other groups' users, as far as they lie in this user's direction."""
    direction = torch.view_as_complex(batch["direction"].contiguous()).transpose(1, 2)
    overlap = torch.view_as_real(direction.conj() @ direction.transpose(2, 3)).square().sum(-1)
    rivals = 1 - member @ member.transpose(1, 2)
    return ((overlap * rivals[:, None]) @ loudness.transpose(1, 2)[..., None])[..., 0].transpose(
        1, 2
    )


@torch.no_grad()
def extract(batch: Batch) -> Features:
    """Padding groups that the whole batch lacks are cut off."""
    groups = max(1, int(batch["group_mask"].sum(1).max()))
    member = batch["member"][..., :groups]

    def by_link(key: str) -> Tensor:
        return batch[key][..., :groups].transpose(1, 2)

    def by_group(per_user: Tensor) -> Tensor:
        return member.transpose(1, 2) @ per_user

    snr, cached = _linear(batch["gain"], units.GAIN_DECADES), by_link("cached")
    near, size = _share(snr.sqrt()), member.sum(1)[..., None]
    relative = snr / (snr.amax(-1, keepdim=True) + _TINY)
    sinr = batch["sinr"][:, :groups, None]
    edges = [
        _log(snr / 100),
        _log(relative),
        near,
        _log(_crowding(batch, member, relative), 1e-2),
        member @ cached,
        member @ sinr,
    ]
    link_near = by_group(near) / size.clamp(min=1)
    load, strongest = by_link("fetch_load"), by_group(relative.square())
    links = [
        cached,
        by_link("fetch_cost") * 4,
        (load * (1 - cached) * 2).clamp(max=2) * (load > 0.1),
        link_near,
        _log(link_near),
        strongest.clamp(max=3),
        size.clamp(min=1).log(),
        sinr,
    ]
    static, wake, full, _, was_active = batch["station"].unbind(-1)
    cost = static.sinh() + wake.sinh() * (1 - was_active)
    stations = [
        cost.asinh() * 2 - 1.5,
        wake * was_active,
        full,
        near.sum(1) / 2,
        relative.sum(1) / 2,
    ]
    stations += [part[:, None] for part in (batch["network"] - torch.tensor([0, 1, 1])).unbind(-1)]
    edge_other, link_other = relative, strongest / size.clamp(min=1)

    if "link_power" in batch:
        active, fetched = batch["active"], by_link("backhaul")
        serving = (cached + fetched) * active[:, None]
        power = _linear(by_link("link_power"), units.POWER_DECADES) * units.POWER_UNIT
        user_price, station_price = (
            _linear(batch[key], units.PRICE_DECADES) * units.PRICE_UNIT_W
            for key in ("user_price", "station_price")
        )
        count = active.shape[1]
        may_drop = batch["action_mask"][:, count:-1].unflatten(1, (count, -1))
        may_drop, may_sleep = (
            may_drop[..., :groups].transpose(1, 2),
            batch["action_mask"][:, :count],
        )
        radiated, own_power, served = power.sum(1), member @ power, member @ serving
        heard, share = _share((snr * own_power).sqrt()), _share(power)
        # What the user weighs at each station in the dual uplink, against that station's noise.
        antenna_price = full.sinh() * units.COST_UNIT_W + station_price
        uplink = user_price[..., None] * snr / antenna_price[:, None].clamp(min=1e-6)
        clear = uplink / (1 + _crowding(batch, member, uplink))
        edges += [
            served,
            heard,
            _log(heard),
            _log(uplink),
            _log(clear),
            _share(clear * served),
            _log(snr * (radiated[:, None] - own_power), 1e-2),
            _log(user_price, most=100)[..., None],
        ]
        group_price = by_group(user_price[..., None])
        links += [
            serving,
            fetched - may_drop,
            share,
            _log(share),
            power.sqrt() * 2,
            _log(group_price * share / (1.001 - share), 1e-3, 100),
            1 / serving.sum(-1, keepdim=True).clamp(min=1),
            by_group(heard.square()).clamp(max=2),
        ]
        traffic = (load * fetched).sum(1)
        stations += [
            active,
            active - may_sleep,
            radiated.sqrt(),
            _log(station_price, 1e-2, 100),
            heard.sum(1) / 2,
            (traffic > 1).float(),
        ]
        edge_other, link_other = heard, share.sqrt()

    return Features(
        _stack(*edges),
        _stack(*links),
        _stack(*stations),
        _stack(near, edge_other),
        _stack(link_near, link_other),
        member,
    )
