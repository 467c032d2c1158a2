"""`lgsbf_env/Delivery-v0`: one whole decision per delivery interval."""

from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, begin
from lgsbf_env.envs.base import Info, NetworkEnv, Step, power_info
from lgsbf_env.envs.descent import flatten, pad, split
from lgsbf_env.envs.observation import Observation, network_space, observe_network
from lgsbf_env.episode import Episode
from lgsbf_env.network import checks
from lgsbf_env.network.decision import Decision, serving_links, traffic_bps
from lgsbf_env.network.instance import Instance
from lgsbf_env.network.power import Power, outage_power


class DeliveryEnv(NetworkEnv):
    """Choose the active stations and the backhaul assignment; Stage III does the rest.

    Action: `MultiBinary`, a bit per station and then a bit per [station, group], padded to the most
    groups possible. Bits on padding, on sleeping stations and on cached files are ignored.

    Observation: a `Dict` that describes `instance`, the interval to be decided.

    Reward: minus network power over `reward_scale_w`. An outage costs the outage charge times
    1.1 + `outage_severity`, so it is worse than any served decision.

    Episode: `scenario.intervals` intervals, or one if `reset` is given `options={"instance": ...}`.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.observation_space = spaces.Dict(network_space(self.sizes))
        self.action_space = spaces.MultiBinary(self.sizes.bits)
        self.result: Result | None = None  # of the latest step

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        source = self._source(seed, options)
        self._episode = source if isinstance(source, Episode) else None
        self.instance = next(source) if isinstance(source, Episode) else source
        self._decided, self.result, self._running = (
            (self.instance, self.instance.was_active),
            None,
            True,
        )
        info = power_info(Power(0.0, 0.0, 0.0, 0.0), False, self.instance.was_active, self.instance)
        return observe_network(self.instance, self.sizes), info

    def _begin_step(self, action: Any) -> Pending[Step]:
        bits = checks.bits("action", action, "[station + station x group]", (self.sizes.bits,))
        active, backhaul = split(bits, self.sizes.stations)
        decision = Decision(active, backhaul[:, : self.instance.groups])
        job, result = begin(self.instance, decision, self.solver)
        return Pending(job, lambda: self._end_step(decision, result()))

    def _end_step(self, decision: Decision, result: Result) -> Step:
        instance, active = self.instance, decision.active
        self._decided, self.result = (instance, active), result
        power, penalty = self.result.power, 1.0
        if not self.result.served:
            power, penalty = outage_power(instance), 1.1 + outage_severity(instance, decision)
        info = power_info(power, not self.result.served, active, instance)
        following = next(self._episode, None) if self._episode else None
        if following is None:
            self._running = False
        else:
            self.instance = following if active.all() else following.replace(was_active=active)
        reward = -penalty * power.total / self.reward_scale_w
        return observe_network(self.instance, self.sizes), reward, not self._running, False, info

    def action_masks(self) -> Bools:
        """For MaskablePPO: whether each bit may be 0, and may be 1. Idle bits are held at 0."""
        live = flatten(np.ones(self.sizes.stations, bool), ~self.instance.cached)
        may_be_set = pad(live, self.sizes.stations, self.sizes.groups)
        return np.column_stack([np.ones_like(may_be_set), may_be_set]).ravel()

    def action_for(self, decision: Decision) -> Bools:
        """The action that makes this decision."""
        bits = flatten(decision.active, decision.backhaul)
        return pad(bits, self.sizes.stations, self.sizes.groups).astype(np.int8)

    def _drawn(self) -> tuple[Instance, Bools, Result | None]:
        return *self._decided, self.result


def outage_severity(instance: Instance, decision: Decision) -> float:
    """From 0 to 1. It falls with each useful link added, and with each overload relieved.

    Half is the share of their channel amplitude that users cannot use. Half is the share of the
    backhaul traffic that is over capacity.
    """
    links = serving_links(instance, decision.active, decision.backhaul)
    amplitude = np.sqrt(instance.gain * instance.max_power_w)
    usable = (amplitude * links.T[instance.group]).sum(1) / (amplitude.sum(1) + 1e-300)
    traffic = traffic_bps(instance, links)
    excess = np.maximum(traffic - instance.backhaul_capacity_bps, 0).sum() / (
        traffic.sum() + 1e-300
    )
    return float(1 - usable.mean() + excess) / 2
