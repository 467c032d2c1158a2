"""For users of plain Stable-Baselines3: the graph policies, `VecEnv`s, and an adapter."""

import copy
import inspect
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.learning.held_wrappers import (
    FrameStack,
    ModelWrappers,
    environment_of,
    wrappers_held_by,
)
from agents.learning.lagrangian import Lagrangian
from agents.learning.policy import DeliveryPolicy, SwitchOffPolicy
from agents.learning.vec_env import PerStation, ThreadedVecEnv
from agents.policies import PolicyController, Wrap, usual_scenario
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import TASKS, NetworkEnv, Task, task_implied_by, task_named
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import ScenarioSource

__all__ = [
    "DeliveryPolicy",
    "Lagrangian",
    "PerStation",
    "SB3Controller",
    "SwitchOffPolicy",
    "ThreadedVecEnv",
]

_OF_TRAINING = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
_MISFIT = (
    "the model was trained on other sizes, or through wrappers; pass its scenario to SB3Controller,"
    " and the wrappers as wrap="
)


class SB3Controller(PolicyController):
    """A model that the user has loaded, as a controller. It takes its likeliest action.

    A model that still holds its environments is scored through their wrappers, `VecNormalize` and
    `VecFrameStack`. One that was loaded from a file needs to be given them.

    Args:
        model: Trained on any of the environments. `FlattenObservation` is recognised.
        scenario: The one that it was trained on. By default `paper`, or on `Sleep-v0`, `sleep`.
        normaliser: Its `VecNormalize`, if it had one.
        wrap: As for `agents.from_policy`. It takes the place of all that the model holds, but
            `VecNormalize`.
        env_id: The environment, if the model's spaces do not tell it.
    """

    def __init__(
        self,
        model: Any,
        scenario: ScenarioSource | None = None,
        normaliser: Any = None,
        *,
        wrap: Wrap | None = None,
        env_id: str | None = None,
    ) -> None:
        given = None if scenario is None else Scenario.load(scenario)
        held = wrappers_held_by(model) if wrap is None else ModelWrappers([], wrap)
        self.model = model
        self.normaliser = _normaliser_of(model) if normaliser is None else normaliser
        # None stands for the normaliser.
        self._stages = [stage if isinstance(stage, FrameStack) else None for stage in held.stages]
        if None not in self._stages:
            self._stages.append(None)
        accepted = inspect.signature(model.predict).parameters
        self.masked = "action_masks" in accepted
        self.remembers = "state" in accepted
        task = task_named(env_id) if env_id else _task_of(model, given or Scenario(), wrap)
        trained_in = environment_of(model)
        scheduler = getattr(trained_in and trained_in.unwrapped, "scheduler", None)
        super().__init__(
            self._act, task, given or Scenario.load(usual_scenario(task)), held.wrap, scheduler
        )
        own_spaces = self.wrapped.observation_space, self.wrapped.action_space
        self._per_station = held.per_station or _fits_a_station(model, *own_spaces)
        if not any(self._stages) and not _fits(model, *own_spaces):
            raise InputError(_MISFIT)
        self._begin_acting()

    def _begin_acting(self) -> None:
        self._memory: Any = None
        self._starts = True

    def _act(self, observation: Any) -> Any:
        own, shown = self.model.observation_space, self.wrapped.observation_space
        if isinstance(own, spaces.Box) and not self._per_station and not any(self._stages):
            observation = np.reshape(spaces.flatten(shown, observation), own.shape)  # type: ignore[arg-type]
        for stack in self._stages:
            if stack is not None:
                observation = stack(observation, self._starts)
            elif self.normaliser is not None:
                observation = self.normaliser.normalize_obs(observation)
        extra: dict[str, Any] = {}
        if self.masked:
            extra["action_masks"] = self.wrapped.get_wrapper_attr("action_masks")()
        if self.remembers:
            extra |= {
                "state": self._memory,
                "episode_start": np.full(
                    len(observation) if self._per_station else 1, self._starts
                ),
            }
        action, self._memory = self.model.predict(observation, deterministic=True, **extra)
        self._starts = False
        return np.asarray(action)[()]

    def __getstate__(self) -> dict[str, Any]:
        """With only as much of the model as deciding takes."""
        model = copy.copy(self.model)
        if hasattr(model, "rollout_buffer") or hasattr(model, "replay_buffer"):
            vars(model).update(dict.fromkeys(_OF_TRAINING))
        return super().__getstate__() | {"model": model}


def _task_of(model: Any, scenario: Scenario, wrap: Wrap | None) -> Task:
    held = environment_of(model)
    if held is not None and isinstance(held.unwrapped, NetworkEnv):
        return _task_played_by(held.unwrapped)
    fitting = [task for task in TASKS.values() if _fits_task(model, task, scenario, wrap)]
    if not fitting:
        raise InputError(_MISFIT)
    if wrap is None or len(fitting) == 1:
        return fitting[0]
    if (implied := task_implied_by(scenario)) in fitting:
        return implied
    raise InputError("through these wrappers the model fits several environments; pass env_id=")


def _task_played_by(env: NetworkEnv) -> Task:
    by_class = {task.env: task for task in TASKS.values()}
    task = next((by_class[kind] for kind in type(env).__mro__ if kind in by_class), None)
    if task is None or task.env is not type(env):
        advice = f"register {type(env).__name__} as a task, or pass what it changes as wrap="
        if task is None:
            raise InputError(f"the model's environment is unknown; {advice}")
        warnings.warn(f"the model is scored on plain {task.name}; {advice}", stacklevel=4)
    return task


def _fits_task(model: Any, task: Task, scenario: Scenario, wrap: Wrap | None) -> bool:
    if wrap is None:
        return _fits(model, *task.env.spaces_for(Sizes.of_scenario(scenario)))
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # it may suit only one
        wrapped = wrap(task.env(scenario))
        return _fits(model, wrapped.observation_space, wrapped.action_space)
    return False


def _fits(model: Any, observed: spaces.Space[Any], actions: spaces.Space[Any]) -> bool:
    same_length = spaces.flatdim(observed) == spaces.flatdim(model.observation_space)
    return (same_length and actions == model.action_space) or _fits_a_station(
        model, observed, actions
    )


def _fits_a_station(model: Any, observed: spaces.Space[Any], actions: spaces.Space[Any]) -> bool:
    """As through `PerStation`."""
    if not isinstance(actions, spaces.MultiDiscrete) or observed.shape is None:
        return False
    own = model.observation_space.shape, model.action_space
    return own == (observed.shape[1:], spaces.Discrete(actions.nvec[0]))


def _normaliser_of(model: Any) -> Any:
    held = getattr(model, "get_vec_normalize_env", lambda: None)()
    # A saved model keeps this much of its VecNormalize: the last observation as it was before.
    raw = getattr(model, "_last_original_obs", None)
    if held is None and raw is not None and not _equal(raw, model._last_obs):
        warnings.warn(
            "the model was trained through VecNormalize, and will be given raw observations; pass"
            " normaliser=VecNormalize.load(...)",
            stacklevel=3,
        )
    return held


def _equal(one: Any, other: Any) -> bool:
    if other is None:
        return True
    if isinstance(one, dict):
        return all(np.array_equal(one[key], other[key]) for key in one)
    return np.array_equal(one, other)
