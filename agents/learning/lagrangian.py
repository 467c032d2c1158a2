"""Learn under service targets: a reward whose prices rise for as long as a target is missed."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lgsbf_env import InputError, Scenario, checks
from lgsbf_env._internal import prices_for_targets

_WINDOW = 2000  # requests between two updates
# For drops and for delay: how far an update moves a price's logarithm, for each share by which the
# figure is above its aim; and the most of that which counts.
_RATES, _LARGEST_ERRORS = np.array([0.02, 0.15]), np.array([1.0, 0.3])
_MARGINS = np.array([0.2, 0.03])  # shares of the targets
_WIDEST_FACTOR = 100.0  # between a multiplier and its first value
_TINY = 1e-9


class Lagrangian(VecEnvWrapper):
    """Replaces the fixed charges in the reward by Lagrange multipliers times `info["costs"]`.

    Each multiplier rises while its target is missed, and falls while it is met with room to spare.
    So a stock learner seeks the least power that meets the targets.

    Args:
        venv: Environments of a scenario with `max_dropped` or `max_delay_ms`.
        rate: How fast the multipliers move, against the usual. A slower learner needs less.
        margin: How far inside the targets it aims, against the usual 20% of the drops and 3% of
            the delay.

    Attributes:
        multipliers: Watts for each dropped request, and for each ms of waiting.
    """

    def __init__(self, venv: VecEnv, rate: float = 1.0, margin: float = 1.0) -> None:
        super().__init__(venv)
        scenario: Scenario = venv.get_attr("scenario", 0)[0]
        if not scenario.has_targets:
            raise InputError("Lagrangian needs a scenario with max_dropped or max_delay_ms")
        if not venv.get_attr("settlement", 0)[0].partial:
            raise InputError("Lagrangian needs partial service, as on Delivery-v1 or Sleep-v0")
        self._scale_w = venv.get_attr("reward_scale_w", 0)[0]
        self._rates = checks.number("rate", rate, 0.0, 100.0) * _RATES
        self._aims = 1 - checks.number("margin", margin, 0.0, 4.0) * _MARGINS
        targets = np.array([scenario.max_dropped, scenario.max_delay_ms], float)
        self._targets = np.nan_to_num(targets)
        wait_w, drop_w = prices_for_targets(scenario.blank)
        self._first = np.array([drop_w, wait_w / (1000 * scenario.interval_s)]) * ~np.isnan(targets)
        self.multipliers = self._first.copy()
        self._begin_window()

    def _begin_window(self) -> None:
        self._costs, self._requests = np.zeros(len(self._targets)), 0

    def reset(self) -> Any:
        self._begin_window()
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, ended, infos = self.venv.step_wait()
        costs = np.array([info["costs"] for info in infos])
        charges_w = np.array([info["cost_w"] - info["power_w"] for info in infos])
        own = rewards + (charges_w - costs @ self.multipliers) / self._scale_w
        self._costs += costs.sum(0)
        self._requests += sum(info.get("arrived", info["users"]) for info in infos)
        if self._requests >= _WINDOW:
            self._update()
        return seen, own.astype(np.float32), ended, infos

    def _update(self) -> None:
        figures = np.maximum(self._costs / self._requests + self._targets, 0.0)
        errors = (figures + _TINY) / (self._aims * self._targets + _TINY) - 1
        moved = self.multipliers * np.exp(self._rates * np.minimum(errors, _LARGEST_ERRORS))
        self.multipliers = moved.clip(self._first / _WIDEST_FACTOR, self._first * _WIDEST_FACTOR)
        self._begin_window()
