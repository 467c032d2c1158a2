"""`Delivery-v1` or `Sleep-v0` as a PettingZoo environment, with a station for each agent."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from lgsbf_env import checks
from lgsbf_env.beamforming.stage3 import SolverSource
from lgsbf_env.envs.base import checked_choice
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.sleep import SleepEnv
from lgsbf_env.errors import InputError
from lgsbf_env.local_view import FILE_FEATURES, LARGEST, SLOTS, STATION_FEATURES, LocalViews
from lgsbf_env.network.decision import Decision, all_asleep
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.scheduler.features import LIMIT

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise ImportError(
        "lgsbf_env.multi_agent needs PettingZoo: pip install '.[multi-agent]'"
    ) from None

__all__ = ["parallel_env"]
_MOST_SLOTS = 12
ByAgent = dict[str, Any]


class StationsEnv(ParallelEnv):
    """Each station chooses, from what it knows by itself, whether to sleep and what to fetch.

    Agents: `station_0` and so on. A sleeping station stays an agent.

    Action: `Discrete`. 0 is sleep, and 1 + b is awake, fetching the file of slot i if b has bit i.
    The `slots` hold the files that the station lacks, those whose users depend on it most first.

    Observation: a `Dict` of `observation` and `action_mask`. `state()` is the whole network: the
    observation of `Delivery-v1`, flattened.

    Reward: that of `Delivery-v1` for the joint decision, for every agent. So is `info`.

    On a scenario with depths of sleep the task is `Sleep-v0`: a station sees its own row of that
    observation, and its action is the depth that it wants.
    """

    metadata = {  # noqa: RUF012
        "name": "lgsbf_stations_v0",
        "render_modes": ["rgb_array"],
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioSource = "aged",
        render_mode: str | None = None,
        solver: SolverSource = "compiled",
        slots: int = SLOTS,
        **fields: Any,
    ) -> None:
        of_sleep = {"scheduler": fields.pop("scheduler")} if "scheduler" in fields else {}
        scenario = Scenario.load(scenario, **fields)
        self._sleeps = scenario.depth_power is not None
        kind: Any = SleepEnv if self._sleeps else PartialDeliveryEnv
        self.whole: Any = kind(scenario, render_mode, solver, **of_sleep)
        if self._sleeps and slots != SLOTS:
            warnings.warn("no effect with depths of sleep: slots", stacklevel=2)
        self.render_mode = render_mode
        self.slots = checks.integer("slots", slots, 1, _MOST_SLOTS)
        self.possible_agents = [f"station_{j}" for j in range(self.whole.sizes.stations)]
        self.agents: list[str] = []
        self.state_space = spaces.flatten_space(self.whole.observation_space)
        features = len(STATION_FEATURES) + self.slots * len(FILE_FEATURES)
        actions, largest = 1 + 2**self.slots, LARGEST
        if self._sleeps:
            features, actions, largest = len(SleepEnv.features), self.whole.depths, LIMIT
        self.action_spaces = {agent: spaces.Discrete(actions) for agent in self.possible_agents}
        self.observation_spaces = {
            agent: spaces.Dict(
                observation=spaces.Box(-largest, largest, (features,)),
                action_mask=spaces.Box(0, 1, (actions,), np.int8),
            )
            for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """The option `instance` poses one interval. PettingZoo's own tools pass others."""
        posed = {"instance": (options or {}).get("instance")}
        self._seen, info = self.whole.reset(seed=seed, options=posed)
        self.agents = list(self.possible_agents)
        return self._observe(), {agent: dict(info) for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        (action,) = self.whole.actions_towards(self.decision_for(actions))
        self._seen, reward, terminated, truncated, info = self.whole.step(action)
        agents = self.agents
        if terminated or truncated:
            self.agents = []
        return (
            self._observe(),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def decision_for(self, actions: ByAgent) -> Decision:
        """The joint decision that these actions make in the coming interval."""
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset() first")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise InputError(f"actions must have one entry for each of {', '.join(self.agents)}")
        choices = int(self.action_spaces[self.agents[0]].n)
        chosen = [checked_choice(actions[a], choices, f"the action of {a}") for a in self.agents]
        if self._sleeps:  # whom to serve is the scheduler's choice
            return all_asleep(self.whole.instance).replace(depth=chosen)
        return self._views.decision(chosen)

    def state(self) -> np.ndarray:
        self.whole._check_started()
        return np.asarray(spaces.flatten(self.whole.observation_space, self._seen))

    def render(self) -> np.ndarray | None:
        return self.whole.render()

    def _observe(self) -> ByAgent:
        if self._sleeps:
            own = self._seen, np.ones((len(self._seen), self.whole.depths), np.int8)
        else:
            agents, self.agents = self.agents, []  # if a power model fails, a reset is needed
            self._views = LocalViews(self.whole.instance, self.slots)
            self.agents = agents
            own = self._views.observations(), self._views.masks()
        rows = zip(self.possible_agents, *own, strict=True)
        return {agent: {"observation": seen, "action_mask": mask} for agent, seen, mask in rows}


parallel_env = StationsEnv
"""Makes the environment, as PettingZoo names that call."""
