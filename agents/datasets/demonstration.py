"""Play an expert through an environment, checking its decisions and recording each step."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from agents.controller import Controller
from agents.jobs.isolation import raise_if_interrupted
from agents.jobs.provenance import SOURCE_FILES
from agents.policies import PolicyController, is_policy
from agents.rollout import make_seeded, when_idle
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import NetworkEnv, PlugInError, play
from lgsbf_env.environments import Step
from lgsbf_env.toolkit import check_fits, decision_of

ActionOverride = Callable[
    [Any], Any
]  # from an observation to an action in place of the expert's, or None


class ExpertStep(NamedTuple):
    """What the expert observed at one step, what it chose, and the action that was taken."""

    step: Step  # the reset or the step before
    answer: Any  # the expert's; None after the last step
    action: Any  # the one that was taken


class Demonstrator:
    """Wraps an expert for one episode. It checks each decision, and clears bits without effect."""

    def __init__(self, name: str, make: Callable[[], Controller], seed: int) -> None:
        self.name = name
        self.seed = seed
        self.controller = make_seeded(make, seed)
        self._knows_depths = False

    def decide(self, instance: Instance) -> Decision:
        own_copy = copy.deepcopy(instance)
        with self._expert_errors():
            if instance.users or is_policy(self.controller):
                decision = self.controller.decide(own_copy)
            else:
                decision = when_idle(self.controller, own_copy, self._knows_depths)
            check_fits(instance, decision)
        self._knows_depths |= decision.depth is not None
        if not instance.users:
            return decision
        lean = decision_of(instance, decision.active, decision.backhaul)
        return lean.replace(depth=decision.depth)

    @contextmanager
    def _expert_errors(self) -> Iterator[None]:
        try:
            with SOURCE_FILES.watching():
                yield
        except PlugInError:
            raise
        except Exception as error:
            raise self.failure(f"{type(error).__name__}: {error}") from error
        finally:
            raise_if_interrupted()

    def failure(self, reason: str) -> InputError:
        return InputError(f"expert {self.name} failed on the network of seed {self.seed}: {reason}")

    def expert_steps(
        self,
        env: NetworkEnv,
        override: ActionOverride | None = None,
        more_info: Callable[[], dict[str, Any]] = dict,
    ) -> list[ExpertStep]:
        """Play one episode. `more_info` adds to the `info` of the reset, and of each step."""
        recorder = _StepRecorder(env, self.seed, override, more_info)
        policy = self._policy_for(env)
        if policy is not None and (override or policy.wrap):
            with self._expert_errors():
                policy.play_in(recorder, self.seed)
            if not any(recorder.latest[2:4]):
                raise self.failure("its wrappers ended the episode early")
        else:
            answers = self._answers(env, recorder)
            play(recorder, lambda _: next(answers))
        return [*recorder.expert_steps, ExpertStep(recorder.latest, None, None)]

    def _policy_for(self, env: NetworkEnv) -> PolicyController | None:
        """The expert, if it can answer this environment's observations itself."""
        policy: Any = getattr(self.controller, "decider", self.controller)
        if not is_policy(policy):
            return None
        own = policy.env
        if type(own) is type(env) and own.spaces_for(own.sizes) == env.spaces_for(env.sizes):
            return policy
        if policy.wrap:
            warnings.warn(
                f"the wrappers of {self.name} begin anew in each interval, as it is recorded on"
                f" another environment or size than its own, {policy.env_name}",
                stacklevel=1,
            )
        return None

    def _answers(self, env: NetworkEnv, recorder: "_StepRecorder") -> Iterator[Any]:
        """The actions that make the expert's decision for each interval."""
        decided = None
        while True:
            if env.instance is not decided:
                decided = env.instance
                goal = self.decide(decided)
                answers = env.actions_towards(goal)
            elif recorder.was_overridden:
                answers = env.actions_towards(goal)
            try:
                yield next(answers)
            except InputError as error:
                raise self.failure(str(error)) from None


class _StepRecorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Records each step, inside any wrappers that the expert has."""

    def __init__(
        self,
        env: NetworkEnv,
        seed: int,
        override: ActionOverride | None,
        more_info: Callable[[], dict[str, Any]],
    ) -> None:
        super().__init__(env)
        self._seed = seed
        self._override = override
        self._more_info = more_info

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=self._seed)
        self.expert_steps: list[ExpertStep] = []
        self.was_overridden = False
        self._note((observation, 0.0, False, False, info))
        return observation, info

    def step(self, answer: Any) -> Step:
        other = self._override(self.latest[0]) if self._override else None
        self.was_overridden |= other is not None
        step: Any = self.env.step(answer if other is None else other)
        answer = np.array(answer, self.action_space.dtype)
        self.expert_steps.append(
            ExpertStep(self.latest, answer, answer if other is None else other)
        )
        self._note(step)
        return step

    def _note(self, step: Step) -> None:
        """Store a copy of the step, since the expert may modify its observation in place."""
        self.latest: Step = (*copy.deepcopy(step[:4]), step[4] | self._more_info())
