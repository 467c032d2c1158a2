"""The environments that step through a `Simulator`: their episodes, their `info`, their picture."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, NetworkEnv, SetByReset, Step
from lgsbf_env.envs.ledger import Page
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.simulation.books import Books
from lgsbf_env.simulator import TRAINING_SEEDS, Settlement, Simulator


class SimulatedEnv(NetworkEnv):
    """A subclass gives `spaces_for`, and a `_begin_step` that ends in `_settle`."""

    simulator: Any = SetByReset()
    _limit = math.inf  # of intervals, after which an episode is truncated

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

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        if self._lent is None:
            self._begin_episode(self._source(seed, options))
        else:
            super().reset(seed=seed)
            self.simulator, self._limit = self._lent, math.inf
        self._running, self._started = False, True  # observing may call a plug-in that fails
        first = self._observe(), self._info_of(self._opening_books())
        self._running = self.simulator.running
        return first

    def _begin_episode(self, source: Any) -> None:
        if isinstance(source, Instance):
            self._limit = 1
            seed = int(self.np_random.integers(TRAINING_SEEDS))
            self._simulate([source], self._settlement_of(source), seed)
        else:
            self._plan(source)
            self._simulate(source, self.settlement, source.seed)

    def _plan(self, episode: Any) -> None:
        self._limit = episode.intervals
        episode.intervals += 1  # a learner bootstraps from the state after the time limit

    def _settlement_of(self, posed: Instance) -> Settlement:
        return self.settlement

    def _simulate(self, networks: Any, settlement: Settlement, seed: int) -> None:
        if "simulator" in vars(self) and type(self.simulator) is Simulator:
            self.simulator.solver = self.solver
            self.simulator.restart(networks, settlement, seed)
        else:
            self.simulator = Simulator(networks, settlement, self.solver, seed)

    def _settle(self, page: Page | None = None) -> Pending[Step]:
        """The rest of a step, once its decision has been proposed to the simulator."""
        job, settled = self.simulator.begin_settling()

        def finish() -> Step:
            interval = self.simulator.interval
            try:
                settled()
                return self._settled_step(page)
            except Exception:
                # The step can be repeated only if time has not moved on.
                self._running &= self.simulator.interval == interval
                raise

        return Pending(job, finish)

    def _settled_step(self, page: Page | None) -> Step:
        self._running = self.simulator.running and self.simulator.interval < self._limit
        if page is None:
            return self._end_step(self.simulator.books)
        reward = -page.fill(self.simulator) / self.reward_scale_w
        return None, reward, False, not self._running, {}

    def _end_step(self, books: Books) -> Step:
        reward = -books.cost_w / self.reward_scale_w
        return self._observe(), reward, False, not self._running, self._info_of(books)

    def _observe(self) -> Any:
        return self.simulator.observe(self.sizes, self.settlement.observe)

    def _opening_books(self) -> Books:
        state = self.simulator.state
        awake = int(np.count_nonzero(state.was_active))
        return Books(active_stations=awake, redraws=state.network.redraws)

    def _info_of(self, books: Books) -> Info:
        info = books.named(self.settlement.info)
        if "dropped" in info and len(books.dropped) != self.sizes.users:
            info["dropped"] = np.zeros(max(self.sizes.users, books.users), bool)
            info["dropped"][: books.users] = books.dropped[: books.users]
        return info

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
