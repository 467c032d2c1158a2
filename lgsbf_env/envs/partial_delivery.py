"""`lgsbf_env/Delivery-v1`: whole decisions, made ahead of time and settled by partial service."""

from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.envs.base import Info, Source, Step, power_info
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.instance import Instance
from lgsbf_env.network.scenario import PARTIAL_SERVICE_FIELDS
from lgsbf_env.observation import Observation, Sizes, outlook_space
from lgsbf_env.simulator import PARTIAL_SERVICE, TRAINING_SEEDS, Simulator


class PartialDeliveryEnv(DeliveryEnv):
    """Choose the active stations and the backhaul assignment before the channels are known.

    Stage III then meets the true channels, and users whom it cannot serve are dropped.

    Action: `MultiBinary`, a bit per station and then a bit per [station, group], padded to the most
    groups possible. Bits on padding, on sleeping stations and on cached files are ignored.

    Observation: a `Dict` that describes `instance`: the aged channels and their statistics.

    Reward: minus the cost over `reward_scale_w`. The cost is network power, plus `drop_w` for each
    dropped user.

    Episode: it is truncated after `scenario.intervals` intervals, or after one if `reset` is given
    `options={"instance": ...}`. It never terminates, and no network is redrawn.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    settlement = PARTIAL_SERVICE

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Dict(outlook_space(sizes)), spaces.MultiBinary(sizes.bits)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        observation, info = super().reset(seed=seed, options=options)
        return observation, info | self._info_of(None)

    def _simulator_for(self, source: Source) -> Simulator:
        if isinstance(source, Instance):
            self._limit = 1
            seed = int(self.np_random.integers(TRAINING_SEEDS))
            return Simulator([source], self.settlement, self.solver, seed)
        self._limit = source.intervals
        source.intervals += 1  # a learner bootstraps from the state after the time limit
        return Simulator(source, self.settlement, self.solver, source.seed)

    def _end_step(self, outcome: Outcome) -> Step:
        self.outcome = outcome
        self._running = self.simulator.interval < self._limit
        info = power_info(
            outcome.power, not outcome.served, outcome.decision.active, outcome.instance
        )
        info |= self._info_of(outcome)
        reward = -outcome.cost_w / self.reward_scale_w
        return self.simulator.observe(self.sizes), reward, False, not self._running, info

    def _info_of(self, outcome: Outcome | None) -> Info:
        if outcome is None:
            return self._service_info(0.0, np.zeros(0, bool))
        return self._service_info(outcome.cost_w, ~outcome.admitted)

    def _service_info(self, cost_w: float, dropped: Bools) -> Info:
        padded = np.zeros(self.sizes.users, bool)
        padded[: len(dropped)] = dropped
        return {
            "cost_w": cost_w,
            "users": len(dropped),
            "dropped_users": int(np.count_nonzero(dropped)),
            "dropped": padded,
        }


TASK = Task(
    "Delivery-v1",
    PartialDeliveryEnv,
    "lgsbf_env.envs.vector:partial_delivery_batch",
    format_version=2,
    # A step is cheaper and noisier than in SwitchOff.
    training={"steps": 102_400, "validate_every": 20_480, "validation_episodes": 300},
    default_for=PARTIAL_SERVICE_FIELDS,
)
