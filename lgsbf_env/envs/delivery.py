"""`lgsbf_env/Delivery-v0`: one whole decision per delivery interval."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.envs.base import Step
from lgsbf_env.envs.routines.bits import bits_routine
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.instance import Instance
from lgsbf_env.network.bits import flatten, pad
from lgsbf_env.network.decision import (
    Decision,
    check_shape,
    serving_links,
    traffic_bps,
)
from lgsbf_env.observation import (
    SPACE_OF,
    Observations,
    Sizes,
    blank_observations,
    keys_of,
    network_space,
)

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

    routine = bits_routine
    _steps_are_intervals = True
    _is_truncated = False  # as the later tasks are. This one terminates, and penalises an outage

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Dict(network_space(sizes)), spaces.MultiBinary(sizes.bits)

    def _blank_arrays(self, capacity: int, stations: int) -> Observations:
        return blank_observations(self.sizes, 1)

    def _action_size(self, stations: int) -> int:
        return self.sizes.bits

    def checked_actions(self, actions: Any, *batch: int) -> Bools:
        shape = (*batch, self.sizes.bits)
        return checks.bits("action", actions, "[station + station x group]", shape)

    def checked(self, action: Any, *batch: int) -> tuple[Bools, Bools]:
        """An action's stations and its backhaul; or those of each action in a batch."""
        stations, bits = self.sizes.stations, self.checked_actions(action, *batch)
        return bits[..., :stations], bits[..., stations:].reshape(*batch, stations, -1)

    def observations_in(self, own: Observations, rows: int | slice) -> Any:
        return {key: getattr(own, key)[rows].copy() for key in keys_of(self.settlement.observe)}

    def observation(self) -> Any:
        if self.settlement.observe in SPACE_OF:
            return super().observation()
        return self.simulator.observe(self.sizes, self.settlement.observe)

    def _before_observing(self) -> None:
        self.simulator.check_fits(self.sizes)

    def _plan(self, episode: Any) -> int:
        return super()._plan(episode) if self._is_truncated else episode.intervals

    def _end_step(self) -> Step:
        seen, reward, terminated, truncated, info = super()._end_step()
        if self._is_truncated:
            return seen, reward, terminated, truncated, info
        if self.simulator.metrics.outage:
            outcome = self.simulator.outcome
            reward *= _LEAST_OUTAGE_PENALTY + outage_severity(outcome.instance, outcome.decision)
        return seen, reward, truncated, False, info

    def _masks(self) -> Bools:
        """Whether each bit may be 0, and may be 1. Idle bits are held at 0."""
        live = flatten(np.ones(self.sizes.stations, bool), ~self.simulator.cached)
        may_be_set = pad(live, self.sizes.stations, self.sizes.groups)
        return np.column_stack([np.ones_like(may_be_set), may_be_set]).ravel()

    def action_for(self, decision: Decision) -> Bools:
        """The action that makes this decision, in the interval to be decided."""
        if self._running:
            check_shape(decision, self.sizes.stations, self.simulator.groups)
        bits = flatten(decision.active, decision.backhaul)
        return pad(bits, self.sizes.stations, self.sizes.groups).astype(np.int8)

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


TASK = Task("Delivery", DeliveryEnv, format_version=1)
