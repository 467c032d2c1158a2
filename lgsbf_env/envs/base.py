"""What the environments share: their arguments, their draws, their `info` and their picture."""

import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, check_solver
from lgsbf_env.envs.spec import PlainSpec
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.instance import copy_of, default_static_w
from lgsbf_env.network.power import Power
from lgsbf_env.network.scenario import PARTIAL_SERVICE_FIELDS, QUEUE_FIELDS
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.simulation.arrivals import Arrivals
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.queue import Books
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement

Info = dict[str, Any]
Step = tuple[Any, float, bool, bool, Info]
"""What `step` returns."""
Policy = Callable[[Any], Any]  # from an observation to an action
Source = Instance | Episode | Arrivals
_OF_LASTING_USERS = ("step_m", "fading_correlation", "request_intervals")
_NOT_RESET = "no episode is running; call reset() first"


class _NotYetError(gymnasium.error.ResetNeeded, AttributeError):
    """`hasattr` and debuggers expect the latter."""


class SetByReset:
    """An attribute that says so if it is read too early."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        raise _NotYetError(_NOT_RESET)


class NetworkEnv(gymnasium.Env[Any, Any]):
    """Holds `scenario`, and `reward_scale_w`: the watts that a reward of 1 stands for."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    spec: Any = PlainSpec()
    settlement = ALL_OR_NOTHING
    _running = _started = False

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        render_mode: str | None = None,
        solver: str = "compiled",
        **fields: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        check_solver(solver)
        self.scenario = chosen = Scenario.load(scenario, **fields)
        self.render_mode = render_mode
        self.solver = solver
        self.settlement = self.settlement_for(chosen)
        self.warn_of_ignored(chosen)
        self.sizes = Sizes.of_scenario(chosen)
        static_w = default_static_w(chosen.stations) if chosen.static_w is None else chosen.static_w
        self.reward_scale_w = max(1.0, float(np.full(chosen.stations, static_w).sum()))
        self.observation_space, self.action_space = self.spaces_for(self.sizes)

    @classmethod
    def settlement_for(cls, scenario: Scenario) -> Settlement:
        return cls.settlement

    @classmethod
    def warn_of_ignored(cls, scenario: Scenario) -> None:
        idle = scenario.changed_among(PARTIAL_SERVICE_FIELDS)
        if idle and not cls.settlement.partial:
            warnings.warn(f"no effect except on Delivery-v1: {', '.join(idle)}", stacklevel=3)
        if cls.settlement_for(scenario).queues:
            where, names = "in a queue, where each request is a new user", _OF_LASTING_USERS
        else:
            where, names = "except on Queue-v0 and Choices-v0", QUEUE_FIELDS
        if idle := scenario.changed_among(names):
            warnings.warn(f"no effect {where}: {', '.join(idle)}", stacklevel=3)

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[gymnasium.Space, gymnasium.Space]:
        """Of observations, and of actions."""
        raise NotImplementedError

    @property
    def instance(self) -> Instance:
        """What a controller may know of the interval to be decided."""
        raise NotImplementedError

    @property
    def result(self) -> Result | None:
        """Stage III's latest."""
        raise NotImplementedError

    def decision_by(self, act: Policy, instance: Instance) -> Decision:
        """What a policy decides for an instance. Nothing is settled."""
        raise NotImplementedError

    def actions_towards(self, goal: Decision) -> Iterator[Any]:
        """The actions that make this decision in the present interval. Step with each in turn."""
        raise NotImplementedError

    def action_masks(self) -> Bools:
        """Which actions are worth taking, in the layout of MaskablePPO."""
        self._check_started()
        return self._masks()

    def _masks(self) -> Bools:
        raise NotImplementedError

    def _check_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded(_NOT_RESET)

    def _check_fits(self, instance: object) -> None:
        if not isinstance(instance, Instance) or not self.sizes.hold(instance):
            raise InputError(
                f"the instance must be an Instance that fits {self.sizes}, not {instance!r}; pass"
                " a scenario with its stations and antennas, and enough users"
            )

    def _source(self, seed: int | None, options: dict[str, Any] | None) -> Any:
        """The instance that the options pose, or else a new episode under the settlement."""
        gymnasium.Env.reset(self, seed=seed)
        self._running = False
        for key in (options or {}).keys() - {"instance"}:
            raise unknown_name("reset option", key, ["instance"])
        if (posed := (options or {}).get("instance")) is None:
            drawn = int(self.np_random.integers(TRAINING_SEEDS)) if seed is None else seed
            return self.settlement.episode(self.scenario, drawn)
        self._check_fits(posed)
        return copy_of(posed)  # as the caller may hand its own to a controller

    def step(self, action: Any) -> Step:
        return self.begin_step(action).finish()

    def begin_step(self, action: Any) -> Pending[Step]:
        """A step up to its solve. Nothing changes until it is finished."""
        if not self._running:
            raise gymnasium.error.ResetNeeded(_NOT_RESET)
        return self._begin_step(action)

    def _begin_step(self, action: Any) -> Pending[Step]:
        raise NotImplementedError

    def _picture(self) -> NDArray[np.uint8]:
        """It imports matplotlib only when called."""
        raise NotImplementedError

    def render(self) -> NDArray[np.uint8] | None:
        if self.render_mode is None:
            return None
        self._check_started()
        return self._picture()


def checked_choice(action: Any, choices: int, name: str = "action") -> int:
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < choices:
        raise InputError(f"{name} must be an integer from 0 to {choices - 1}: {action!r}")
    return index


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


def queue_info(books: Books) -> Info:
    """It overrules what partial service says of those who were not served."""
    return {
        "outage": books.dropped > 0,
        "dropped_users": books.dropped,
        "arrived": books.arrived,
        "served_users": books.served,
        "waiting": books.waiting,
    }
