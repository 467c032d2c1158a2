"""Controllers that decide by a network."""

from dataclasses import dataclass

from agents.controller import Controller
from agents.learning.checkpoint import Checkpoint
from agents.learning.graph.inference import GraphInference, logits_of
from agents.learning.graph.network import BitNetwork, MoveNetwork
from agents.learning.graph.search import Search
from agents.learning.network import ActorCriticNetwork
from lgsbf_env import Decision, Instance
from lgsbf_env.observation import Sizes
from lgsbf_env.toolkit import Descent, decision_of, on_the_fit, shedding, split


@dataclass(frozen=True)
class AllAtOnce:
    """A `Delivery` policy's likeliest action. It makes no solve, so it can cause an outage."""

    network: ActorCriticNetwork

    def decide(self, instance: Instance) -> Decision:
        bits = GraphInference(self.network, instance).bits() > 0
        return decision_of(instance, *split(bits, instance.stations))


@dataclass(frozen=True)
class Stepwise:
    """A `SwitchOff` policy's likeliest action at every step, exactly as in the environment."""

    network: ActorCriticNetwork

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        return self.decide_together([instance], Sizes.of(instance))[0]

    def decide_together(self, instances: list[Instance], sizes: Sizes) -> list[Decision]:
        """In lockstep: on small tensors, a batch costs little more than one of its members."""
        inferences = [GraphInference(self.network, instance, sizes) for instance in instances]
        descents = [Descent.start_served(instance) for instance in instances]
        going = list(range(len(instances)))
        while going:
            batch = logits_of(self.network, [inferences[n].observe(descents[n]) for n in going])
            for n, row in zip(going.copy(), batch, strict=True):
                logits, stop = inferences[n].moves_in(row, descents[n])
                if logits.max() > stop:
                    descents[n] = descents[n].step(int(logits.argmax()))
                else:
                    going.remove(n)
        return [descent.finish().decision for descent in descents]


@dataclass(frozen=True)
class Searching:
    """A `SwitchOff` policy as the guide of `Search`: by default, 40 solves on 7 stations."""

    network: ActorCriticNetwork
    budget: int | None = None

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        budget = self.budget or max(20, round(40 * (instance.stations / 7) ** 1.5))
        return Search(GraphInference(self.network, instance), budget).decide()


def move_controller(saved: Checkpoint, budget: int | None) -> Controller:
    network = MoveNetwork.of(saved)
    return Searching(network, budget) if saved.notes.get("search") else Stepwise(network)


def bit_controller(saved: Checkpoint, _: None) -> Controller:
    return AllAtOnce(BitNetwork.of(saved))
