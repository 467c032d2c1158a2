"""What the environments share: their arguments, their draws, their `info` and their picture."""

import warnings
from typing import Any, Unpack

import gymnasium
import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.stage3 import Pending, check_solver
from lgsbf_env.envs.signature import ScenarioFields, showing_fields
from lgsbf_env.envs.spec import PlainSpec
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.instance import Instance
from lgsbf_env.network.instance import default_static_w
from lgsbf_env.network.power import Power
from lgsbf_env.observation import Observation, Sizes
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulator import ALL_OR_NOTHING

Info = dict[str, Any]
Step = tuple[Observation, float, bool, bool, Info]


class NetworkEnv(gymnasium.Env[Any, Any]):
    """Holds `scenario`, and `reward_scale_w`: the watts that a reward of 1 stands for."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    spec: Any = PlainSpec()
    settlement = ALL_OR_NOTHING

    @showing_fields
    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        render_mode: str | None = None,
        solver: str = "compiled",
        **overrides: Unpack[ScenarioFields],
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        check_solver(solver)
        self.scenario = chosen = Scenario.load(scenario, **overrides)
        self.render_mode = render_mode
        self.solver = solver
        if chosen.needs_partial_service and not self.settlement.partial:
            warnings.warn("no effect except on Delivery-v1: csi_correlation, drop_w", stacklevel=2)
        self.sizes = Sizes.of_scenario(chosen)
        static_w = default_static_w(chosen.stations) if chosen.static_w is None else chosen.static_w
        self.reward_scale_w = max(1.0, float(np.full(chosen.stations, static_w).sum()))
        self.observation_space, self.action_space = self._spaces()
        self._running = False

    def _spaces(self) -> tuple[gymnasium.Space, gymnasium.Space]:
        """Of observations, and of actions."""
        raise NotImplementedError

    def _source(self, seed: int | None, options: dict[str, Any] | None) -> Instance | Episode:
        """The instance that the options pose, or else a new episode of the scenario."""
        gymnasium.Env.reset(self, seed=seed)
        self._running = False
        for key in (options or {}).keys() - {"instance"}:
            raise unknown_name("reset option", key, ["instance"])
        if (posed := (options or {}).get("instance")) is None:
            drawn = int(self.np_random.integers(TRAINING_SEEDS)) if seed is None else seed
            return Episode(self.scenario, drawn, redraw=not self.settlement.partial)
        if not isinstance(posed, Instance) or not self.sizes.hold(posed):
            raise InputError(
                f"the option instance must be an Instance that fits {self.sizes}, not {posed!r};"
                " make the environment with its stations and antennas, and enough users"
            )
        return posed.replace()  # a copy, as the caller may hand its own to a controller

    def step(self, action: Any) -> Step:
        return self.begin_step(action).finish()

    def begin_step(self, action: Any) -> Pending[Step]:
        """A step up to its solve. Nothing changes until it is finished."""
        if not self._running:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset() first")
        return self._begin_step(action)

    def _begin_step(self, action: Any) -> Pending[Step]:
        raise NotImplementedError

    def _picture(self) -> NDArray[np.uint8]:
        """It imports matplotlib only when called."""
        raise NotImplementedError

    def render(self) -> NDArray[np.uint8] | None:
        return None if self.render_mode is None else self._picture()


def power_info(power: Power, outage: bool, active: Bools, instance: Instance) -> Info:
    return {
        "power_w": power.total,
        "transmit_w": power.transmit,
        "backhaul_w": power.backhaul,
        "static_w": power.static,
        "sleep_w": power.sleep,
        "outage": outage,
        "active_stations": int(np.count_nonzero(active)),
        "switches": int(np.count_nonzero(active != instance.was_active)),
        "redraws": instance.redraws,
    }
