"""A batch of environments stepped on threads."""

from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, NetworkEnv, Step
from lgsbf_env.envs.members import is_built_in, members_made_by, why_slow
from lgsbf_env.envs.spec import PlainSpec
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.jit.threads import Job, Threads


class _BatchSpec(PlainSpec):
    """Gymnasium never tells a vector entry point which class the spec names, until it is made."""

    def __set__(self, batch: Any, spec: Any) -> None:
        named = getattr(spec, "entry_point", None)
        named = load_env_creator(named) if isinstance(named, str) else named
        if named not in (None, batch._kind) and is_built_in(batch._kind):
            raise InputError(
                f"{spec.id} has its own entry_point, but the vector_entry_point of"
                f" {batch._kind.__name__}; leave that out, or pass vectorization_mode='sync'"
            )
        super().__set__(batch, spec)


class ThreadedVectorEnv(SyncVectorEnv):
    """`SyncVectorEnv`'s results, in any autoreset mode and for any number of threads."""

    spec: Any = _BatchSpec()
    envs: Any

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
        self._kind = kind
        makers = members_made_by(partial(kind, **keywords), num_envs, max_episode_steps)
        super().__init__(makers, autoreset_mode=AutoresetMode(autoreset_mode))
        self._threads = Threads(threads)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if np.shape(actions)[:1] != (self.num_envs,):
            raise InputError(f"actions must have one entry per environment ({self.num_envs})")
        if self.autoreset_mode == AutoresetMode.DISABLED and self._autoreset_envs.any():
            raise ResetNeeded("autoreset is off: call reset(options={'reset_mask': ended}) first")
        same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        envs = self.envs
        resetting = (self._autoreset_envs & (not same_step)).tolist()
        steps: list[Pending[Step] | None] = []
        outcomes: list[Any] = [None] * self.num_envs
        finals: dict[int, Info] = {}

        def begin() -> Iterator[Job | None]:
            for env, action, ended in zip(envs, actions, resetting, strict=True):
                steps.append(step := None if ended else env.begin_step(action))
                yield step.job if step else None

        def finish(index: int) -> None:
            reward, terminated, truncated = 0.0, False, False
            if step := steps[index]:
                observation, reward, terminated, truncated, info = step.finish()
                if same_step and (terminated or truncated):
                    finals[index] = {"final_obs": observation, "final_info": info}
            if step is None or index in finals:
                observation, info = envs[index].reset()
            outcomes[index] = observation, reward, terminated, truncated, info

        self._threads.solve(begin(), finish, self.num_envs)
        observations, rewards, *endings, infos = zip(*outcomes, strict=True)
        self._env_obs = list(observations)
        terminated, truncated = np.array(endings, bool)
        self._autoreset_envs = terminated | truncated
        columns = self._columns(infos)
        for index in sorted(finals):
            columns = self._add_info(columns, finals[index], index)
        batch = _stacked(self.single_observation_space, observations)
        return batch, np.array(rewards, float), terminated, truncated, columns

    def _columns(self, infos: Sequence[Info]) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        keys = infos[0].keys()
        # A user's keys may hold anything.
        if not is_built_in(self._kind) or len(set(map(tuple, infos))) > 1:
            for index, info in enumerate(infos):
                columns = self._add_info(columns, info, index)
            return columns
        masks = np.ones((len(keys), self.num_envs), bool)
        by_key = zip(*map(dict.values, infos), strict=True)
        for key, values, mask in zip(keys, by_key, masks, strict=True):
            columns[key], columns[f"_{key}"] = np.array(values), mask
        return columns

    def action_masks(self) -> Bools:
        """[environment, action]."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_threads"):
            self._threads.close()
            super().close_extras(**keywords)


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
    room: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, room)
