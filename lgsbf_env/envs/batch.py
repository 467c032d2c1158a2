"""A batch of environments stepped on threads."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from lgsbf_env.arrays import Bools
from lgsbf_env.envs.base import Info, NetworkEnv
from lgsbf_env.envs.crew import Crew
from lgsbf_env.envs.members import is_built_in, members_made_by, why_slow
from lgsbf_env.envs.spec import PlainSpec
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
        self._crew = Crew(self.envs, threads)
        self.envs[0].unwrapped.warn_of_step_limit(max_episode_steps)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        if "reset_mask" in (options or {}):  # the others' observations are returned again
            for index, observation in self._crew.latest().items():
                self._env_obs[index] = observation
        self._crew.forget()
        is_whole = np.all((options or {}).get("reset_mask", True))
        first = super().reset(seed=seed, options=options)
        self._crew.failed &= not is_whole
        return first

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self.autoreset_mode == AutoresetMode.DISABLED and self._autoreset_envs.any():
            raise ResetNeeded("autoreset is off: call reset(options={'reset_mask': ended}) first")
        same_step = self.autoreset_mode == AutoresetMode.SAME_STEP
        stepped = self._crew.step(actions, None if same_step else self._autoreset_envs.tolist())
        terminated, truncated = np.array([stepped.terminated, stepped.truncated], bool)
        self._autoreset_envs = terminated | truncated
        columns = self._columns()
        for index, (observation, info) in sorted(stepped.finals.items()):
            columns = self._add_info(columns, {"final_obs": observation, "final_info": info}, index)
        return (
            stepped.observations,
            np.array(stepped.rewards, float),
            terminated,
            truncated,
            columns,
        )

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        if (ledger := self._crew.ledger) is not None:
            by_key = ledger.columns()
        else:
            infos = list(map(self._crew.info, range(self.num_envs)))
            # A user's keys may hold anything.
            if not is_built_in(self._kind) or len(set(map(len, infos))) > 1:
                for index, info in enumerate(infos):
                    columns = self._add_info(columns, info, index)
                return columns
            values = map(np.array, zip(*map(dict.values, infos), strict=True))
            by_key = dict(zip(infos[0], values, strict=True))
        masks = np.ones((len(by_key), self.num_envs), bool)
        for (key, column), mask in zip(by_key.items(), masks, strict=True):
            columns[key], columns[f"_{key}"] = column, mask
        return columns

    def action_masks(self) -> Bools:
        """[environment, action]."""
        return np.array(self.call("action_masks"))

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_crew"):
            self._crew.threads.close()
            super().close_extras(**keywords)
