"""Copy the wrappers between a live Stable-Baselines3 model and its environment."""

import copy
import io
import pickle
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from agents.learning.lagrangian import Lagrangian
from agents.learning.vec_env import PerStation
from agents.policies import Env, Wrap
from lgsbf_env import InputError

# They change no observation and no action.
_TRANSPARENT = (
    Monitor,
    gymnasium.wrappers.OrderEnforcing,
    gymnasium.wrappers.PassiveEnvChecker,
    gymnasium.wrappers.TimeLimit,
    gymnasium.wrappers.RecordEpisodeStatistics,
    gymnasium.wrappers.RecordVideo,
)
_TRANSPARENT_BATCHES = (
    vec_env.VecMonitor,
    vec_env.VecCheckNan,
    vec_env.VecVideoRecorder,
    Lagrangian,
    PerStation,
)


class FrameStack:
    """`VecFrameStack`, for one environment; or `of_stations`, as it stands outside `PerStation`."""

    def __init__(self, held: vec_env.VecFrameStack, of_stations: bool) -> None:
        self.frames = copy.deepcopy(held.stacked_obs)
        self.of_stations = of_stations
        self._resize(1)

    def __call__(self, observation: Any, starts: bool) -> Any:
        if self.of_stations:
            return self._stacked(observation, starts, len(observation)).copy()
        batch = _mapped(lambda array: np.asarray(array)[None], observation)
        return _mapped(lambda array: array[0].copy(), self._stacked(batch, starts, 1))

    def _stacked(self, batch: Any, starts: bool, rows: int) -> Any:
        if starts:
            self._resize(rows)
            return self.frames.reset(batch)
        return self.frames.update(batch, np.zeros(rows, bool), [{}] * rows)[0]

    def _resize(self, rows: int) -> None:
        for part in getattr(self.frames, "sub_stacked_observations", {0: self.frames}).values():
            part.stacked_obs = np.zeros((rows, *part.stacked_obs.shape[1:]), part.stacked_obs.dtype)


def _mapped(function: Any, observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: function(array) for key, array in observation.items()}
    return function(observation)


class ModelWrappers(NamedTuple):
    stages: list[Any]  # each `VecNormalize` and `FrameStack`, from the inside out
    wrap: Wrap | None  # puts copies of the Gymnasium wrappers on
    per_station: bool = False


def environment_of(model: Any) -> Env | None:
    """The first of its batch, in its wrappers; None if that is not in this process."""
    batch = getattr(model, "env", None)
    members = vars(batch.unwrapped).get("envs") if isinstance(batch, vec_env.VecEnv) else None
    return members[0] if members else None


def wrappers_held_by(model: Any) -> ModelWrappers:
    stages: list[Any] = []
    batch = getattr(model, "env", None)
    while isinstance(batch, vec_env.VecEnvWrapper):
        if type(batch) is vec_env.VecFrameStack:
            stages.insert(0, FrameStack(batch, _has_per_station(batch)))
        elif isinstance(batch, vec_env.VecNormalize):
            stages.insert(0, batch)
        elif type(batch) not in _TRANSPARENT_BATCHES:
            raise _cannot_follow(type(batch).__name__)
        batch = batch.venv
    if isinstance(batch, vec_env.SubprocVecEnv) and not batch.closed:
        _check_bare(batch)
    env = environment_of(model)
    per_station = _has_per_station(getattr(model, "env", None))
    if env is None or all(_is_transparent(wrapper) for wrapper in _wrappers_of(env)):
        return ModelWrappers(stages, None, per_station)
    return ModelWrappers(stages, _Rewrapper(env), per_station)


def _has_per_station(batch: Any) -> bool:
    return vec_env.is_vecenv_wrapped(batch, PerStation)


def _check_bare(batch: vec_env.SubprocVecEnv) -> None:
    """Raise if a `SubprocVecEnv` has wrappers that matter: they cannot be copied from there."""
    *wrappers, _ = re.findall(r"<(\w+)(?=<| instance)", batch.env_method("__str__", indices=0)[0])
    harmless = {kind.__name__ for kind in (*_TRANSPARENT, gymnasium.wrappers.FlattenObservation)}
    for name in set(wrappers) - harmless:
        raise _cannot_follow(f"{name} in another process")


def _cannot_follow(what: str) -> InputError:
    return InputError(
        f"the model sees its environment through {what}, which cannot be copied; pass"
        " wrap=, a function that puts Gymnasium wrappers of the same effect on an environment"
    )


def _wrappers_of(env: Env) -> Iterator[gymnasium.Wrapper[Any, Any, Any, Any]]:
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def _is_transparent(wrapper: object) -> bool:
    return type(wrapper) in _TRANSPARENT or type(wrapper).__module__.startswith("lgsbf_env.")


class _Rewrapper:
    """Puts copies of a model's wrappers on an environment, in their state at each call.

    They are pickled, because `deepcopy` would leave a closure with the old environment.
    """

    def __init__(self, held: Env) -> None:
        self.held = held

    def __call__(self, env: Env) -> Env:
        return _rewrapped(self._packed(), env)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_rewrapped, self._packed())

    def _packed(self) -> bytes:
        bare = self.held.unwrapped

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, part: Any) -> str | None:
                return "env" if part is bare else None

            def reducer_override(self, part: Any) -> Any:
                if isinstance(part, gymnasium.Wrapper) and _is_transparent(part):
                    return _itself, (part.env,)
                return super().reducer_override(part)

        packed = io.BytesIO()
        try:
            Packer(packed).dump(self.held)
        except Exception as error:
            raise _cannot_follow(f"{self.held} ({error})") from None
        return packed.getvalue()


def _itself(env: Env) -> Env:
    return env


def _rewrapped(packed: bytes, env: Env) -> Env:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Env:
            return env

    wrapped = Unpacker(io.BytesIO(packed)).load()
    for wrapper in _wrappers_of(wrapped):
        if isinstance(wrapper, gymnasium.wrappers.NormalizeObservation):
            wrapper.update_running_mean = False
    return wrapped
