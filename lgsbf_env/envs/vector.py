"""Gymnasium's vector entry points: a batch of environments stepped on threads."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.compiled import Threads
from lgsbf_env.envs.base import NetworkEnv
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv
from lgsbf_env.errors import InputError


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv` with next-step autoreset, and the same results for any number of threads."""

    def __init__(
        self, kind: type[NetworkEnv], num_envs: int = 1, threads: int | None = None, **keywords: Any
    ) -> None:
        first = kind(**keywords)  # reads any files once, for all
        make = partial(kind, first.scenario, first.render_mode, first.solver)
        count = checks.integer("num_envs", num_envs, 1, 10**6)
        super().__init__([make] * count, autoreset_mode=AutoresetMode.NEXT_STEP)
        self._threads = Threads(threads)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if np.shape(actions)[:1] != (self.num_envs,):
            raise InputError(f"actions must have one entry per environment ({self.num_envs})")
        buffers: Any = self._observations
        batch = {key: np.empty_like(array) for key, array in buffers.items()}
        outcomes: list[Any] = [None] * self.num_envs
        envs: Any = self.envs
        steps = [
            None if ended else env.begin_step(action)
            for env, action, ended in zip(envs, actions, self._autoreset_envs, strict=True)
        ]

        def finish(index: int) -> None:
            if step := steps[index]:
                observation, *outcomes[index] = step.finish()
            else:
                observation, info = envs[index].reset()
                outcomes[index] = 0.0, False, False, info
            self._env_obs[index] = observation
            for key, array in observation.items():
                batch[key][index] = array

        self._threads.solve([step and step.job for step in steps], finish)
        rewards, terminated, truncated, infos = zip(*outcomes, strict=True)
        self._autoreset_envs = np.logical_or(terminated, truncated)
        columns = {key: np.array([info[key] for info in infos]) for key in infos[0]}
        present = {f"_{key}": np.ones(self.num_envs, bool) for key in columns}
        return (
            batch,
            np.array(rewards),
            np.array(terminated),
            np.array(truncated),
            columns | present,
        )

    def action_masks(self) -> Bools:
        """[environment, action]."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_threads"):
            self._threads.close()
            super().close_extras(**keywords)


delivery_batch = partial(ThreadedVectorEnv, DeliveryEnv)
partial_delivery_batch = partial(ThreadedVectorEnv, PartialDeliveryEnv)
switch_off_batch = partial(ThreadedVectorEnv, SwitchOffEnv)
