"""What the environments share: their arguments, their draws, their `info` and their picture."""

import copy
import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import gymnasium
import numpy as np
from numpy.typing import NDArray

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.admission_search import search_admissible
from lgsbf_env.beamforming.kernel.entries import proving_solver
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, SolverSource, check_solver_or_function
from lgsbf_env.envs.spec import EnvironmentSpec
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.instance import Instance
from lgsbf_env.jit.routine import Routine, compile_ahead
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.depths import sleep_modes_of
from lgsbf_env.network.instance import copy_of, default_static_w
from lgsbf_env.network.power import Power
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.simulation.settlement import settlement_of
from lgsbf_env.simulator import ALL_OR_NOTHING, TRAINING_SEEDS, Settlement, Simulator

Info = dict[str, Any]
Step = tuple[Any, float, bool, bool, Info]
"""What `step` returns."""
Policy = Callable[[Any], Any]  # from an observation to an action

NOT_RESET = "no episode is running, or a failure has ended it; call reset() first"


class _NotYetError(gymnasium.error.ResetNeeded, AttributeError):
    """`hasattr` and debuggers expect the latter."""


class SetByReset:
    """An attribute that says so if it is read too early."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        raise _NotYetError(NOT_RESET)


class NetworkEnv(gymnasium.Env[Any, Any]):
    """Holds `scenario`, and `reward_scale_w`: the watts that a reward of 1 stands for."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    spec: Any = EnvironmentSpec()
    settlement = ALL_OR_NOTHING
    _slow_routines: tuple[Routine, ...] = ()  # that its first observation needs
    _running = _started = False
    _steps_are_intervals = False
    _lent: Any = None  # what `reset` starts from, while somebody else's world is played

    def __init__(
        self,
        scenario: ScenarioSource = "paper",
        render_mode: str | None = None,
        solver: SolverSource = "compiled",
        **fields: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        check_solver_or_function(solver)
        self.scenario = chosen = Scenario.load(scenario, **fields)
        self.render_mode = render_mode
        self.metadata = dict(self.metadata)  # Gymnasium 1.2 and 1.3 write a batch's mode into it
        self.solver = solver
        self.settlement = self.settlement_for(chosen)
        self.warn_of_ignored(chosen)
        self.sizes = Sizes.of_scenario(chosen)
        static_w = default_static_w(chosen.stations) if chosen.static_w is None else chosen.static_w
        self.reward_scale_w = max(1.0, float(np.full(chosen.stations, static_w).sum()))
        self.observation_space, self.action_space = self.spaces_for(self.sizes)

    @classmethod
    def settlement_for(cls, scenario: Scenario) -> Settlement:
        return cls.settlement

    @classmethod
    def warn_of_ignored(cls, scenario: Scenario) -> None:
        if scenario.max_delay_ms is not None and not cls.settlement_for(scenario).queues:
            raise InputError(
                "max_delay_ms needs a task with a queue: Queue-v0, Sleep-v0 or Choices-v0"
            )
        for cause, names in cls.settlement_for(scenario).ignores.items():
            if idle := scenario.changed_among(names):
                warnings.warn(f"no effect {cause}: {', '.join(idle)}", stacklevel=3)
        if cls.settlement_for(scenario).partial:
            _warn_of_cheap_drops(scenario, cls.settlement_for(scenario).sleeps)

    def warn_of_step_limit(self, max_episode_steps: int | None) -> None:
        """Gymnasium's limit can only shorten an episode."""
        intervals = self.scenario.intervals
        if self._steps_are_intervals and (max_episode_steps or 0) > intervals:
            warnings.warn(
                f"no effect, as an episode ends after {intervals} intervals: max_episode_steps;"
                f" for a longer one, pass intervals={max_episode_steps}",
                stacklevel=3,
            )

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[gymnasium.Space, gymnasium.Space]:
        """Of observations, and of actions."""
        raise NotImplementedError

    @property
    def instance(self) -> Instance:
        """What a controller may know of the interval to be decided."""
        raise NotImplementedError

    @property
    def result(self) -> Result | None:
        """Stage III's latest."""
        raise NotImplementedError

    def play_on(self, simulator: Simulator, play: Callable[[], None]) -> None:
        """Have every interval of that simulator decided here, by `play`ing episodes."""
        raise NotImplementedError

    def decision_by(self, act: Policy, instance: Instance) -> Decision:
        """What a policy decides for an instance. Nothing is settled."""
        return decision_in(instance, lambda posed: self.play_on(posed, lambda: play(self, act)))

    def fork(self, seed: int | None = None) -> Self:
        """A copy with the same present, and a future of its own that follows from `seed`.

        It is for tree search and model-predictive control. `copy.deepcopy` would know the true
        future. This environment does not notice.
        """
        self._check_started()
        entropy = None if seed is None else [checks.seed(seed), Purpose.FORK]
        rng = np.random.default_rng(entropy)
        fork = copy.deepcopy(self, self._shared_with_a_fork(int(rng.integers(TRAINING_SEEDS))))
        fork.np_random, fork._lent = rng, None
        return fork

    def _shared_with_a_fork(self, seed: int) -> dict[int, Any]:
        """By `id`, what takes the place of a deep copy."""
        return {id(shared): shared for shared in (self.scenario, self.spec, self.solver)}

    def actions_towards(self, goal: Decision) -> Iterator[Any]:
        """The actions that make this decision in the present interval. Step with each in turn."""
        raise NotImplementedError

    def action_masks(self) -> Bools:
        """Which actions are worth taking, in the layout of MaskablePPO."""
        self._check_started()
        return self._masks()

    def _masks(self) -> Bools:
        raise NotImplementedError

    def _check_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded(NOT_RESET)

    def _check_fits(self, instance: object) -> None:
        if not isinstance(instance, Instance) or not self.sizes.hold(instance):
            raise InputError(
                f"the instance must be an Instance that fits {self.sizes}, not {instance!r}; pass"
                " a scenario with its stations and antennas, and enough users"
            )

    def _source(self, seed: int | None, options: dict[str, Any] | None) -> Any:
        """The instance that the options pose, or else a new episode under the settlement."""
        gymnasium.Env.reset(self, seed=seed)
        self._running = False
        if self.settlement.partial and self.solver == "compiled":
            compile_ahead(proving_solver, search_admissible, *self._slow_routines)
        for key in (options or {}).keys() - {"instance"}:
            raise unknown_name("reset option", key, ["instance"])
        if (posed := (options or {}).get("instance")) is None:
            drawn = int(self.np_random.integers(TRAINING_SEEDS)) if seed is None else seed
            return self.settlement.episode(self.scenario, drawn)
        self._check_fits(posed)
        return copy_of(posed)  # as the caller may hand its own to a controller

    def step(self, action: Any) -> Step:
        return self.begin_step(action).finish()

    def begin_step(self, action: Any) -> Pending[Step]:
        """A step up to its solve. Nothing changes until it is finished."""
        if not self._running:
            raise gymnasium.error.ResetNeeded(NOT_RESET)
        return self._begin_step(action)

    def _begin_step(self, action: Any) -> Pending[Step]:
        raise NotImplementedError

    def _picture(self) -> NDArray[np.uint8]:
        """It imports matplotlib only when called."""
        raise NotImplementedError

    def render(self) -> NDArray[np.uint8] | None:
        if self.render_mode is None:
            return None
        self._check_started()
        return self._picture()


def _warn_of_cheap_drops(scenario: Scenario, sleeps: bool) -> None:
    static_w = (
        default_static_w(scenario.stations) if scenario.static_w is None else scenario.static_w
    )
    serving_w = np.full(scenario.stations, static_w, float)
    if sleeps:
        lightest, *_, deepest = sleep_modes_of(scenario)[0]
        serving_w += np.multiply(scenario.sleep_w, 1 - deepest / lightest)
    is_chosen = scenario.changed_among(["drop_w", "max_dropped"])
    if not is_chosen and scenario.drop_w < np.median(serving_w):
        warnings.warn(
            f"a station draws {np.median(serving_w):.4g} W more when it serves, and a dropped user"
            f" costs only {scenario.drop_w:g} W, so controllers gain by dropping; raise drop_w",
            stacklevel=4,
        )


def play(env: gymnasium.Env[Any, Any], act: Policy, seed: int | None = None) -> None:
    """One episode."""
    observation, _ = env.reset(seed=seed)
    ended = False
    while not ended:
        observation, _, terminated, truncated, _ = env.step(act(observation))
        ended = terminated or truncated


def decision_in(instance: Instance, play_on: Callable[[Simulator], None]) -> Decision:
    """What is decided on a simulator of this one interval, which solves and charges nothing."""
    if not isinstance(instance, Instance):
        raise InputError(f"the instance must be an Instance, not {type(instance).__name__}")
    posed = Simulator([instance], settlement_of(instance)._replace(begin=_note_the_decision))
    play_on(posed)
    assert posed.outcome is not None
    return posed.outcome.decision


def _note_the_decision(instance: Instance, decision: Decision, _: SolverSource) -> Pending[Outcome]:
    everybody, free = np.ones(instance.users, bool), Power(0.0, 0.0, 0.0, 0.0)
    return Pending(None, lambda: Outcome(instance, decision, None, everybody, free, 0.0))


def checked_choice(action: Any, choices: int, name: str = "action") -> int:
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < choices:
        raise InputError(f"{name} must be an integer from 0 to {choices - 1}: {action!r}")
    return index
