"""Keep an environment's spec fit for JSON, which Minari needs in order to store it."""

import dataclasses
import os
import sys
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np


class PlainSpec:
    """In place of the attribute `spec`: it turns paths into text, and real arrays into lists."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return None if env is None else vars(env).get("_spec")

    def __set__(self, env: Any, spec: Any) -> None:
        vars(env)["_spec"] = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs))


class EnvironmentSpec(PlainSpec):
    """Also tells the environment of a `max_episode_steps`, which `gymnasium.make` keeps from it."""

    def __set__(self, env: Any, spec: Any) -> None:
        super().__set__(env, spec)
        caller = sys._getframe(1)
        if caller.f_code is gymnasium.make.__code__:
            env.warn_of_step_limit(caller.f_locals.get("max_episode_steps"))


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "iuf":
        return value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value
