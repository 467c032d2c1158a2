"""The threaded batch of environments as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lgsbf_env import InputError
from lgsbf_env._internal import members_made_by, why_slow
from lgsbf_env.environments import Step, Threads


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`'s results, from `threads` threads. Keywords go to the environment.

    An environment with wrappers, or with a `step` of its own, runs on the caller's thread alone.
    """

    envs: Any

    def __init__(
        self, env_id: str, num_envs: int, threads: int | None = None, **keywords: Any
    ) -> None:
        super().__init__(members_made_by(partial(gymnasium.make, env_id, **keywords), num_envs))
        self._threads = Threads(threads)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def step_wait(self) -> VecEnvStepReturn:
        if np.shape(self.actions)[:1] != (self.num_envs,):
            raise InputError(f"actions must have one entry per environment ({self.num_envs})")
        envs = self.envs
        steps = []

        def begin() -> Iterator[Any]:
            for env, action in zip(envs, self.actions, strict=True):
                steps.append(env.begin_step(action))
                yield steps[-1].job

        def finish(index: int) -> None:
            self._record(index, steps[index].finish())

        self._threads.solve(begin(), finish, self.num_envs)
        return (
            self._obs_from_buf(),
            self.buf_rews.copy(),
            self.buf_dones.copy(),
            list(self.buf_infos),
        )

    def _record(self, index: int, step: Step) -> None:
        observation, reward, terminated, truncated, info = step
        info = info | {"TimeLimit.truncated": truncated and not terminated}
        if terminated or truncated:
            info["terminal_observation"] = observation
            observation, self.reset_infos[index] = self.envs[index].reset()
        self.buf_rews[index] = reward
        self.buf_dones[index] = terminated or truncated
        self.buf_infos[index] = info
        self._save_obs(index, observation)

    def close(self) -> None:
        self._threads.close()
        super().close()
