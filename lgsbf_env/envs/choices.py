"""`lgsbf_env/Choices-v0`: the decision of `Delivery-v1`, asked one question at a time."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.choices.features import FEATURES, LIMIT
from lgsbf_env.choices.interview import Interview, Seen
from lgsbf_env.choices.layout import ANSWERS
from lgsbf_env.choices.opening import usual_w
from lgsbf_env.envs.base import Info, SetByReset, Step, checked_choice
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, check_fits
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario
from lgsbf_env.simulation.books import Books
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
    _interview: Any = SetByReset()
    _goes_on = False  # whether an episode is more than one interval
    _backlog_w = 0.0  # the guess for those whom the latest interval left waiting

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
        return self._interview.question

    def _check_fits(self, instance: object) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"the instance must be an Instance, not {type(instance).__name__}")

    def _begin_episode(self, source: Any) -> None:
        self._goes_on = not isinstance(source, Instance) and _spans_intervals(self.scenario)
        super()._begin_episode(source)

    def _plan(self, episode: Any) -> None:
        if self._goes_on:
            super()._plan(episode)
        else:
            self._limit = episode.intervals = 1

    def _settlement_of(self, posed: Instance) -> Settlement:
        return settlement_of(posed)

    def _observe(self) -> Seen:
        """The first question of an interval."""
        simulator = self.simulator
        state, room = simulator.state, simulator.desk.shape[:2]
        if "_interview" not in vars(self) or self._interview.room != room:
            self._interview = Interview(*room)
        seen = self._interview.begin(simulator.estimated, state.users, simulator.groups)
        if state.network.patience is None:
            # The first estimate is never charged, except for waking, which earlier answers caused.
            waking_w = float(state.network.wake_w @ ~state.was_active)
            self._charged_w = self._interview.estimate_w - waking_w
        else:  # here earlier answers caused much of it
            paid_w = self._backlog_w if simulator.interval else 0.0
            self._charged_w = paid_w + usual_w(state.network, simulator.arrived)
        self._unsettled_info = self._info_of(self._opening_books(), settled=False)
        return seen

    def _info_of(self, books: Books, settled: bool = False) -> Info:
        info = books.named(settlement_of(self.simulator.state.network).info)
        del info["dropped"]
        info["settled"] = settled
        return info

    def _begin_step(self, action: Any) -> Pending[Step]:
        answer = checked_choice(action, ANSWERS)
        if not self._interview.ends_with(answer):
            return Pending(None, lambda: self._ask_on(answer))
        desk = self.simulator.desk
        self._interview.write_decision(answer, desk.active, desk.backhaul)
        return self._settle()

    def _ask_on(self, answer: int) -> Step:
        seen = self._interview.answer(answer)
        reward = self._charge(self._interview.estimate_w)
        return seen, reward, False, False, self._unsettled_info.copy()

    def _end_step(self, books: Books) -> Step:
        self._backlog_w = 0.0
        if books.waiting:
            left = ~self.simulator.desk.answer.admitted[: books.users]
            self._backlog_w = float(self._interview.later_w @ left)
        reward, info = self._charge(books.cost_w + self._backlog_w), self._info_of(books, True)
        if not (self._running or self._goes_on):
            return np.zeros(len(FEATURES), np.float32), reward, True, False, info
        return self._observe(), reward, False, not self._running, info

    def _charge(self, cost_w: float) -> float:
        """The reward that brings the interval's charges to this cost."""
        reward = (self._charged_w - cost_w) / self.reward_scale_w
        self._charged_w = cost_w
        return reward

    def _masks(self) -> Bools:
        return np.ones(ANSWERS, bool)

    def actions_towards(self, goal: Decision) -> Iterator[int]:
        """It may start at any question, also after answers that departed from the goal."""
        check_fits(self.instance, goal)
        state = self.simulator.state
        while self._running and self.simulator.state is state:
            yield self._interview.answer_towards(goal)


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
