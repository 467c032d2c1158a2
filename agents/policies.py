"""A function from observation to action, as a controller that plays in its own environment."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from agents.controller import Controller
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env._internal import NetworkEnv, Policy, Purpose, Task, decision_in, play, task_named
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.simulator import TRAINING_SEEDS, Simulator

Env = gymnasium.Env[Any, Any]
Wrap = Callable[[Env], Env]


def from_policy(
    act: Policy,
    env_id: str,
    scenario: ScenarioSource | None = None,
    *,
    wrap: Wrap | None = None,
    **fields: Any,
) -> Controller:
    """A controller that decides as `act(observation) -> action` would in an environment.

    Args:
        act: It gets the environment's observation, unbatched. If it has a method
            `begin_episode()`, that is called before each episode.
        env_id: Any registered environment, such as `"lgsbf_env/Delivery-v1"`.
        scenario: The one that `act` was trained on. It sets the sizes to which observations are
            padded, where the environment has any. By default `paper`, or on `Sleep-v0`, `sleep`.
        wrap: `wrap(env) -> env` puts your Gymnasium wrappers on, anew for each episode. They see
            every step of it, and cannot change the score. A call of `decide` is an episode of one
            interval to them.
        **fields: Changes to the scenario; and on `Sleep-v0`, its `scheduler`.
    """
    if not callable(act):
        raise InputError(f"act must be a function from observation to action, not {act!r}")
    scheduler = fields.pop("scheduler", None)
    task = task_named(env_id)
    chosen = Scenario.load(usual_scenario(task) if scenario is None else scenario, **fields)
    return PolicyController(act, task, chosen, wrap, scheduler)


def usual_scenario(task: Task) -> str:
    return "sleep" if task.settlement.sleeps else "paper"


class PolicyController:
    def __init__(
        self,
        act: Policy,
        task: Task,
        scenario: Scenario,
        wrap: Wrap | None = None,
        scheduler: Controller | None = None,
    ) -> None:
        if wrap is not None and not callable(wrap):
            raise InputError(f"wrap must be a function from environment to environment: {wrap!r}")
        self.act = act
        self.env_name = task.name
        self.scenario = scenario
        self.wrap = wrap
        self.keywords: dict[str, Any] = {} if scheduler is None else {"scheduler": scheduler}
        self.wrapped = self._wrapping(self.env)

    @property
    def task(self) -> Task:
        return task_named(self.env_name)

    @cached_property
    def env(self) -> NetworkEnv:
        return self.task.env(self.scenario, **self.keywords)

    @cached_property
    def wrapped(self) -> Env:
        return self._wrapping(self.env)

    def _wrapping(self, env: Env) -> Env:
        wrapped = env if self.wrap is None else self.wrap(env)
        if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not env.unwrapped:
            raise InputError(
                f"wrap must return the environment that it is given, in wrappers, not {wrapped!r}"
            )
        return wrapped

    def begin_episode(self) -> None:
        """Forget all that the policy and its wrappers remember."""
        self.wrapped = self._wrapping(self.env)
        self._begin_acting()

    def _begin_acting(self) -> None:
        if callable(begin := getattr(self.act, "begin_episode", None)):
            begin()

    def decide(self, instance: Instance) -> Decision:
        """What the policy decides for this one interval."""
        return decision_in(instance, self.play_on)

    def play_on(self, simulator: Simulator, seed: int = 0) -> None:
        """Decide every interval that the simulator has left."""

        def episode() -> None:
            if simulator.interval or not self.task.sees_later_intervals:
                self._begin_acting()
            self._play(seed, simulator.interval)

        self.env.play_on(simulator, episode)

    def play_in(self, env: Env, seed: int) -> None:
        """One episode of another environment, which has the spaces of its own."""
        self.wrapped = self._wrapping(env)
        try:
            self._play(seed, 0)
        finally:
            del self.wrapped

    def _play(self, seed: int, interval: int) -> None:
        if self.wrap is None:
            play(self.wrapped, self.act)
            return
        # Wrappers may draw numbers, but the network's own seed would tell them its future.
        rng = np.random.default_rng([seed, Purpose.FORK, interval])
        of_wrappers = int(rng.integers(TRAINING_SEEDS))
        self.wrapped.action_space.seed(of_wrappers)
        play(self.wrapped, self.act, of_wrappers)

    def __getstate__(self) -> dict[str, Any]:
        """Without the environment's state, which would make it another controller once used."""
        return {key: value for key, value in vars(self).items() if key not in ("env", "wrapped")}


def is_policy(controller: object) -> bool:
    """A subclass with a `decide` of its own is asked through that, as any controller is."""
    return getattr(getattr(controller, "decide", None), "__func__", None) is PolicyController.decide
