"""`lgsbf_env/Sleep-v0`: how deeply each station sleeps, while a scheduler serves the queue."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Step
from lgsbf_env.envs.queue import discount_of_waiting
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.depths import DEPTH, DEPTH_FIELDS, ladder_of
from lgsbf_env.network.instance import changed, copy_of
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.scheduler.features import FEATURES, LIMIT, describe
from lgsbf_env.scheduler.planning import Scheduler, pricing_among_depths
from lgsbf_env.simulation.books import Books
from lgsbf_env.simulation.settlement import SLEEPING

USUAL_DEPTHS = 3  # the project's own networks are for so many


class SleepEnv(SimulatedEnv):
    """Choose each station's depth of sleep. A scheduler serves the queue from those that are ready.

    This extends the paper's model, with the depths of 3GPP TR 38.864. Requests arrive and wait as
    on `Queue-v0`. A station that is asked to go deeper does so at once. One that is asked to go
    shallower pays the energy of waking, and is at depth 0 after its delay; what is asked meanwhile
    has no effect. Those that are at depth 0, and are asked to stay there, are ready.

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
    _steps_are_intervals = True

    def __init__(
        self,
        scenario: ScenarioSource = "sleep",
        render_mode: str | None = None,
        solver: str = "compiled",
        scheduler: Any = None,
        **fields: Any,
    ) -> None:
        if scheduler is not None and not callable(getattr(scheduler, "decide", None)):
            raise InputError(f"scheduler must be a controller, as from agents.make: {scheduler!r}")
        super().__init__(scenario, render_mode, solver, **fields)
        self.scheduler = scheduler
        self.depths = len(ladder_of(self.scenario)[0])
        self.action_space = spaces.MultiDiscrete([self.depths] * self.sizes.stations)
        self._drift = Scheduler(self.sizes.users, self.sizes.stations)
        self._planned: Any = None  # the state and the ready stations of `_drift`'s latest plan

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

    def _observe(self) -> Any:
        state = self.simulator.state
        if state.depths is None or len(state.network.depth_delay) != self.depths:
            raise InputError(
                f"this policy needs {self.depths} depths of sleep; use the scenario sleep"
            )
        self._plan_for(state.depths[DEPTH] == 0)
        network = state.network
        seen = np.empty((network.stations, len(FEATURES)), np.float32)
        ladder = network.depth_delay, network.depth_wake_w, network.least_patience
        plan = self._drift.active, self._drift.service
        describe(self.simulator.estimated, state.depths, *ladder, *plan, seen)
        return seen

    def _plan_for(self, ready: Bools) -> None:
        simulator, state = self.simulator, self.simulator.state
        if self._drift.shape != simulator.desk.shape[:2]:
            self._drift = Scheduler(*simulator.desk.shape[:2])
        if self._planned and self._planned[0] is state and self._planned[1] == ready.tobytes():
            return
        self._planned = state, ready.tobytes()
        if state.users and np.count_nonzero(ready):
            self._drift.plan(simulator.estimated, pricing_among_depths(state.network), ready)
        else:
            self._drift.active.fill(False)

    def _begin_step(self, action: Any) -> Pending[Step]:
        simulator, desk = self.simulator, self.simulator.desk
        wanted = checks.numeric("action", action)
        if wanted.shape != desk.wanted.shape:
            raise InputError(f"action must have a depth for each station, not shape {wanted.shape}")
        desk.wanted[:] = checks.integers("action", wanted, 0, self.depths - 1)
        ready = simulator.ready()
        if self.scheduler is not None and simulator.state.users and ready.any():
            self._ask_the_scheduler(ready)
        else:
            self._plan_for(ready)
            desk.active[:] = self._drift.active
            desk.backhaul[:] = self._drift.fetches & self._drift.active[:, None]
        return self._settle()

    def _ask_the_scheduler(self, ready: Bools) -> None:
        view, wanted = copy_of(self.instance), self.simulator.desk.wanted.copy()
        heard = {"channels": view.channels * ready[:, None], "path_gain": view.path_gain * ready}
        heard = {name: checks.frozen(array) for name, array in heard.items()}
        self.simulator.propose(self.scheduler.decide(changed(type(view), view, heard)))
        self.simulator.want(wanted)

    def _opening_books(self) -> Books:
        return super()._opening_books()._replace(depth=self.simulator.state.depths[DEPTH].copy())

    def _shared_with_a_fork(self, seed: int) -> dict[int, Any]:
        return super()._shared_with_a_fork(seed) | {id(self._planned): None}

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
