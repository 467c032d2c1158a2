"""`lgsbf_env/Delivery-v0`: one whole decision per delivery interval."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, Policy, Source, Step, power_info
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.instance import Instance
from lgsbf_env.network.bits import flatten, pad, split
from lgsbf_env.network.decision import Decision, serving_links, traffic_bps, unchecked_decision
from lgsbf_env.network.power import Power
from lgsbf_env.observation import Observation, Sizes, network_space
from lgsbf_env.simulator import Simulator

_LEAST_OUTAGE_PENALTY = 1.1


class DeliveryEnv(SimulatedEnv):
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

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Dict(network_space(sizes)), spaces.MultiBinary(sizes.bits)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        self._begin_episode(self._source(seed, options))
        info = power_info(Power(0.0, 0.0, 0.0, 0.0), False, self.instance.was_active, self.instance)
        return self.simulator.observe(self.sizes), info

    def _begin_episode(self, source: Source) -> None:
        self.simulator = self._simulator_for(source)
        self.outcome = None
        self._running = self._started = True

    def _simulator_for(self, source: Source) -> Simulator:
        networks = [source] if isinstance(source, Instance) else source
        return Simulator(networks, self.settlement, self.solver)

    def _begin_step(self, action: Any) -> Pending[Step]:
        job, settled = self.simulator.begin_step(self._decision_of(action))
        return Pending(job, lambda: self._end_step(settled()))

    def _end_step(self, outcome: Outcome) -> Step:
        self.outcome = outcome
        self._running = self.simulator.running
        penalty = 1.0
        if not outcome.served:
            penalty = _LEAST_OUTAGE_PENALTY + outage_severity(outcome.instance, outcome.decision)
        reward = -penalty * outcome.cost_w / self.reward_scale_w
        info = power_info(
            outcome.power, not outcome.served, outcome.decision.active, outcome.instance
        )
        return self.simulator.observe(self.sizes), reward, not self._running, False, info

    def _masks(self) -> Bools:
        """Whether each bit may be 0, and may be 1. Idle bits are held at 0."""
        live = flatten(np.ones(self.sizes.stations, bool), ~self.simulator.cached)
        may_be_set = pad(live, self.sizes.stations, self.sizes.groups)
        return np.column_stack([np.ones_like(may_be_set), may_be_set]).ravel()

    def action_for(self, decision: Decision) -> Bools:
        """The action that makes this decision."""
        bits = flatten(decision.active, decision.backhaul)
        return pad(bits, self.sizes.stations, self.sizes.groups).astype(np.int8)

    def _decision_of(self, action: Any) -> Decision:
        bits = checks.bits("action", action, "[station + station x group]", (self.sizes.bits,))
        active, backhaul = split(bits, self.sizes.stations)
        return unchecked_decision(active, backhaul[:, : self.simulator.groups])

    def decision_by(self, act: Policy, instance: Instance) -> Decision:
        observation, _ = self.reset(options={"instance": instance})
        return self._decision_of(act(observation))

    def actions_towards(self, goal: Decision) -> Iterator[Bools]:
        yield self.action_for(goal)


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


TASK = Task("Delivery", DeliveryEnv, "lgsbf_env.envs.vector:delivery_batch", format_version=1)
