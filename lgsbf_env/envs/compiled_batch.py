"""Built-in environments whose arrays are rows of one batch's, so that one call steps them all."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.compiled_admission import admission_by
from lgsbf_env.beamforming.effort import EXACT
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.envs.base import NOT_RESET, Info
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.errors import InputError
from lgsbf_env.jit.rows import Batch, Row
from lgsbf_env.jit.threads import Threads
from lgsbf_env.simulation.metrics import ARRAY_FIELDS, getter_of
from lgsbf_env.simulation.step import step_batch
from lgsbf_env.simulation.task_buffers import NOTHING, RESET, STEP

_WORK_OF_A_RESET = 10**6  # more than of any step, so that resets are begun first
_NO_ADMISSION = 0, (0, 0.0, 0, 0)


class CompiledBatch:
    """The environments stay whole, and can still be read, stepped and reset one by one."""

    def __init__(self, envs: Sequence[SimulatedEnv]) -> None:
        self.envs = envs
        self._sweep = np.arange(len(envs))
        self._batches: list[Batch[Any]] = []  # of the world, the buffers and the task's own arrays

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of an environment has rows of its own, so a copy of this gathers them again."""
        return CompiledBatch, (self.envs,)

    def gather(self) -> bool:
        """Move the environments' rows into the batch. False if one of them does not fit."""
        if not self._batches:
            if not self._fits(self.envs[0]):
                return False
            self._batches = [row.batch.blank(len(self.envs)) for row in _rows_of(self.envs[0])]
            self._buffers = self._batches[1].arrays
            self._episodes = self._buffers.episodes
        if self._episodes["in_batch"].all():
            return True
        for index in np.flatnonzero(~self._episodes["in_batch"]).tolist():
            if not self._fits(env := self.envs[index]):
                return False
            for row, batch in zip(_rows_of(env), self._batches, strict=True):
                row.move_to(batch, index)
            self._episodes[index]["in_batch"] = True
        return True

    def _fits(self, env: SimulatedEnv) -> bool:
        """Whether it plays an episode of its scenario's sizes, which are the batch's."""
        first = self.envs[0]
        if env.buffers is None or "simulator" not in vars(env) or env.needs_python:
            return False
        is_usual = env.simulator.settlement is env.settlement and env.settlement.partial
        sizes = self._batches[0].arrays.queue.channels.shape[2:] if self._batches else env.sizes[:3]
        same = env.simulator.row.sizes == sizes and env.sizes == first.sizes
        return is_usual and same and env.buffers.batch.arrays.dropped.shape[1] == env.sizes.users

    def set_actions(self, actions: Any, skipped: Bools) -> None:
        """Check them all before anything changes. That of a skipped environment may be anything."""
        if not (self._episodes["running"] | skipped).all():
            raise ResetNeeded(NOT_RESET)
        try:
            self._buffers.actions[:] = self.envs[0].checked_actions(actions, len(skipped))
        except InputError:  # one by one, the cause is named better
            for index in np.flatnonzero(~skipped).tolist():
                self._buffers.actions[index] = self.envs[index].checked_actions(actions[index])

    def run(self, threads: Threads, steps: Bools, resets: dict[int, int | None]) -> Ints:
        """Step these, and reset those with these seeds. Returns the ones that need Python."""
        episodes = self._episodes
        episodes["todo"] = np.where(steps, STEP, NOTHING)
        episodes["solves"] = 0
        in_python = np.zeros(len(steps), bool)
        for index, given in resets.items():
            if (seed := self.envs[index].seed_for_a_compiled_reset(given)) is None:
                in_python[index] = True
            else:
                episode = episodes[index]
                episode["todo"], episode["seed"], episode["work"] = RESET, seed, _WORK_OF_A_RESET
        # The longest go first. Equals go back and forth, as the latest are still in the CPU cache.
        self._sweep = self._sweep[::-1]
        order = self._sweep[np.argsort(-episodes["work"][self._sweep], kind="stable")]
        code = self._batches[0].address, self.envs[0].task_code
        admission = admission_by(EXACT) if steps.any() else _NO_ADMISSION
        work = partial(step_batch, *code, admission, order, np.zeros(1, np.int64))
        threads.run_on_each(work, int(np.count_nonzero(episodes["todo"])))
        record_solves(int(episodes["solves"].sum()))
        return np.flatnonzero(in_python | (episodes["todo"] != NOTHING))

    def observations(self) -> Any:
        return self.envs[0].observations_in(self._batches[2].arrays, slice(None))

    def rewards_and_ends(self) -> tuple[Any, Bools, Bools]:
        episodes = self._episodes
        scales_w = list(map(attrgetter("reward_scale_w"), self.envs))
        ends = episodes["terminated"].copy(), episodes["truncated"].copy()
        return episodes["reward_w"] / scales_w, *ends

    def info_columns(self) -> Info:
        """With the environments as the first axis."""
        buffers = self._buffers
        return {
            name: (getattr(buffers, name) if name in ARRAY_FIELDS else buffers.info[name]).copy()
            for name in self.envs[0].info_names
        }

    def infos(self) -> list[Info]:
        names, buffers = self.envs[0].info_names, self._buffers
        pick = getter_of(names)
        columns = (getattr(buffers, name).copy() for name in ARRAY_FIELDS)
        rows = zip(buffers.info.tolist(), *columns, strict=True)
        return [
            dict(zip(names, pick((*numbers, *arrays)), strict=True)) for numbers, *arrays in rows
        ]


def _rows_of(env: SimulatedEnv) -> tuple[Row[Any], ...]:
    return env.simulator.row, env.buffers, env.own
