"""The environments of a batch. Each has a `begin_step` that does all that its `step` does."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from lgsbf_env import checks
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, NetworkEnv, Step
from lgsbf_env.network.plug_ins import name_of

Maker = Callable[[], Any]


class StepLimit(TimeLimit):
    """Gymnasium's, for a step that is begun and finished apart."""

    env: Any
    _elapsed_steps: Any

    def begin_step(self, action: Any) -> Pending[Step]:
        job, finish = self.env.begin_step(action)
        return Pending(job, lambda: self._counted(*finish()))

    def _counted(
        self, observation: Any, reward: float, terminated: bool, truncated: bool, info: Info
    ) -> Step:
        return observation, reward, terminated, self.count(is_reset=False) or truncated, info

    def count(self, is_reset: bool) -> bool:
        """Note a step or a reset. Returns whether the limit is reached."""
        self._elapsed_steps = 0 if is_reset else (self._elapsed_steps or 0) + 1
        return self._elapsed_steps >= self._max_episode_steps


class _Unsplit(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A user's own `step`, or wrapper. It runs whole, and on the caller's thread."""

    def begin_step(self, action: Any) -> Pending[Step]:
        step: Any = self.step
        return Pending(None, partial(step, action))


def _member(env: Any) -> Any:
    if type(env) in (OrderEnforcing, PassiveEnvChecker):  # they change nothing
        return _member(env.env)
    if type(env) in (TimeLimit, StepLimit):
        return StepLimit(_member(env.env), env._max_episode_steps)
    splits = getattr(env.step, "__func__", None) is NetworkEnv.step
    return env if splits else _Unsplit(env)


def why_slow(members: Sequence[Any]) -> str | None:
    """Why a batch's solves are not shared among its threads; None if they are."""
    member = members[0]
    while type(member) is StepLimit:
        member = member.env
    if type(member) is _Unsplit:
        return f"{type(member.env).__name__} has a step of its own, which runs whole"
    if callable(member.solver):
        return f"the beamformer {name_of(member.solver)} runs in Python"
    return None if member.solver == "compiled" else f"the solver is {member.solver}"


def is_built_in(kind: Any) -> bool:
    return kind.__module__.startswith("lgsbf_env.")


def members_made_by(make: Maker, count: int, max_episode_steps: int | None = None) -> list[Maker]:
    """Makers of a batch's environments, each as `make` would make it.

    Built-in ones are copied instead, so that a scenario's files are read and held once.
    """
    first = _member(make())
    if is_built_in(type(first.unwrapped)) and not is_unsplit(first):
        return copies_of(first, count, max_episode_steps)
    return _makers(make, count, max_episode_steps)


def is_unsplit(member: Any) -> bool:
    return is_unsplit(member.env) if type(member) is StepLimit else type(member) is _Unsplit


def copies_of(first: NetworkEnv, count: int, max_episode_steps: int | None) -> list[Maker]:
    """Makers of a batch's environments: unseeded copies of `first`, which share its scenario."""
    return _makers(partial(_copy_of, first), count, max_episode_steps)


def _copy_of(first: Any) -> Any:
    shared = first.unwrapped.scenario, first.unwrapped.solver
    env = copy.deepcopy(first, {id(each): each for each in shared})
    env.unwrapped._np_random = env.unwrapped._np_random_seed = None
    return env


def _makers(make: Maker, count: int, max_episode_steps: int | None) -> list[Maker]:
    limit = None
    if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say that there is no limit
        limit = checks.integer("max_episode_steps", max_episode_steps, 1, 10**12)
    return [partial(_made, make, limit)] * checks.integer("num_envs", count, 1, 10**6)


def _made(make: Maker, limit: int | None) -> Any:
    env = _member(make())
    return env if limit is None else StepLimit(env, limit)
