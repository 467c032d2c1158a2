"""The environments that step through a `Simulator`: their episodes, their `info`, their picture."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, NetworkEnv, SetByReset, Step
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit.routine import Routine
from lgsbf_env.jit.rows import Row
from lgsbf_env.simulation import step as phases
from lgsbf_env.simulation.draws import LARGEST_SEED
from lgsbf_env.simulation.metrics import ARRAY_FIELDS, getter_of
from lgsbf_env.simulation.task_buffers import NO_LIMIT, TaskCode, blank_buffers
from lgsbf_env.simulator import TRAINING_SEEDS, Settlement, Simulator


class SimulatedEnv(NetworkEnv):
    """All that a step changes is in three rows of arrays, which a batch may share.

    They are the simulator's row of the world, the `buffers` that every task has, and the task's
    `own` arrays. A subclass gives its `routine`, its spaces, and the methods that raise here.
    """

    routine: ClassVar[Routine]
    simulator: Any = SetByReset()
    buffers: Any = None
    own: Any = None
    _sizes_of_rows: Any = None
    _redrawable: Any = None  # the scenario, if compiled code can start its next episode alone

    def _blank_arrays(self, capacity: int, stations: int) -> Any:
        """The task's own, for one environment."""
        raise NotImplementedError

    def _action_size(self, stations: int) -> int:
        raise NotImplementedError

    def checked_actions(self, actions: Any, *batch: int) -> NDArray[Any]:
        """One action, or those of a batch, as rows of small whole numbers."""
        raise NotImplementedError

    def observations_in(self, own: Any, rows: int | slice) -> Any:
        """A copy of the observation in one row of the task's arrays, or of those in many."""
        return own.seen[rows].copy()

    @property
    def instance(self) -> Instance:
        """What a controller may know of the interval to be decided."""
        return self.simulator.view

    @property
    def outcome(self) -> Outcome | None:
        """Of the latest interval that was settled."""
        return self.simulator.outcome if self._started else None

    @property
    def result(self) -> Result | None:
        """Of the latest interval that was settled."""
        return None if self.outcome is None else self.outcome.result

    @property
    def _episode(self) -> Any:
        """Its record of `EPISODE`, which writes through to the buffers."""
        return self.buffers.batch.arrays.episodes[self.buffers.index]

    @property
    def _running(self) -> bool:
        return self.buffers is not None and bool(self._episode["running"])

    @_running.setter
    def _running(self, running: bool) -> None:
        if self.buffers is not None:
            self._episode["running"] = running

    @property
    def needs_python(self) -> bool:
        """In every step, for a reason of the task's own."""
        return False

    @property
    def task_code(self) -> TaskCode:
        return self.routine.address, self.buffers.batch.address, self.own.batch.address, 0

    def _run(self, phase: Callable[..., None]) -> None:
        phase(*self.simulator.place, self.task_code, self.buffers.index)

    # The start of an episode.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        if self.buffers is not None:
            self._episode["in_batch"] = False  # the rows may change, so its batch must look again
        self._redrawable = None
        if self._lent is None:
            limit = self._begin_episode(self._source(seed, options))
        else:
            super().reset(seed=seed)
            self.simulator, limit = self._lent, NO_LIMIT
        self._allocate()
        self._episode["limit"], self._running, self._started = limit, False, True
        has_costs = self.settlement.partial and self.scenario.has_targets
        self.info_names = self._names_in_info() + ("costs",) * has_costs
        self._before_observing()  # which may call a plug-in that fails
        self._run(phases.observe_first)
        return self.observation(), self.info()

    def _begin_episode(self, source: Any) -> int:
        """Returns the intervals after which it is truncated."""
        if isinstance(source, Instance):
            seed = int(self.np_random.integers(TRAINING_SEEDS))
            self._simulate([source], self._settlement_of(source), seed)
            return 1
        limit = self._plan(source)
        self._simulate(source, self.settlement, source.seed)
        state = self.simulator.row.state
        if state["draws"] and not state["has_plug_ins"]:
            self._redrawable = self.scenario
        return limit

    def _plan(self, episode: Any) -> int:
        episode.intervals += 1  # a learner bootstraps from the state after the time limit
        return episode.intervals - 1

    def _settlement_of(self, posed: Instance) -> Settlement:
        return self.settlement

    def _simulate(self, networks: Any, settlement: Settlement, seed: int) -> None:
        if "simulator" in vars(self) and type(self.simulator) is Simulator:
            self.simulator.solver = self.solver
            self.simulator.restart(networks, settlement, seed)
        else:
            self.simulator = Simulator(networks, settlement, self.solver, seed)

    def _allocate(self) -> None:
        capacity, stations, _ = self.simulator.row.sizes
        users = self.sizes.users if self._lent is None else max(self.sizes.users, capacity)
        if self._sizes_of_rows != (capacity, stations, users):
            self._sizes_of_rows = capacity, stations, users
            self.buffers = Row(blank_buffers(self._action_size(stations), users, stations))
            self.own = Row(self._blank_arrays(capacity, stations))

    def seed_for_a_compiled_reset(self, seed: int | None) -> int | None:
        """The seed that `reset` would take. None, with nothing drawn, if it needs Python."""
        if self._redrawable is not self.scenario or self.solver != "compiled":
            return None
        if seed is None:
            return int(self.np_random.integers(TRAINING_SEEDS))
        if type(seed) is not int or not 0 <= seed <= LARGEST_SEED:
            return None
        gymnasium.Env.reset(self, seed=seed)
        return seed

    # A step.

    def _begin_step(self, action: Any) -> Pending[Step]:
        self._write_action(action)
        self._run(phases.decide)
        return self._settle()

    def _write_action(self, action: Any) -> None:
        self.buffers.batch.arrays.actions[self.buffers.index] = self.checked_actions(action)

    def _settle(self) -> Pending[Step]:
        """The rest of a step, once its decision has been written down."""
        simulator = self.simulator
        job, settle = simulator.begin_settling()

        def finish() -> Step:
            interval = simulator.interval
            try:
                settle()
                if simulator.row.sizes[:2] != self._sizes_of_rows[:2]:
                    raise InputError("an episode's networks must all have the same sizes")
                self._before_observing()
            except Exception:
                # The step can be repeated only if time has not moved on.
                self._running = simulator.interval == interval and not simulator.failed
                raise
            self._run(phases.observe)
            return self._end_step()

        return Pending(job, finish)

    def _before_observing(self) -> None:
        """Python's part in it: any check that compiled code needs, and any plug-in."""

    def _end_step(self) -> Step:
        _, _, reward_w, terminated, truncated, *_ = self._episode.item()
        reward = reward_w / self.reward_scale_w
        return self.observation(), reward, terminated, truncated, self.info()

    def observation(self) -> Any:
        """A copy of the latest."""
        return self.observations_in(self.own.batch.arrays, self.own.index)

    def _names_in_info(self) -> tuple[str, ...]:
        return self.settlement.info

    def info(self) -> Info:
        """A copy of the latest."""
        buffers, row = self.buffers.batch.arrays, self.buffers.index
        arrays = (getattr(buffers, name)[row].copy() for name in ARRAY_FIELDS)
        values = getter_of(self.info_names)((*buffers.info[row].item(), *arrays))
        return dict(zip(self.info_names, values, strict=True))

    def play_on(self, simulator: Simulator, play: Callable[[], None]) -> None:
        self._lent = simulator
        try:
            while simulator.running:
                before = simulator.interval
                play()
                if simulator.interval == before:
                    raise InputError("the episode ended before any interval was decided")
        finally:
            self._lent = None

    def _shared_with_a_fork(self, seed: int) -> dict[int, Any]:
        return super()._shared_with_a_fork(seed) | {id(self.simulator): self.simulator.fork(seed)}

    def _picture(self) -> NDArray[np.uint8]:
        from lgsbf_env.drawing import picture, picture_of

        if self.outcome is None:
            return picture(self.instance, self.instance.was_active, None, self.scenario.radius_m)
        return picture_of(self.outcome, self.scenario.radius_m)
