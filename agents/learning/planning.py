"""From a planner's advice to a decision, without a solve."""

from dataclasses import dataclass

import numpy as np
import torch

from agents.classical.sweep import search_from
from agents.learning.inference import torch_threads
from agents.learning.networks import Network
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.observation import Sizes, observe_outlook
from lgsbf_env.toolkit import UNPROVEN, decision_of, preload, shedding

_HOPELESS_LOGIT = -4.0  # a file is fetched nowhere only if every station is below this


class Counsel:
    """A planner's logits for one instance."""

    def __init__(self, network: Network, instance: Instance) -> None:
        self.planner = network.planner
        seen = observe_outlook(instance, Sizes.of(instance))
        self.seen = {key: array[None] for key, array in seen.items()}

    def on(self, active: Bools) -> tuple[Reals, Reals]:
        """Of staying awake [station], and of fetching [station, group]."""
        with torch_threads(1), torch.inference_mode():
            advice = self.planner.advise(self.seen, active[None])
        return advice.awake[0].cpu().numpy(), advice.fetch[0].cpu().numpy()


@dataclass(frozen=True)
class Planning:
    """A `Delivery-v1` planner's likeliest decision. It makes no solve.

    One that is `sequential` has learned to judge a sleep given the earlier ones.
    """

    network: Network
    sequential: bool

    def decide(self, instance: Instance) -> Decision:
        counsel = Counsel(self.network, instance)
        if self.sequential:
            active, _, fetch = sleep_in_turn(counsel, instance)
        else:
            awake, fetch = counsel.on(np.ones(instance.stations, bool))
            active = awake >= min(0, awake.max())
            if not active.all():
                _, fetch = counsel.on(active)
        return likeliest_fetches(instance, active, fetch)


def sleep_in_turn(counsel: Counsel, instance: Instance) -> tuple[Bools, Reals, Reals]:
    """The stations that stay awake, and the logits for them.

    They go one at a time: even stations that share no users may lean on the same neighbour.
    """
    active = np.ones(instance.stations, bool)
    while True:
        awake, fetch = counsel.on(active)
        sleepiest = np.where(active, awake, np.inf).argmin()
        if awake[sleepiest] >= 0 or active.sum() == 1:
            return active, awake, fetch
        active[sleepiest] = False


def likeliest_fetches(instance: Instance, active: Bools, fetch: Reals) -> Decision:
    """Odds that are split between stations must not leave a file with none."""
    fetch = np.where(active[:, None], fetch, -np.inf)
    best = fetch.max(0)
    needed = ~instance.cached[active].any(0) & (best > _HOPELESS_LOGIT)
    return decision_of(instance, active, (fetch > 0) | ((fetch == best) & needed))


@dataclass(frozen=True)
class PlannedSearch:
    """A planner's decision as the start of `sweep`'s search, which checks it and improves on it."""

    network: Network
    budget: int | None = None

    def __post_init__(self) -> None:
        preload(UNPROVEN)

    @shedding
    def decide(self, instance: Instance) -> Decision:
        """It takes the channels that it sees for true, as its solves do."""
        exact = instance if instance.csi_correlation == 1 else instance.replace(csi_correlation=1.0)
        active, _, fetch = sleep_in_turn(Counsel(self.network, exact), exact)
        start = likeliest_fetches(exact, active, fetch)
        return search_from(exact, active, start.backhaul, self.budget)
