"""A batch of environments stepped on threads."""

from collections.abc import Sized
from functools import partial
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lgsbf_env.arrays import Bools
from lgsbf_env.envs.base import Info, NetworkEnv
from lgsbf_env.envs.members import is_built_in, members_made_by, why_slow
from lgsbf_env.envs.spec import PlainSpec
from lgsbf_env.envs.stepper import BatchStepper
from lgsbf_env.errors import InputError, unknown_name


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
        self._stepper = BatchStepper(self.envs, threads)
        self.envs[0].unwrapped.warn_of_step_limit(max_episode_steps)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        options = dict(options or {})
        mask = options.pop("reset_mask", np.ones(self.num_envs, bool))
        if not isinstance(mask, np.ndarray) or (mask.shape, mask.dtype) != ((self.num_envs,), bool):
            raise InputError("reset_mask must be a boolean array, with an entry per environment")
        seeds = self._seeds_of(seed)
        chosen = {index: seeds[index] for index in np.flatnonzero(mask).tolist()}
        observations = self._stepper.reset(chosen, [options] * self.num_envs)
        self._autoreset_envs = self._autoreset_envs & ~mask
        if mask.all():
            return observations, self._columns()
        columns: Info = {}
        for index in chosen:
            columns = self._add_info(columns, self._stepper.observation_and_info(index)[1], index)
        return observations, columns

    def _seeds_of(self, seed: Any) -> list[Any]:
        if seed is None or isinstance(seed, int):
            return [None if seed is None else seed + index for index in range(self.num_envs)]
        if not isinstance(seed, Sized) or len(seed) != self.num_envs:
            raise InputError(f"seed must be an int, or a list of {self.num_envs}; not {seed!r}")
        return list(seed)  # type: ignore[call-overload]

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self.autoreset_mode == AutoresetMode.DISABLED and self._autoreset_envs.any():
            raise ResetNeeded("autoreset is off: call reset(options={'reset_mask': ended}) first")
        same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        observations, rewards, terminated, truncated, finals = self._stepper.step(
            actions, None if same_step else self._autoreset_envs
        )
        self._autoreset_envs = terminated | truncated
        columns = self._columns()
        for index, (observation, info) in finals.items():
            columns = self._add_info(columns, {"final_obs": observation, "final_info": info}, index)
        return observations, rewards, terminated, truncated, columns

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        if (by_key := self._stepper.info_columns()) is None:
            for index, info in enumerate(self._stepper.infos()):
                columns = self._add_info(columns, info, index)
            return columns
        masks = np.ones((len(by_key), self.num_envs), bool)
        for (key, column), mask in zip(by_key.items(), masks, strict=True):
            columns[key], columns[f"_{key}"] = column, mask
        return columns

    def action_masks(self) -> Bools:
        """[environment, action]."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_stepper"):
            self._stepper.threads.close()
            super().close_extras(**keywords)
