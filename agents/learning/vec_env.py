"""The threaded batch of environments as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lgsbf_env.environments import Step, Threads, copies_of


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`'s results, from `threads` threads. Keywords go to the environment."""

    def __init__(
        self, env_id: str, num_envs: int, threads: int | None = None, **keywords: Any
    ) -> None:
        made: Any = gymnasium.make(env_id, **keywords)
        super().__init__(copies_of(made.unwrapped, num_envs, made.spec.max_episode_steps))
        self._threads = Threads(threads)

    def step_wait(self) -> VecEnvStepReturn:
        envs: Any = self.envs
        steps = [env.begin_step(action) for env, action in zip(envs, self.actions, strict=True)]
        jobs = [step.job for step in steps]
        self._threads.solve(jobs, lambda index: self._record(index, steps[index].finish()))
        return (
            self._obs_from_buf(),
            self.buf_rews.copy(),
            self.buf_dones.copy(),
            list(self.buf_infos),
        )

    def _record(self, index: int, step: Step) -> None:
        observation, reward, terminated, truncated, info = step
        info["TimeLimit.truncated"] = truncated and not terminated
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
