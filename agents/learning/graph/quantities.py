"""A batch of observations as physical quantities.

Axes after the batch are [user, station] for an edge, and [group, station] for a link.
"""

from functools import cached_property

import torch
from torch import Tensor

from agents.learning.examples import Batch
from lgsbf_env._internal import COUNT, reach
from lgsbf_env.observation import COST_W, POWER_SHARE, PRICE_W, SNR

_CHEAPEST_ANTENNA_W = 1e-6


class NetworkQuantities:
    """Padding groups that the whole batch lacks are cut off."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        mask = batch["group_mask"]
        # Reading a count back from another device would stall it for longer than padding costs.
        self.groups = max(1, int(mask.sum(1).max())) if mask.is_cpu else mask.shape[1]
        self.member = batch["member"][..., : self.groups]  # [user, group]
        self.group_size = self.member.sum(1)[..., None].clamp(min=1)
        self.shown_target = batch["sinr"][:, : self.groups, None]
        self.cached = self.by_link("cached")
        self.fetch_load = self.by_link("fetch_load")

        static, self.shown_wake, self.shown_full_power, _, self.was_active = batch[
            "station"
        ].unbind(-1)
        waking_w = COST_W.read(self.shown_wake, torch) * (1 - self.was_active)
        self.station_cost_w = COST_W.read(static, torch) + waking_w

        self.snr = SNR.read(batch["gain"], torch)  # by edge, at full power
        self.relative_snr = self.snr / (self.snr.amax(-1, keepdim=True) + reach.TINY)
        self.nearness = reach.nearness(self.snr)
        self.link_nearness = self.by_group(self.nearness) / self.group_size
        self.best_heard = self.by_group(self.relative_snr.square())  # users for whom it is, softly

    @cached_property
    def urgency(self) -> Tensor:
        """[user, 1]: in a queue, 1 / (1 + the intervals that it can wait); 0 for padding."""
        return (self.batch["user_mask"] / (1 + COUNT.read(self.batch["patience"], torch)))[
            ..., None
        ]

    def by_link(self, key: str) -> Tensor:
        return self.batch[key][..., : self.groups].transpose(1, 2)

    def by_group(self, per_user: Tensor) -> Tensor:
        return self.member.transpose(1, 2) @ per_user

    def crowding(self, strength: Tensor) -> Tensor:
        """By edge: the summed `strength` of interferers, weighted by the overlap of directions."""
        summed = self._interferer_overlap @ strength.transpose(1, 2)[..., None]
        return summed[..., 0].transpose(1, 2)

    @cached_property
    def _interferer_overlap(self) -> Tensor:
        """[station, user, user]: the squared overlap of directions, between different groups."""
        direction = torch.view_as_complex(self.batch["direction"].contiguous()).transpose(1, 2)
        overlap = torch.view_as_real(direction.conj() @ direction.transpose(2, 3)).square().sum(-1)
        interferers = 1 - self.member @ self.member.transpose(1, 2)
        return overlap * interferers[:, None]


class SolutionQuantities(NetworkQuantities):
    """For `SwitchOff`, which also shows the current beams and multipliers."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.active = batch["active"]
        self.fetched = self.by_link("backhaul")
        self.serving = (self.cached + self.fetched) * self.active[:, None]
        self.edge_serving = self.member @ self.serving

        stations = self.active.shape[1]
        self.may_sleep = batch["action_mask"][:, :stations]
        may_drop = batch["action_mask"][:, stations:-1].unflatten(1, (stations, -1))
        self.may_drop = may_drop[..., : self.groups].transpose(1, 2)

        self.power = POWER_SHARE.read(self.by_link("link_power"), torch)  # by link
        self.power_share = reach.share(self.power)
        self.radiated = self.power.sum(1)  # by station
        self.own_power = self.member @ self.power  # by edge
        self.heard = reach.nearness(self.snr * self.own_power)

        self.user_price_w = PRICE_W.read(batch["user_price"], torch)[..., None]
        self.station_price_w = PRICE_W.read(batch["station_price"], torch)
        # What the user weighs at each station in the dual uplink, against that station's noise.
        antenna_w = COST_W.read(self.shown_full_power, torch) + self.station_price_w
        self.uplink_snr = (
            self.user_price_w * self.snr / antenna_w[:, None].clamp(min=_CHEAPEST_ANTENNA_W)
        )
        self.uplink_sinr = self.uplink_snr / (1 + self.crowding(self.uplink_snr))
