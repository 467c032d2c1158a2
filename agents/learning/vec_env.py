"""The threaded batch of environments as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from lgsbf_env._internal import compiled_batch, members_made_by
from lgsbf_env.environments import Step, Threads


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`'s results, from `threads` threads. Keywords go to the environment.

    An environment with wrappers, or with a `step` of its own, runs on the caller's thread alone.
    """

    envs: Any = compiled_batch.Members()

    def __init__(
        self, env_id: str, num_envs: int, threads: int | None = None, **keywords: Any
    ) -> None:
        super().__init__(members_made_by(partial(gymnasium.make, env_id, **keywords), num_envs))
        self._threads = Threads(threads)
        self._compiled = compiled_batch.CompiledBatch.of(self.envs, self._threads)

    def reset(self) -> VecEnvObs:
        compiled = self._compiled
        if not compiled or any(self._options) or not compiled.takes_seeds(self._seeds):
            return super().reset()
        compiled.restart(range(self.num_envs), self._seeds)
        self.reset_infos = compiled_batch.rows_of(compiled.outcomes()[1])
        self._reset_seeds()
        return compiled.observations()

    def step_wait(self) -> VecEnvStepReturn:
        if self._compiled and self._compiled.running.all():
            return self._step_compiled(self._compiled)
        return self._step_each()

    def _step_compiled(self, compiled: compiled_batch.CompiledBatch) -> VecEnvStepReturn:
        compiled.step(range(self.num_envs), self.actions)
        rewards, columns = compiled.outcomes()
        ended = ~compiled.running
        infos = compiled_batch.rows_of(columns | {"TimeLimit.truncated": ended})
        if indices := np.flatnonzero(ended).tolist():
            last_seen = compiled_batch.rows_of(compiled.observations())
            compiled.restart(indices)
            reset_infos = compiled_batch.rows_of(compiled.outcomes()[1])
            for index in indices:
                infos[index]["terminal_observation"] = last_seen[index]
                self.reset_infos[index] = reset_infos[index]
        return compiled.observations(), rewards.astype(np.float32), ended, infos

    def _step_each(self) -> VecEnvStepReturn:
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

    # Every wrapper and algorithm asks these two, and reading `envs` would end the compiled way.
    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if self._compiled and attr_name == "render_mode":
            return [self._compiled.envs[index].render_mode for index in self._get_indices(indices)]
        return super().get_attr(attr_name, indices)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: Any = None
    ) -> list[bool]:
        if self._compiled:
            return [False for _ in self._get_indices(indices)]
        return super().env_is_wrapped(wrapper_class, indices)

    def close(self) -> None:
        self._threads.close()
        self._compiled = None  # nothing needs catching up
        super().close()
