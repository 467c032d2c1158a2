"""`lgsbf_env/Sleep-v0`: how deeply each station sleeps, while a scheduler serves the queue."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.stage3 import Pending, SolverSource
from lgsbf_env.envs.base import Step
from lgsbf_env.envs.queue import discount_of_waiting
from lgsbf_env.envs.routines.sleep import (
    SleepArrays,
    blank_sleep_arrays,
    packed_scheduler,
    sleep_routine,
)
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.depths import DEPTH_FIELDS, sleep_modes_of
from lgsbf_env.network.instance import changed, copy_of
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.scheduler.features import FEATURES, LIMIT
from lgsbf_env.scheduler.planning import prices_for_targets, pricing_among_depths, with_prices
from lgsbf_env.scheduler.search import search_schedule
from lgsbf_env.simulation.settlement import SLEEPING
from lgsbf_env.simulation.task_buffers import TaskCode

USUAL_DEPTHS = 3  # the project's own networks are for so many


class SleepEnv(SimulatedEnv):
    """Choose each station's depth of sleep. A scheduler serves the queue from those that are ready.

    This extends the paper's model, with the depths of 3GPP TR 38.864. Requests arrive and wait as
    on `Queue-v0`. A station that is asked to go deeper, down to its `max_depth`, draws that depth's
    power at once. One that is asked to go shallower finishes sinking, pays the energy of waking,
    and is at depth 0 after its delay; what is asked meanwhile has no effect. Those that are at
    depth 0, and are asked to stay there, are ready.

    Action: `MultiDiscrete`, the depth that is wanted of each station.

    Observation: a `Box` [station, feature]. `features` names the columns.

    Reward: minus the cost over `reward_scale_w`. The cost is all that the network draws, plus
    `wait_w` for each request that goes on waiting, and `drop_w` for each that is dropped.

    Episode: it starts with an empty queue and every station at depth 0, and is truncated after
    `scenario.intervals` intervals, or after one if `reset` is given `options={"instance": ...}`.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`. `scheduler` is a controller in place of `drift`; stations
    that are not ready reach nobody in the instance that it is given.
    """

    settlement = SLEEPING
    features = FEATURES
    routine = sleep_routine
    _slow_routines = (search_schedule,)
    _steps_are_intervals = True

    def __init__(
        self,
        scenario: ScenarioSource = "sleep",
        render_mode: str | None = None,
        solver: SolverSource = "compiled",
        scheduler: Any = None,
        **fields: Any,
    ) -> None:
        if scheduler is not None and not callable(getattr(scheduler, "decide", None)):
            raise InputError(f"scheduler must be a controller, as from agents.make: {scheduler!r}")
        super().__init__(scenario, render_mode, solver, **fields)
        self.scheduler = scheduler
        self.depths = len(sleep_modes_of(self.scenario)[0])
        self.action_space = spaces.MultiDiscrete([self.depths] * self.sizes.stations)

    @classmethod
    def warn_of_ignored(cls, scenario: Scenario) -> None:
        if scenario.depth_power is None or not scenario.has_arrivals:
            warnings.warn(
                "Sleep-v0 is meant for arrivals and depths of sleep, as in the preset sleep."
                " Without them nobody can wait, and the depths are those of sleep_category=1",
                stacklevel=3,
            )
        super().warn_of_ignored(scenario)

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        observed = spaces.Box(-LIMIT, LIMIT, (sizes.stations, len(FEATURES)))
        return observed, spaces.MultiDiscrete([USUAL_DEPTHS] * sizes.stations)

    @property
    def task_code(self) -> TaskCode:
        return *super().task_code[:-1], packed_scheduler().address

    def _blank_arrays(self, capacity: int, stations: int) -> SleepArrays:
        return blank_sleep_arrays(capacity, stations)

    def _action_size(self, stations: int) -> int:
        return stations

    def checked_actions(self, actions: Any, *batch: int) -> Ints:
        wanted = checks.numeric("action", actions)
        if wanted.shape != (*batch, self.simulator.row.sizes[1]):
            raise InputError(f"action must have a depth for each station, not shape {wanted.shape}")
        return checks.integers("action", wanted, 0, self.depths - 1)

    @property
    def needs_python(self) -> bool:
        return self.scheduler is not None

    def _before_observing(self) -> None:
        simulator = self.simulator
        if not simulator.settlement.sleeps or len(simulator.network.depth_delay) != self.depths:
            raise InputError(
                f"this policy needs {self.depths} depths of sleep; use the scenario sleep"
            )
        self._set_scheduler_prices(*self._scheduler_prices())
        simulator.fit_prices()

    def _scheduler_prices(self) -> tuple[float, float]:
        """Its `wait_w` and `drop_w`: the scenario's, or those that suit the service targets.

        A loose target never makes a drop cheaper: an agent spends those better by sleeping.
        """
        network = self.simulator.network
        wait_w, drop_w = prices_for_targets(network)
        return wait_w, max(drop_w, network.drop_w)

    def _set_scheduler_prices(self, wait_w: float, drop_w: float) -> None:
        price = pricing_among_depths(with_prices(self.simulator.network, wait_w, drop_w)).price
        self.own.batch.arrays.prices[self.own.index] = price, wait_w, drop_w

    def _begin_step(self, action: Any) -> Pending[Step]:
        if self.scheduler is None:
            return super()._begin_step(action)
        simulator, wanted = self.simulator, self.checked_actions(action)
        simulator.want(wanted)
        if not (simulator.users and (ready := simulator.ready()).any()):
            return super()._begin_step(action)
        view = copy_of(self.instance)
        heard = {"channels": view.channels * ready[:, None], "path_gain": view.path_gain * ready}
        heard = {name: checks.frozen(array) for name, array in heard.items()}
        simulator.propose(self.scheduler.decide(changed(type(view), view, heard)))
        simulator.want(wanted)
        return self._settle()

    def _masks(self) -> Bools:
        return np.ones(self.sizes.stations * self.depths, bool)

    def actions_towards(self, goal: Decision) -> Iterator[Ints]:
        """Only its depths. Whom to serve is the scheduler's choice."""
        yield np.zeros(len(goal.active), np.int64) if goal.depth is None else goal.depth.copy()


TASK = Task(
    "Sleep",
    SleepEnv,
    discount=discount_of_waiting,
    training={"width": 64, "steps": 409_600, "validate_every": 81_920},
    default_for=DEPTH_FIELDS,
)
