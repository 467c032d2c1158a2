"""The networks that set a decision's bits at once, or switch them off move by move."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch, ImitationSample
from agents.learning.graph.bodies import body_of
from agents.learning.graph.inference import GraphInference
from agents.learning.graph.search import CONFIDENCE, likely_moves, pinned_with
from agents.learning.network import (
    IDLE_LOGIT,
    ActorCriticNetwork,
    DaggerEpisode,
    keeping_loss,
    live_bits,
)
from agents.learning.options import TrainingOptions
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Bools
from lgsbf_env.observation import Observation, Sizes, observe_solution, solution_space
from lgsbf_env.toolkit import Descent, flatten, split

_STARTS_ON_LOGIT = 3.0  # an untrained agent keeps nearly everything on, and so is served
_STATES_PER_NETWORK = 12  # a sample of an episode's states; more would mostly repeat each other
_NEVER_LOGIT = -1e9
# A move that breaks service is undone for free, while one that is missed costs watts. So a clone
# learns log-odds that are this much bolder than its teacher's. Tuned on validation networks.
_BOLDER_TO_SLEEP = 3.5
_SLOWER_TO_STOP = 2.5


class BitNetwork(ActorCriticNetwork):
    """A bit's logit is the log-odds that it should be set."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.body = body_of(architecture)

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bits, _, value = self.body(batch)
        return torch.where(live_bits(batch), bits + _STARTS_ON_LOGIT, IDLE_LOGIT), value

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        return keeping_loss(self(batch)[0], expert, live_bits(batch), options.caution)


class MoveNetwork(ActorCriticNetwork):
    """A move's logit is the log-odds that its station or fetch should go. The last is stop's."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.body = body_of(architecture)

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bits, stop, value = self.body(batch)
        return torch.cat([bits, stop[:, None]], 1), value

    def imitation_loss(self, batch: Batch, expert: Tensor, options: TrainingOptions) -> Tensor:
        """On each bit, and on the next action. Any move that the expert makes counts as right.

        But a recording puts stations to sleep first. A clone that began with the fetches, of which
        it is surer, would meet only states in which every station that is awake stays so.
        """
        logits = self(batch)[0]
        legal = batch["action_mask"] > 0
        counted = legal[:, :-1].clone()
        if options.method == "bc" and not options.search:
            stations = batch["active"].shape[1]
            sleep_is_due = (counted & ~expert)[:, :stations].any(1, keepdim=True)
            counted[:, stations:] &= ~sleep_is_due
            logits = logits - _boldness(stations, logits)
        right = counted & ~expert
        right = torch.cat([right, ~right.any(1, keepdim=True)], 1)
        chances = logits.masked_fill(~legal, _NEVER_LOGIT).log_softmax(1)
        surprise = -chances.masked_fill(~right, _NEVER_LOGIT).logsumexp(1)
        return keeping_loss(-logits[:, :-1], expert, counted, options.caution) + surprise.mean()

    def samples_from_dataset(
        self, episode: Any, rng: np.random.Generator
    ) -> Iterator[ImitationSample]:
        seen = episode.observations
        solved = solution_space(self.architecture.sizes).keys()
        # The few states in which the stations are decided, and a sample of the others.
        sleeps = np.count_nonzero(episode.actions < seen["active"].shape[1])
        order = rng.permutation(len(episode.actions))
        steps = order[np.argsort(order > sleeps, kind="stable")][:_STATES_PER_NETWORK]
        network = {key: seen[key][0].copy() for key in seen if key not in solved}
        solutions = [{key: seen[key][step].copy() for key in solved} for step in steps]
        yield ImitationSample(
            network, solutions, flatten(seen["active"][-1], seen["backhaul"][-1]) > 0
        )

    def _play(
        self, instance: Instance, goal: Decision, dagger: DaggerEpisode
    ) -> tuple[list[Observation], Decision]:
        states = self._walk(instance, flatten(goal.active, goal.backhaul), dagger)
        chosen = np.sort(dagger.rng.permutation(len(states))[:_STATES_PER_NETWORK])
        sizes = Sizes.of_scenario(dagger.scenario)
        solutions = [observe_solution(states[index], sizes) for index in chosen]
        return solutions, Decision(*split(states[-1].kept, instance.stations))

    def _walk(self, instance: Instance, goal: Bools, dagger: DaggerEpisode) -> list[Descent]:
        """The learner's likeliest moves, until the expert would stop. A vetoed move is pinned.

        With every wrong move vetoed, these are the states of `Search` that hold the expert's
        decision, which is just where its chances must be right.
        """
        inference = GraphInference(self, instance)
        states = [Descent.start(instance)]
        while ((state := states[-1]).moves > goal).any():
            confidence = CONFIDENCE if dagger.search else 1.0
            moves = likely_moves(state, inference.moves(state)[0], confidence)
            if not moves:
                break
            wrong = next((made for made, move in enumerate(moves) if goal[move]), None)
            if wrong is not None and dagger.rng.random() < dagger.veto:
                state = state._replace(pinned=pinned_with(state, state.pinned, moves[wrong]))
                moves = moves[:wrong]
            moved = state.moved_to(state.without(moves)) if moves else state
            states.append(moved if moved.result.served else state.pin(moves[-1]))
        return states


def _boldness(stations: int, logits: Tensor) -> Tensor:
    """[action]."""
    shift = torch.zeros_like(logits[0])
    shift[:stations] = _BOLDER_TO_SLEEP
    shift[-1] = -_SLOWER_TO_STOP
    return shift
