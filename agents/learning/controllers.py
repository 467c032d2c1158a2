"""Controllers that decide by a network."""

from dataclasses import dataclass
from pathlib import Path

import torch

from agents.controller import Controller
from agents.learning import checkpoint
from agents.learning.inference import Adviser, logits_of
from agents.learning.networks import Network
from agents.learning.planning import PlannedSearch, Planning
from agents.learning.search import Search
from lgsbf_env import Decision, InputError, Instance, checks
from lgsbf_env.observation import Sizes
from lgsbf_env.toolkit import Descent, decision_of, shedding, split


@dataclass(frozen=True)
class OneShot:
    """A `Delivery` policy's likeliest action. It makes no solve, so it can cause an outage."""

    network: Network

    def decide(self, instance: Instance) -> Decision:
        bits = Adviser(self.network, instance).bits() > 0
        return decision_of(instance, *split(bits, instance.stations))


@dataclass(frozen=True)
class Stepwise:
    """A `SwitchOff` policy's likeliest action at every step, exactly as in the environment."""

    network: Network

    @shedding
    def decide(self, instance: Instance) -> Decision:
        return self.decide_together([instance], Sizes.of(instance))[0]

    def decide_together(self, instances: list[Instance], sizes: Sizes) -> list[Decision]:
        """In lockstep: on small tensors, a batch costs little more than one of its members."""
        advisers = [Adviser(self.network, instance, sizes) for instance in instances]
        descents = [Descent.start_served(instance) for instance in instances]
        going = list(range(len(instances)))
        while going:
            batch = logits_of(self.network, [advisers[n].observe(descents[n]) for n in going])
            for n, row in zip(going.copy(), batch, strict=True):
                logits, stop = advisers[n].moves_in(row, descents[n])
                if logits.max() > stop:
                    descents[n] = descents[n].step(int(logits.argmax()))
                else:
                    going.remove(n)
        return [descent.finish().decision for descent in descents]


@dataclass(frozen=True)
class Searching:
    """A `SwitchOff` policy as the guide of `Search`: by default, 40 solves on 7 stations."""

    network: Network
    budget: int | None = None

    @shedding
    def decide(self, instance: Instance) -> Decision:
        budget = self.budget or max(20, round(40 * (instance.stations / 7) ** 1.5))
        return Search(Adviser(self.network, instance), budget).decide()


def controller_of(
    network: Network, search: bool, budget: int | None = None, sequential: bool = False
) -> Controller:
    if budget is not None and not search:
        raise InputError("budget applies only with search=true")
    if budget is not None:
        budget = checks.integer("budget", budget, 1, 10**9)
    if network.architecture.plans:
        return PlannedSearch(network, budget) if search else Planning(network, sequential)
    if network.architecture.stepwise:
        return Searching(network, budget) if search else Stepwise(network)
    if search:
        raise InputError("search needs a SwitchOff checkpoint, or a graph policy for Delivery-v1")
    return OneShot(network)


def from_checkpoint(
    path: Path, search: bool | None, budget: int | None, untrained: bool
) -> Controller:
    """`search` defaults to how the checkpoint was validated. `untrained` is for ablations."""
    if not isinstance(search, bool | None) or not isinstance(untrained, bool):
        raise InputError("search and untrained must be true or false")
    network, notes, _ = checkpoint.load(path)
    if untrained:
        with torch.random.fork_rng():
            torch.manual_seed(0)
            network = Network(network.architecture)
    if search is None:
        search = bool(notes.get("search"))
    return controller_of(network, search, budget, bool(notes.get("sequential")))
