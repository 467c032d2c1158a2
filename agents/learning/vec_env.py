"""The threaded batch of environments as a Stable-Baselines3 `VecEnv`."""

from collections import OrderedDict
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lgsbf_env import InputError
from lgsbf_env._internal import Crew, members_made_by, why_slow


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`'s results, from `threads` threads. Keywords go to the environment.

    An environment with wrappers, or with a `step` of its own, runs on the caller's thread alone.
    """

    envs: Any

    def __init__(
        self, env_id: str, num_envs: int, threads: int | None = None, **keywords: Any
    ) -> None:
        super().__init__(members_made_by(partial(gymnasium.make, env_id, **keywords), num_envs))
        self._crew = Crew(self.envs, threads)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, terminated, truncated, finals = self._crew.step(self.actions, None)
        for index in range(self.num_envs):
            info = self._crew.info(index)
            added = {"TimeLimit.truncated": truncated[index] and not terminated[index]}
            if index in finals:
                self.reset_infos[index] = info
                added["terminal_observation"], info = finals[index]
            self.buf_infos[index] = info | added
        seen = OrderedDict(seen) if isinstance(seen, dict) else seen
        ended = np.logical_or(terminated, truncated)
        return seen, np.array(rewards, np.float32), ended, list(self.buf_infos)

    def close(self) -> None:
        self._crew.threads.close()
        super().close()


class PerStation(VecEnvWrapper):
    """Presents each station of `Sleep-v0` as an environment of its own, with the team's reward.

    One stock policy then serves all stations. Its `predict` takes a whole observation as a batch,
    on any number of cells.
    """

    def __init__(self, venv: VecEnv) -> None:
        observed, actions = venv.observation_space, venv.action_space
        if not isinstance(observed, spaces.Box) or not isinstance(actions, spaces.MultiDiscrete):
            raise InputError("PerStation needs a row of the observation and an action per station")
        self.stations = len(actions.nvec)
        row = spaces.Box(observed.low[0], observed.high[0])
        super().__init__(venv, row, spaces.Discrete(actions.nvec[0]))
        self.num_envs = venv.num_envs * self.stations

    def reset(self) -> Any:
        return np.concatenate(self.venv.reset())  # type: ignore[arg-type]

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(np.reshape(actions, (-1, self.stations)))

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, ended, infos = self.venv.step_wait()
        own = [_of_station(info, j) for info in infos for j in range(self.stations)]
        rows: Any = seen
        return np.concatenate(rows), rewards.repeat(self.stations), ended.repeat(self.stations), own


def _of_station(info: dict[str, Any], station: int) -> dict[str, Any]:
    if "terminal_observation" not in info:
        return info
    return info | {"terminal_observation": info["terminal_observation"][station]}
