"""Batches of networks in which groups of environments meet the very same requests.

Most of a step's cost is luck: how many requests came, and where. Within a group that luck is
common, so it drops out when a learner compares an environment with its group's mean.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.learning.constrained.network import price_inputs
from agents.learning.constrained.scenarios import draw_prices, draw_scenario
from lgsbf_env._internal import GraphObserver, SleepOrServeEnv, ThreadedVectorEnv, unit_w_of
from lgsbf_env.simulator import TRAINING_SEEDS


class Family(NamedTuple):
    """Networks of one size, which can share a batch."""

    stations: int
    kind: str  # as `draw_scenario` takes it
    groups: int
    price_scale: float | tuple[float, float] = (
        1.0  # a factor on both prices that are drawn, or on each
    )


class GroupedEnvs:
    """Each group of `members` environments has one scenario and one seed."""

    def __init__(
        self, family: Family, members: int, rng: np.random.Generator, threads: int
    ) -> None:
        self.family, self.members, self._rng = family, members, rng
        scenario = draw_scenario(rng, family.stations, family.kind)
        count = family.groups * members
        self.batch: Any = ThreadedVectorEnv(SleepOrServeEnv, count, threads, scenario=scenario)

    def restart(self, share_prices: bool = True) -> None:
        """Begin new episodes, in new scenarios and at new prices.

        Without `share_prices`, each member of a group has its own prices and requests.
        """
        rng, envs = self._rng, self.batch.envs
        seeds, relative_prices, units_w = [], [], []
        for first in range(0, len(envs), self.members):
            scenario = draw_scenario(rng, self.family.stations, self.family.kind)
            seed, prices = int(rng.integers(TRAINING_SEEDS)), draw_prices(rng, scenario)
            unit_w = unit_w_of(scenario.blank)
            for env in envs[first : first + self.members]:
                if not share_prices:
                    seed, prices = int(rng.integers(TRAINING_SEEDS)), draw_prices(rng, scenario)
                scaled = prices * self.family.price_scale
                env.scenario = scenario
                env.set_prices(*(unit_w * scaled))
                seeds.append(seed)
                relative_prices.append(scaled)
                units_w.append(unit_w)
        self.relative_prices, self.units_w = np.array(relative_prices), np.array(units_w)
        self.price_inputs = price_inputs(self.relative_prices)
        self.batch.reset(seed=seeds)
        self._observe = GraphObserver(envs)
        self.graph = self._observe()

    def step(self, actions: Any) -> dict[str, Any]:
        """`actions` has an entry for each station of the graph. Returns the step's `info`."""
        info = self.batch.step(actions.reshape(self.batch.num_envs, -1))[-1]
        self.graph = self._observe()
        return info

    def costs_of(self, info: dict[str, Any]) -> Any:
        """[environment]: power and charges, in mean static powers."""
        wait, drop = self.relative_prices.T
        return (
            info["power_w"] / self.units_w + wait * info["waiting"] + drop * info["dropped_users"]
        )
