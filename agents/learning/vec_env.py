"""The threaded batch of environments as a Stable-Baselines3 `VecEnv`."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from lgsbf_env import InputError
from lgsbf_env._internal import BatchStepper, members_made_by, why_slow


class ThreadedVecEnv(DummyVecEnv):
    """`DummyVecEnv`'s results, from `threads` threads. Keywords go to the environment.

    An environment with wrappers, or with a `step` of its own, runs on the caller's thread alone.
    """

    envs: Any

    def __init__(
        self, env_id: str, num_envs: int, threads: int | None = None, **keywords: Any
    ) -> None:
        super().__init__(members_made_by(partial(gymnasium.make, env_id, **keywords), num_envs))
        self._stepper = BatchStepper(self.envs, threads)

    @property
    def why_slow(self) -> str | None:
        """Why the solves are not shared among the threads; None if they are."""
        return why_slow(self.envs)

    def reset(self) -> Any:
        seen = self._stepper.reset(dict(enumerate(self._seeds)), self._options)
        self.reset_infos = self._stepper.infos()
        self._reset_seeds()
        self._reset_options()
        return _as_stable_baselines_has_it(seen)

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, terminated, truncated, finals = self._stepper.step(self.actions, None)
        infos = self._stepper.infos()
        for index, (observation, info) in finals.items():
            self.reset_infos[index] = infos[index]
            infos[index] = info | {"terminal_observation": observation}
        cut_short = (truncated & ~terminated).tolist()
        pairs = zip(infos, cut_short, strict=True)
        self.buf_infos = [info | {"TimeLimit.truncated": is_cut} for info, is_cut in pairs]
        seen, ended = _as_stable_baselines_has_it(seen), terminated | truncated
        return seen, rewards.astype(np.float32), ended, list(self.buf_infos)

    def close(self) -> None:
        self._stepper.threads.close()
        super().close()


def _as_stable_baselines_has_it(seen: Any) -> Any:
    return OrderedDict(seen) if isinstance(seen, dict) else seen


class PerStation(VecEnvWrapper):
    """Presents each station of `Sleep-v0` as an environment of its own, with the team's reward.

    One stock policy then serves all stations. Its `predict` takes a whole observation as a batch,
    on any number of cells.

    `evaluate_policy` takes its episodes from the first environments, which here are stations of one
    network. It would report one episode several times, so give it an `n_eval_episodes` that is a
    multiple of `num_envs`, and trust only its mean; or use `agents.evaluate`.
    """

    def __init__(self, venv: VecEnv) -> None:
        observed, actions = venv.observation_space, venv.action_space
        if not isinstance(observed, spaces.Box) or not isinstance(actions, spaces.MultiDiscrete):
            raise InputError("PerStation needs a row of the observation and an action per station")
        self.stations = len(actions.nvec)
        row = spaces.Box(observed.low[0], observed.high[0])
        self.venv = venv
        self.class_attributes = dict(inspect.getmembers(type(self)))
        # Not the wrapper's own constructor, which would count the networks and not the stations.
        VecEnv.__init__(self, venv.num_envs * self.stations, row, spaces.Discrete(actions.nvec[0]))

    def reset(self) -> Any:
        seen: Any = self.venv.reset()
        self._note_resets()
        return np.concatenate(seen)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(np.reshape(actions, (-1, self.stations)))

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, ended, infos = self.venv.step_wait()
        if ended.any():
            self._note_resets()
        own = [_of_station(info, j) for info in infos for j in range(self.stations)]
        rows: Any = seen
        return np.concatenate(rows), rewards.repeat(self.stations), ended.repeat(self.stations), own

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return self._for_each_station(self.venv.seed(seed))

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """A list has an entry for each station, and those of one network must be alike."""
        if isinstance(options, list):
            firsts = options[:: self.stations]
            if options != self._for_each_station(firsts):
                raise InputError("the stations of one network must have the same options")
            options = firsts
        self.venv.set_options(options)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._for_each_station(self.venv.get_images())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._by_network(partial(self.venv.get_attr, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """It is set on their networks, and so for their fellow stations too."""
        self.venv.set_attr(attr_name, value, sorted(set(self._networks_of(indices))))

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """It is called once on each network. Of `action_masks`, each station gets its own part."""
        call = partial(self.venv.env_method, method_name, *arguments, **keywords)
        answers = self._by_network(call, indices)
        if method_name != "action_masks":
            return answers
        pairs = zip(answers, self._get_indices(indices), strict=True)
        return [masks.reshape(self.stations, -1)[index % self.stations] for masks, index in pairs]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return self._by_network(partial(self.venv.env_is_wrapped, wrapper_class), indices)

    def _networks_of(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[i] // self.stations for i in self._get_indices(indices)]

    def _by_network(self, ask: Callable[..., list[Any]], indices: VecEnvIndices) -> list[Any]:
        """Each network is asked once, and answers for all its stations."""
        networks = self._networks_of(indices)
        distinct = sorted(set(networks))
        answers = dict(zip(distinct, ask(indices=distinct), strict=True))
        return [answers[network] for network in networks]

    def _for_each_station(self, by_network: Iterable[Any]) -> list[Any]:
        return [each for each in by_network for _ in range(self.stations)]

    def _note_resets(self) -> None:
        self.reset_infos = list(map(dict, self._for_each_station(self.unwrapped.reset_infos)))


def _of_station(info: dict[str, Any], station: int) -> dict[str, Any]:
    if "terminal_observation" not in info:
        return info.copy()
    return info | {"terminal_observation": info["terminal_observation"][station]}
