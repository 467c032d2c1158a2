"""One step of all the members of a batch, whichever library's interface it has."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import concatenate, create_empty_array

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.envs.base import Info, Step
from lgsbf_env.envs.compiled_batch import CompiledBatch
from lgsbf_env.envs.members import StepLimit, is_built_in
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.errors import InputError
from lgsbf_env.jit.threads import Threads

Options = dict[str, Any] | None


class Stepped(NamedTuple):
    observations: Any  # stacked
    rewards: Reals
    terminated: Bools
    truncated: Bools
    finals: dict[int, tuple[Any, Info]]  # of those that ended and were reset in the same step


class BatchStepper:
    """Built-in environments are stepped whole by compiled code, on all threads.

    Any other, and one that calls a plug-in, is begun and finished in Python. Only its solve is
    shared among the threads.
    """

    def __init__(self, members: Sequence[Any], threads: int | None) -> None:
        self.members = members
        self.threads = Threads(threads)
        self.failed = False  # some members have made a step that others have not
        self._limits = [member for member in members if type(member) is StepLimit]
        envs = [member.env for member in self._limits] or members
        is_plain = isinstance(envs[0], SimulatedEnv) and is_built_in(type(envs[0]))
        self._compiled = CompiledBatch(envs) if is_plain else None
        self._latest: dict[int, Step] = {}  # what Python has returned; the rest is in the arrays

    def reset(self, seeds: dict[int, int | None], options: Sequence[Options]) -> Any:
        """Reset the members with these indices. Returns the observations of all."""
        if any(options):
            self._reset_in_python(seeds, options)
        else:
            self._reset(seeds)
        self.failed &= len(seeds) < len(self.members)
        return self._observations()

    def step(self, actions: Any, resetting: Bools | None) -> Stepped:
        """Those that are `resetting` only reset. With None, whoever ends is reset at once."""
        count = len(self.members)
        if self.failed:
            raise ResetNeeded("the batch's last step failed half way; call reset() first")
        if np.shape(actions)[:1] != (count,):
            raise InputError(f"actions must have one entry per environment ({count})")
        skipped = np.zeros(count, bool) if resetting is None else resetting
        resets = dict.fromkeys(np.flatnonzero(skipped).tolist())
        if (compiled := self._gathered()) is None:
            ended = self._step_in_python(list(actions), skipped, resets)
        else:
            compiled.set_actions(actions, skipped)
            ended = self._step_compiled(compiled, actions, skipped, resets)
        finals = {}
        if resetting is None and (indices := np.flatnonzero(ended[1] | ended[2]).tolist()):
            finals = {index: self.observation_and_info(index) for index in indices}
            self._reset(dict.fromkeys(indices))
        return Stepped(self._observations(), *ended, finals)

    def _gathered(self) -> CompiledBatch | None:
        return self._compiled if self._compiled and self._compiled.gather() else None

    def _step_compiled(
        self, compiled: CompiledBatch, actions: Any, skipped: Bools, resets: dict[int, None]
    ) -> tuple[Reals, Bools, Bools]:
        self._latest = {}
        try:
            left = compiled.run(self.threads, ~skipped, dict(resets)).tolist()
            steps = {n: compiled.envs[n].begin_step(actions[n]) for n in left if n not in resets}
            if steps:
                self._finish(steps.values())
            rewards, terminated, truncated = compiled.rewards_and_ends()
            self._reset_in_python({index: None for index in left if index in resets})
        except Exception:
            self.failed = True
            raise
        rewards[skipped], terminated[skipped], truncated[skipped] = 0.0, False, False
        for index, limit in enumerate(self._limits):
            truncated[index] |= limit.count(is_reset=index in resets)
        return rewards, terminated, truncated

    def _step_in_python(
        self, actions: list[Any], skipped: Bools, resets: dict[int, None]
    ) -> tuple[Reals, Bools, Bools]:
        stepping = np.flatnonzero(~skipped).tolist()
        begun = [self.members[index].begin_step(actions[index]) for index in stepping]
        try:
            self._latest = dict(zip(stepping, self._finish(begun), strict=True))
            self._reset_in_python(dict(resets))
        except Exception:
            self.failed = True
            raise
        steps = map(self._latest.__getitem__, range(len(actions)))
        _, rewards, terminated, truncated, _ = zip(*steps, strict=True)
        return np.array(rewards, float), np.array(terminated, bool), np.array(truncated, bool)

    def _finish(self, begun: Iterable[Any]) -> list[Step]:
        pending, steps = list(begun), []
        jobs = [each.job for each in pending]
        self.threads.solve(jobs, lambda index: steps.append(pending[index].finish()))
        return steps

    def _reset(self, seeds: dict[int, int | None]) -> None:
        left: Iterable[int] = seeds
        try:
            if compiled := self._gathered():
                left = compiled.run(self.threads, np.zeros(len(self.members), bool), seeds).tolist()
                for index in seeds:
                    self._latest.pop(index, None)
                    if self._limits:
                        self._limits[index].count(is_reset=True)
            self._reset_in_python({index: seeds[index] for index in left})
        except Exception:
            self.failed = True
            raise

    def _reset_in_python(
        self, seeds: dict[int, int | None], options: Sequence[Options] = ()
    ) -> None:
        for index, seed in seeds.items():
            own = {"options": options[index]} if options and options[index] else {}
            observation, info = self.members[index].reset(seed=seed, **own)
            self._latest[index] = observation, 0.0, False, False, info

    # What the latest step or reset has returned.

    def observation_and_info(self, index: int) -> tuple[Any, Info]:
        if index in self._latest:
            return self._latest[index][0], self._latest[index][-1]
        env = self.members[index].unwrapped
        return env.observation(), env.info()

    def _observations(self) -> Any:
        if compiled := self._gathered():
            return compiled.observations()
        each = [self.observation_and_info(index)[0] for index in range(len(self.members))]
        return _stacked(self.members[0].observation_space, each)

    def infos(self) -> list[Info]:
        if compiled := self._gathered():
            return compiled.infos()
        return [self.observation_and_info(index)[1] for index in range(len(self.members))]

    def info_columns(self) -> Info | None:
        """`infos` as an array for each key; None unless all are known to have the same keys."""
        if compiled := self._gathered():
            return compiled.info_columns()
        infos = self.infos()
        if not is_built_in(type(self.members[0].unwrapped)) or len(set(map(tuple, infos))) > 1:
            return None  # a user's keys may hold anything
        return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def _stacked(space: spaces.Space, observations: Sequence[Any]) -> Any:
    """Gymnasium's `concatenate`, which is several times slower on many small arrays."""
    if isinstance(space, spaces.Dict):
        parts = space.spaces.items()
        return {
            key: _stacked(part, list(map(itemgetter(key), observations))) for key, part in parts
        }
    if isinstance(space, spaces.Box) and space.shape:
        joined = np.concatenate(observations, dtype=space.dtype, casting="unsafe")
        return joined.reshape(len(observations), *space.shape)
    stacked: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, stacked)
