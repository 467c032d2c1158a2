"""DAgger's data: the learner plays, and an expert's decision labels the states that it reaches."""

from dataclasses import dataclass

import numpy as np

from agents.benchmark.scoring import networks_of
from agents.demonstration import Demonstrator
from agents.learning.controllers import controller_of
from agents.learning.inference import Adviser
from agents.learning.networks import Network
from agents.learning.search import CONFIDENCE, likely_moves, pinned_with
from agents.training.examples import STATES_PER_NETWORK, Lesson
from agents.training.options import TrainingOptions
from lgsbf_env import Instance, Scenario
from lgsbf_env.arrays import Bools
from lgsbf_env.environments import ENVIRONMENTS
from lgsbf_env.observation import Observation, Sizes, observe_solution
from lgsbf_env.simulator import Simulator
from lgsbf_env.toolkit import Descent, flatten, pad, split


@dataclass
class Round:
    """Called with a network seed, perhaps in another process, it returns that episode's lessons."""

    scenario: Scenario
    options: TrainingOptions
    learner: Network

    def __call__(self, seed: int) -> list[Lesson]:
        expert = Demonstrator(self.options.expert, seed)
        sizes = Sizes.of_scenario(self.scenario)
        rng = np.random.default_rng([seed, 2])
        settlement = ENVIRONMENTS[self.learner.architecture.env].settlement
        simulator = Simulator(networks_of(self.scenario, seed, settlement), settlement)
        lessons = []
        while simulator.running:
            instance = simulator.view
            decision = expert.decide(instance)
            goal = flatten(decision.active, decision.backhaul)
            solutions: list[Observation] = [{}]
            if self.learner.architecture.stepwise:
                states = self._walk(instance, goal, rng)
                chosen = np.sort(rng.permutation(len(states))[:STATES_PER_NETWORK])
                solutions = [observe_solution(states[index], sizes) for index in chosen]
                active = split(states[-1].kept, instance.stations)[0]
            else:
                overruled = rng.random() < self.options.veto
                made = (
                    decision if overruled else controller_of(self.learner, False).decide(instance)
                )
                active = made.active
            label = pad(goal, sizes.stations, sizes.groups)
            lessons.append(Lesson(simulator.observe(sizes), solutions, label))
            simulator.skip(active)
        return lessons

    def _walk(self, instance: Instance, goal: Bools, rng: np.random.Generator) -> list[Descent]:
        """The learner's likeliest moves, until the expert would stop. A vetoed move is pinned.

        With every wrong move vetoed, these are the states of `Search` that hold the expert's
        decision, which is just where its chances must be right.
        """
        adviser = Adviser(self.learner, instance)
        states = [Descent.start(instance)]
        while ((state := states[-1]).moves > goal).any():
            confidence = CONFIDENCE if self.options.search else 1.0
            moves = likely_moves(state, adviser.moves(state)[0], confidence)
            if not moves:
                break
            wrong = next((made for made, move in enumerate(moves) if goal[move]), None)
            if wrong is not None and rng.random() < self.options.veto:
                state = state._replace(pinned=pinned_with(state, state.pinned, moves[wrong]))
                moves = moves[:wrong]
            moved = state.moved_to(state.without(moves)) if moves else state
            states.append(moved if moved.result.served else state.pin(moves[-1]))
        return states
