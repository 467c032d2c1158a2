"""An expert's decisions, checked, and an episode that it plays through an environment."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from agents.controller import Controller
from agents.jobs.provenance import SOURCE_FILES
from agents.scoring import all_asleep, make_seeded
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import NetworkEnv
from lgsbf_env.environments import Step
from lgsbf_env.toolkit import check_fits, decision_of


class Turn(NamedTuple):
    step: Step  # the reset or the step before
    answer: Any  # the expert's; None after the last step
    action: Any  # the one that was taken


class Demonstrator:
    """A controller for one episode. Its decisions come back without bits that would be ignored."""

    def __init__(self, name: str, make: Callable[[], Controller], seed: int) -> None:
        self.name = name
        self.seed = seed
        self.controller = make_seeded(make, seed)

    def decide(self, instance: Instance) -> Decision:
        if not instance.users:
            return all_asleep(instance)
        own_copy = instance.replace()
        try:
            with SOURCE_FILES.watching():
                decision = self.controller.decide(own_copy)
            check_fits(instance, decision)
        except Exception as error:
            raise self.failure(f"{type(error).__name__}: {error}") from error
        return decision_of(instance, decision.active, decision.backhaul)

    def failure(self, reason: str) -> InputError:
        return InputError(f"expert {self.name} failed on the network of seed {self.seed}: {reason}")

    def turns(self, env: NetworkEnv, stand_in: Callable[[Any], Any]) -> Iterator[Turn]:
        """An episode. Each turn comes before its action is made.

        `stand_in` sees each observation, and may return an action to take in place of the expert's.
        """
        observation, info = env.reset(seed=self.seed)
        step: Step = observation, 0.0, False, False, info
        decided = None
        strayed = False
        while not any(step[2:4]):
            if env.instance is not decided:
                decided = env.instance
                goal = self.decide(decided)
                answers = env.actions_towards(goal)
            elif strayed:
                answers = env.actions_towards(goal)
            try:
                answer = next(answers)
            except InputError as error:
                raise self.failure(str(error)) from None
            other = stand_in(step[0])
            strayed |= other is not None
            action = answer if other is None else other
            yield Turn(step, answer, action)
            step = env.step(action)
        yield Turn(step, None, None)
