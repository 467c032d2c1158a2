"""`lgsbf_env/Choices-v0`: the decision of `Delivery-v1`, asked one question at a time."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.choices.features import FEATURES, LIMIT
from lgsbf_env.choices.interview import Interview, Seen
from lgsbf_env.choices.layout import ANSWERS
from lgsbf_env.envs import backlog
from lgsbf_env.envs.base import (
    Info,
    Policy,
    SetByReset,
    Step,
    checked_choice,
    power_info,
    queue_info,
)
from lgsbf_env.envs.simulated import SimulatedEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, check_fits
from lgsbf_env.network.power import Power
from lgsbf_env.observation import Sizes
from lgsbf_env.scenario import Scenario
from lgsbf_env.simulation.queue import NO_BOOKS
from lgsbf_env.simulation.settlement import QUEUEING
from lgsbf_env.simulator import PARTIAL_SERVICE, TRAINING_SEEDS, Settlement, Simulator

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

    @classmethod
    def settlement_for(cls, scenario: Scenario) -> Settlement:
        return PARTIAL_SERVICE if scenario.arrivals is None else QUEUEING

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

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Seen, Info]:
        source = self._source(seed, options)
        self._goes_on = not isinstance(source, Instance) and _spans_intervals(self.scenario)
        if isinstance(source, Instance):
            truth_seed = int(self.np_random.integers(TRAINING_SEEDS))
            settlement = self.settlement if source.patience is None else QUEUEING
            self.simulator = Simulator([source], settlement, self.solver, truth_seed)
        else:
            # A learner bootstraps from the state after the time limit.
            source.intervals = source.intervals + 1 if self._goes_on else 1
            self.simulator = Simulator(source, self.settlement, self.solver, source.seed)
        self.outcome = None
        self._running = self._started = True
        self._open_interval()
        return self._interview.seen, self._unsettled_info.copy()

    def _check_fits(self, instance: object) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"the instance must be an Instance, not {type(instance).__name__}")

    def _open_interval(self) -> None:
        instance = self.instance
        self._interview = _interview_on(instance)
        # The first estimate is never charged, except for waking, which earlier answers caused.
        waking_w = float(instance.wake_w @ ~instance.was_active)
        self._charged_w = self._interview.estimate_w - waking_w
        nothing = power_info(Power(0.0, 0.0, 0.0, 0.0), False, instance.was_active, instance)
        self._unsettled_info = nothing | _service_info(0.0, np.zeros(0, bool), settled=False)
        if self.simulator.settlement.queues:  # here earlier answers caused much of it
            paid_w = 0.0 if self.outcome is None else backlog.backlog_w(self.outcome)
            self._charged_w = paid_w + backlog.usual_w(instance, self.simulator.arrived)
            self._unsettled_info |= queue_info(NO_BOOKS)

    def _begin_step(self, action: Any) -> Pending[Step]:
        answer = checked_choice(action, ANSWERS)
        if not self._interview.ends_with(answer):
            return Pending(None, lambda: self._ask_on(answer))
        job, settled = self.simulator.begin_step(self._interview.decision_with(answer))
        return Pending(job, lambda: self._close_interval(settled()))

    def _ask_on(self, answer: int) -> Step:
        self._interview.answer(answer)
        reward = self._charge(self._interview.estimate_w)
        return self._interview.seen, reward, False, False, self._unsettled_info.copy()

    def _close_interval(self, outcome: Outcome) -> Step:
        self.outcome = outcome
        books = self.simulator.books
        reward = self._charge(outcome.cost_w + (backlog.backlog_w(outcome) if books else 0.0))
        active = outcome.decision.active
        info = power_info(outcome.power, not outcome.served, active, outcome.instance)
        info |= _service_info(outcome.cost_w, ~outcome.admitted, settled=True)
        if books:
            info |= queue_info(books)
        if not self._goes_on:
            self._running = False
            return np.zeros(len(FEATURES), np.float32), reward, True, False, info
        self._running = self.simulator.interval < self.scenario.intervals
        self._open_interval()
        return self._interview.seen, reward, False, not self._running, info

    def _charge(self, cost_w: float) -> float:
        """The reward that brings the interval's charges to this cost."""
        reward = (self._charged_w - cost_w) / self.reward_scale_w
        self._charged_w = cost_w
        return reward

    def _masks(self) -> Bools:
        return np.ones(ANSWERS, bool)

    def decision_by(self, act: Policy, instance: Instance) -> Decision:
        self._check_fits(instance)
        interview = _interview_on(instance)
        while not interview.ends_with(answer := checked_choice(act(interview.seen), ANSWERS)):
            interview.answer(answer)
        return interview.decision_with(answer)

    def actions_towards(self, goal: Decision) -> Iterator[int]:
        """It may start at any question, also after answers that departed from the goal."""
        check_fits(self.instance, goal)
        interview = self._interview
        while self._running and self._interview is interview:
            yield interview.answer_towards(goal)


def _interview_on(instance: Instance) -> Interview:
    return Interview(instance, backlog.unserved_w(instance), instance.patience)


def _spans_intervals(scenario: Scenario) -> bool:
    return ChoicesEnv.settlement_for(scenario).ties_intervals(scenario)


def _service_info(cost_w: float, dropped: Bools, settled: bool) -> Info:
    return {
        "cost_w": cost_w,
        "users": len(dropped),
        "dropped_users": int(np.count_nonzero(dropped)),
        "settled": settled,
    }


def _discount(scenario: Scenario) -> float:
    return _DISCOUNT_OVER_TIME if _spans_intervals(scenario) else 1.0


TASK = Task(
    "Choices",
    ChoicesEnv,
    "lgsbf_env.envs.vector:choices_batch",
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
