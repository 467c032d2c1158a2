"""One step of all the members of a batch, whichever library's interface it has."""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import concatenate, create_empty_array

from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import Info, Step
from lgsbf_env.envs.ledger import Ledger
from lgsbf_env.envs.members import is_built_in, is_unsplit
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.errors import InputError
from lgsbf_env.jit.threads import Job, Threads


class Stepped(NamedTuple):
    observations: Any  # stacked
    rewards: Sequence[float]
    terminated: Sequence[bool]
    truncated: Sequence[bool]
    finals: dict[int, tuple[Any, Info]]  # of those that ended and were reset in the same step


class Crew:
    """Its members keep to a `ledger` if they take whole decisions under partial service."""

    def __init__(self, members: Sequence[Any], threads: int | None) -> None:
        self.members = members
        self.threads = Threads(threads)
        self.ledger = None
        env = members[0].unwrapped
        is_plain = is_built_in(type(env)) and not is_unsplit(members[0])
        if is_plain and isinstance(env, PartialDeliveryEnv):
            self.ledger = Ledger(env.sizes, env.settlement, len(members))
        self._steps: list[Any] = []  # the latest
        self.failed = False  # some members have made a step that others have not

    def step(self, actions: Any, resetting: Sequence[bool] | None) -> Stepped:
        """Those that are `resetting` only reset. With None, whoever ends is reset at once."""
        members = self.members
        if self.failed:
            raise ResetNeeded("the batch's last step failed half way; call reset() first")
        if np.shape(actions)[:1] != (len(members),):
            raise InputError(f"actions must have one entry per environment ({len(members)})")
        skipped = resetting or [False] * len(members)
        order: Sequence[int] = range(len(members))
        if self.ledger is None:
            actions = list(actions)
        else:
            self.ledger.active[:], self.ledger.backhaul[:] = self._checked(actions, skipped)
            actions, order = self.ledger.pages, self.ledger.longest_first()
        begun: list[Pending[Step] | None] = []
        steps = self._steps = self._steps or [None] * len(members)
        finals = {}

        def begin() -> Iterator[Job | None]:
            for index in order:
                pending = None if skipped[index] else members[index].begin_step(actions[index])
                begun.append(pending)
                yield pending and pending.job

        def finish(place: int) -> None:
            index, pending = order[place], begun[place]
            if pending is None:
                steps[index] = self._reset(index, 0.0, False, False)
                return
            _, reward, terminated, truncated, _ = steps[index] = pending.finish()
            if resetting is None and (terminated or truncated):
                finals[index] = self.observation(index), self.info(index)
                steps[index] = self._reset(index, reward, terminated, truncated)

        def finish_or_fail(place: int) -> None:
            try:
                finish(place)
            except Exception:
                self.failed = True
                raise

        self.threads.solve(begin(), finish_or_fail, len(members))
        observations, rewards, terminated, truncated, _ = zip(*steps, strict=True)
        space = members[0].observation_space
        stacked = self.ledger.screen.read() if self.ledger else _stacked(space, observations)
        return Stepped(stacked, rewards, terminated, truncated, finals)

    def _checked(self, actions: Any, skipped: Sequence[bool]) -> Any:
        env = self.members[0].unwrapped
        try:
            return env.checked(actions, len(skipped))
        except InputError:  # one by one, the cause is named better, and a skipped one may be any
            idle = np.zeros(env.sizes.bits, bool)
            each = (idle if skip else action for action, skip in zip(actions, skipped, strict=True))
            return zip(*map(env.checked, each), strict=True)

    def _reset(self, index: int, reward: float, terminated: bool, truncated: bool) -> Step:
        observation, info = self.members[index].reset()
        if self.ledger:
            self.ledger.pages[index].open(self.members[index].unwrapped.simulator, info)
        return observation, reward, terminated, truncated, info

    def observation(self, index: int) -> Any:
        """One member's own, from the latest step."""
        if self.ledger:
            return self.ledger.pages[index].observation(self.members[index].unwrapped.simulator)
        return self._steps[index][0]

    def info(self, index: int) -> Info:
        return self.ledger.pages[index].info() if self.ledger else self._steps[index][-1]

    def latest(self) -> dict[int, Any]:
        """The observations of those that have stepped since `forget`."""
        return {index: self.observation(index) for index, step in enumerate(self._steps) if step}

    def forget(self) -> None:
        self._steps = []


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
