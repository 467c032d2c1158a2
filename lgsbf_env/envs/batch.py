"""A batch of environments stepped on threads."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.compiled import Threads
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, NetworkEnv, Step
from lgsbf_env.envs.spec import PlainSpec
from lgsbf_env.errors import InputError, unknown_name


class _TimeLimit(TimeLimit):
    """Gymnasium's, for a step that is begun and finished apart."""

    env: Any

    def begin_step(self, action: Any) -> Pending[Step]:
        job, finish = self.env.begin_step(action)
        return Pending(job, lambda: self._counted(*finish()))

    def _counted(
        self, observation: Any, reward: float, terminated: bool, truncated: bool, info: Info
    ) -> Step:
        assert self._elapsed_steps is not None
        self._elapsed_steps += 1
        truncated = truncated or self._elapsed_steps >= self._max_episode_steps
        return observation, reward, terminated, truncated, info


def copies_of(
    first: NetworkEnv, count: int, max_episode_steps: int | None
) -> list[Callable[[], Any]]:
    """Makers of a batch's environments: unseeded copies of `first`, which share its scenario."""
    limit = None
    if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say that there is no limit
        limit = checks.integer("max_episode_steps", max_episode_steps, 1, 10**12)
    return [partial(_copy_of, first, limit)] * checks.integer("num_envs", count, 1, 10**6)


def _copy_of(first: NetworkEnv, limit: int | None) -> NetworkEnv | _TimeLimit:
    env = copy.deepcopy(first, {id(first.scenario): first.scenario})
    env._np_random = env._np_random_seed = None
    return env if limit is None else _TimeLimit(env, limit)


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv`'s results, in any autoreset mode and for any number of threads."""

    spec: Any = PlainSpec()

    def __init__(
        self,
        kind: type[NetworkEnv],
        num_envs: int = 1,
        threads: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise unknown_name("autoreset_mode", autoreset_mode, modes)
        makers = copies_of(kind(**keywords), num_envs, max_episode_steps)
        super().__init__(makers, autoreset_mode=AutoresetMode(autoreset_mode))
        self._threads = Threads(threads)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if np.shape(actions)[:1] != (self.num_envs,):
            raise InputError(f"actions must have one entry per environment ({self.num_envs})")
        if self.autoreset_mode == AutoresetMode.DISABLED and self._autoreset_envs.any():
            raise ResetNeeded("autoreset is off: call reset(options={'reset_mask': ended}) first")
        same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        envs: Any = self.envs
        steps = [
            None if ended and not same_step else env.begin_step(action)
            for env, action, ended in zip(envs, actions, self._autoreset_envs, strict=True)
        ]
        buffers: Any = self._observations
        batch = {key: np.empty_like(array) for key, array in buffers.items()}
        outcomes: list[Any] = [None] * self.num_envs
        finals: dict[int, Info] = {}

        def finish(index: int) -> None:
            reward, terminated, truncated = 0.0, False, False
            if step := steps[index]:
                observation, reward, terminated, truncated, info = step.finish()
                if same_step and (terminated or truncated):
                    finals[index] = {"final_obs": observation, "final_info": info}
            if step is None or index in finals:
                observation, info = envs[index].reset()
            outcomes[index] = reward, terminated, truncated, info
            self._env_obs[index] = observation
            for key, array in observation.items():
                batch[key][index] = array

        self._threads.solve([step and step.job for step in steps], finish)
        *signals, infos = zip(*outcomes, strict=True)
        rewards, terminated, truncated = map(np.array, signals)
        self._autoreset_envs = terminated | truncated
        columns: dict[str, Any] = {key: np.array([info[key] for info in infos]) for key in infos[0]}
        columns |= {f"_{key}": np.ones(self.num_envs, bool) for key in columns}
        for index in sorted(finals):
            columns = self._add_info(columns, finals[index], index)
        return batch, rewards, terminated, truncated, columns

    def action_masks(self) -> Bools:
        """[environment, action]."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_threads"):
            self._threads.close()
            super().close_extras(**keywords)
