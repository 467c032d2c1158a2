"""`lgsbf_env/Choices-v0`: the decision of `Delivery-v1`, asked one question at a time."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.choices.features import FEATURES, LIMIT
from lgsbf_env.choices.layout import ANSWERS, NEXT, NO, NOBODY, PRESENT, YES
from lgsbf_env.envs.base import Step, checked_choice
from lgsbf_env.envs.routines.choices import ChoicesArrays, blank_choices_arrays, choices_routine
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, check_fits
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario
from lgsbf_env.simulation import step as phases
from lgsbf_env.simulation.settlement import QUEUEING, settlement_of
from lgsbf_env.simulator import PARTIAL_SERVICE, Settlement

_DISCOUNT_OVER_TIME = 0.99  # of a question; about 0.8 for an interval of 7 cells


class ChoicesEnv(SimulatedEnv):
    """Make `Delivery-v1`'s decision by answering questions. The spaces fit every network.

    First each station is asked about: shall it sleep? Then each group is offered links, the best
    first: shall this station fetch its file?

    Action: `Discrete(3)`. 1 is yes. 0 is no, and ends the group's offers. 2 is no, but offer
    another; to a station's question it is the same as 0. Every action is always legal.

    Observation: a flat `Box` that describes the question. `features` names its entries.

    Reward: the fall in a closed-form estimate of the interval's cost, over `reward_scale_w`. The
    last answer settles the interval, and the true cost takes the estimate's place. So an episode's
    rewards add up to those of `Delivery-v1`, plus a constant that no action changes.

    Episode: one interval, after which it terminates. If the scenario changes over time, it is
    truncated after `scenario.intervals` instead. `reset(options={"instance": ...})` poses one
    interval of any size.

    With `arrivals`, requests can wait, and the rules and the episode are those of `Queue-v0`. The
    estimate then includes a guess at what the waiting requests will cost, so the rewards add up to
    those of `Queue-v0`, less that guess for whoever still waits at the end, plus a constant.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    settlement = PARTIAL_SERVICE
    features = FEATURES
    routine = choices_routine
    _slow_routines = (choices_routine,)
    _goes_on = False  # whether an episode is more than one interval

    @classmethod
    def settlement_for(cls, scenario: Scenario) -> Settlement:
        return QUEUEING if scenario.has_arrivals else PARTIAL_SERVICE

    @classmethod
    def warn_of_ignored(cls, scenario: Scenario) -> None:
        super().warn_of_ignored(scenario)
        if scenario.changed_among(["intervals"]) and not _spans_intervals(scenario):
            message = "no effect on Choices-v0 in a network that does not change: intervals"
            warnings.warn(message, stacklevel=3)

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Box(-LIMIT, LIMIT, (len(FEATURES),)), spaces.Discrete(ANSWERS)

    @property
    def question(self) -> tuple[int, int | None]:
        """The station that is asked about, and the group if a link is on offer."""
        self._check_started()
        common = self._common
        return int(common["station"]), None if common["group"] == NOBODY else int(common["group"])

    @property
    def _common(self) -> Any:
        return self.own.batch.arrays.common[self.own.index]

    def _check_fits(self, instance: object) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"the instance must be an Instance, not {type(instance).__name__}")

    def _blank_arrays(self, capacity: int, stations: int) -> ChoicesArrays:
        return blank_choices_arrays(capacity, stations)

    def _action_size(self, stations: int) -> int:
        return 1

    def checked_actions(self, actions: Any, *batch: int) -> Any:
        if not batch:
            return checked_choice(actions, ANSWERS)
        answers = checks.numeric("action", actions, "iu")
        if answers.shape != batch:
            raise InputError(f"action must be one integer, not shape {answers.shape[1:]}")
        return checks.integers("action", answers, 0, ANSWERS - 1)[:, None]

    def _begin_episode(self, source: Any) -> int:
        self._goes_on = not isinstance(source, Instance) and _spans_intervals(self.scenario)
        return super()._begin_episode(source)

    def _plan(self, episode: Any) -> int:
        if self._goes_on:
            return super()._plan(episode)
        episode.intervals = 1
        return 1

    def _settlement_of(self, posed: Instance) -> Settlement:
        return settlement_of(posed)

    def _names_in_info(self) -> tuple[str, ...]:
        names = settlement_of(self.simulator.network).info
        return *(name for name in names if name != "dropped"), "settled"

    def _before_observing(self) -> None:
        self.own.batch.arrays.progress[self.own.index]["goes_on"] = self._goes_on
        if self.simulator.running or self._goes_on:
            self.simulator.fit_prices()

    def _begin_step(self, action: Any) -> Pending[Step]:
        answer = checked_choice(action, ANSWERS)
        if self._common["is_last"][answer]:
            return super()._begin_step(answer)
        return Pending(None, lambda: self._ask_on(answer))

    def _ask_on(self, answer: int) -> Step:
        self._write_action(answer)
        self._run(phases.decide)
        return self._end_step()

    def _masks(self) -> Bools:
        return np.ones(ANSWERS, bool)

    def actions_towards(self, goal: Decision) -> Iterator[int]:
        """It may start at any question, also after answers that departed from the goal."""
        check_fits(decided := self.instance, goal)
        while self._running and self.instance is decided:
            yield self._answer_towards(goal)

    def _answer_towards(self, goal: Decision) -> int:
        """If earlier answers have ruled out some of the goal's links, others take their place."""
        station, group = self.question
        if group is None:
            return NO if goal.active[station] else YES
        own, row = self.own.batch.arrays, self.own.index
        links = own.links[row, group]
        wanted = goal.backhaul[:, group] & goal.active & ~links["cached"]
        to_come = np.count_nonzero(wanted & own.awake[row, PRESENT] & ~links["asked"])
        missing = np.count_nonzero(wanted) - np.count_nonzero(links["taken"])
        if wanted[station] or missing > to_come:
            return YES
        return NEXT if to_come else NO


def _spans_intervals(scenario: Scenario) -> bool:
    return ChoicesEnv.settlement_for(scenario).ties_intervals(scenario)


def _discount(scenario: Scenario) -> float:
    return _DISCOUNT_OVER_TIME if _spans_intervals(scenario) else 1.0


TASK = Task(
    "Choices",
    ChoicesEnv,
    format_version=3,
    discount=_discount,
    training={
        "policy": "mlp",
        "width": 64,
        "steps": 819_200,
        "validate_every": 163_840,
        "validation_episodes": 300,
    },
    training_by={
        "ppo": {"envs": 32, "batch_size": 512, "most_rollout": 8192},
        "bc": {"epochs": 10, "learning_rate": 0.003},
    },
)
