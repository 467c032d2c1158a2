"""Measure the effect of each bit of a decision: flip it, and settle on the same true channels.

In a reward for the whole decision, the noise of the channel draw is far larger than one fetch's two
watts. The difference between two decisions on the same channels is free of that noise.
"""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from agents.learning.checkpoint import Arrays
from agents.learning.planner.controllers import NUMPY, numpy_weights
from agents.learning.planner.dual_uplink import UplinkEstimate, read
from agents.learning.planner.features import edges_of
from agents.learning.planner.messages import PlannerOutput
from agents.learning.variations import any_correlation, varied
from lgsbf_env import Decision, Instance, Scenario
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.observation import Sizes, observe_outlook
from lgsbf_env.simulator import TRAINING_SEEDS, Episode
from lgsbf_env.toolkit import deliver_roughly

_FLIPS = 3.5  # per state, on average and at most; the most doubtful fetches get them
_LEAST_FLIP_CHANCE = 0.02
_FETCH_NOISE = 0.7  # below 1, so that the decisions tried are nearer to the likeliest one
_SLEEP_NOISE = 0.5
_SLEEP_BIAS = 0.5  # goes a little further than the planner would, to learn where to stop
_USUAL_EDGES = 105  # of `paper`; a larger variation gets fewer networks, for the same time


class Probes(NamedTuple):
    """States, and what flipping their bits would add to the cost: zero where nothing was tried."""

    features: NDArray[np.float32]  # these three as in `Edges`
    weights: NDArray[np.float32]
    member: NDArray[np.float32]
    live: NDArray[np.float32]  # [state, station, group]
    fetching_w: NDArray[np.float32]  # alike; over the chance of being tried, so that it is unbiased
    sleeping_w: NDArray[np.float32]  # [state, station]


class ProbeTask(NamedTuple):
    """One worker's task: the planner's weights, a seed, and how many states to probe."""

    weights: Arrays
    seed: tuple[int, ...]
    states: int


@dataclass
class Prober:
    """Called with a task, perhaps in another process, it plays and probes one scenario."""

    scenario: Scenario
    variety: float

    def __call__(self, task: ProbeTask) -> Probes:
        self.weights = numpy_weights(task.weights)
        rng = np.random.default_rng(task.seed)
        scenario, states = self.scenario, task.states
        if rng.random() < self.variety:
            scenario = varied(scenario, rng)
            states = max(
                2, min(states, states * _USUAL_EDGES // (scenario.users * scenario.stations))
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the command has already warned of this scenario
            instances = [self._draw(scenario, rng) for _ in range(states)]
            return self._probe(instances, Sizes.of_scenario(scenario), rng)

    def _draw(self, scenario: Scenario, rng: np.random.Generator) -> Instance:
        episode = Episode(scenario, int(rng.integers(TRAINING_SEEDS)), redraw=False)
        if scenario.load_curve is not None:
            episode.interval = int(rng.integers(scenario.intervals))
        instance = next(episode)
        changes: dict[str, Any] = {}
        if self.variety:
            changes["csi_correlation"] = any_correlation(rng)
        if instance.wake_w.any():
            changes["was_active"] = rng.random(instance.stations) < rng.uniform(0.3, 1)
        return instance.replace(**changes) if changes else instance

    def _probe(self, instances: list[Instance], sizes: Sizes, rng: np.random.Generator) -> Probes:
        observed = [observe_outlook(instance, sizes) for instance in instances]
        uplink = read({key: np.stack([each[key] for each in observed]) for key in observed[0]})
        active = self._sample_awake_sets(uplink, rng)
        edges = edges_of(uplink, active)
        output = PlannerOutput(edges, self.weights, NUMPY)
        fetch = output.fetch

        sleep_chance = expit(-output.awake)
        doubt = (sleep_chance * (1.15 - sleep_chance) + 0.01) * active
        tried = (doubt / rng.exponential(size=doubt.shape)).argmax(1)
        fewer = active & (np.arange(sizes.stations) != tried[:, None])
        fetch_with_fewer = self._output(uplink, fewer).fetch

        live = np.zeros(fetch.shape, np.float32)
        fetching_w = np.zeros(fetch.shape, np.float32)
        sleeping_w = np.zeros(active.shape, np.float32)
        for n, instance in enumerate(instances):
            used = np.s_[n, :, : instance.groups]
            truth = instance.draw_truth(rng)
            noise = rng.logistic(scale=_FETCH_NOISE, size=instance.cached.shape)
            live[used] = active[n][:, None] & ~instance.cached
            chances = _flip_chances(fetch[used], live[used])
            cost_w, fetching_w[used] = _flip(
                truth, Decision(active[n], fetch[used] > noise), chances, rng
            )
            slept = deliver_roughly(truth, Decision(fewer[n], fetch_with_fewer[used] > noise))
            sleeping_w[n, tried[n]] = slept.cost_w - cost_w
        return Probes(*edges, live, fetching_w, sleeping_w)

    def _output(self, uplink: UplinkEstimate, active: Bools) -> PlannerOutput:
        return PlannerOutput(edges_of(uplink, active), self.weights, NUMPY)

    def _sample_awake_sets(self, uplink: UplinkEstimate, rng: np.random.Generator) -> Bools:
        """Return [network, station]: one of the awake sets that a noisy planner passes through."""
        active = np.ones(uplink.stations.shape, bool)
        chosen = active.copy()
        going = np.arange(len(active))
        for passed in range(2, len(active[0]) + 1):
            awake = self._output(uplink.of(going), active[going]).awake
            noisy = np.where(
                active[going], awake + rng.logistic(0, _SLEEP_NOISE, awake.shape), np.inf
            )
            station = noisy.argmin(1)
            least = awake[np.arange(len(going)), station]
            sleeps = least < rng.logistic(_SLEEP_BIAS, _SLEEP_NOISE, len(going))
            going = going[sleeps]
            if not len(going):
                break
            active[going, station[sleeps]] = False
            # Reservoir sampling that favours the later states, where the fetches are decided.
            taken = going[rng.random(len(going)) < 2 / (passed + 1)]
            chosen[taken] = active[taken]
        return chosen


def _flip_chances(logits: Reals, live: NDArray[Any]) -> Reals:
    doubt = np.sqrt(expit(logits) * expit(-logits)) * live
    within_budget = _FLIPS * doubt / (doubt.sum() + 1e-9)
    return np.minimum(np.minimum(within_budget, 4 * doubt + _LEAST_FLIP_CHANCE), 1)


def _flip(
    truth: Instance, decision: Decision, chances: Reals, rng: np.random.Generator
) -> tuple[float, Reals]:
    """The decision's cost, and `Probes.fetching_w`."""
    settled = deliver_roughly(truth, decision)
    fetching_w = np.zeros(chances.shape)
    for link in map(tuple, np.argwhere(rng.random(chances.shape) < chances)):
        backhaul = decision.backhaul.copy()
        backhaul[link] ^= True
        change_w = (
            deliver_roughly(truth, Decision(decision.active, backhaul), settled).cost_w
            - settled.cost_w
        )
        fetching_w[link] = (change_w if backhaul[link] else -change_w) / chances[link]
    return settled.cost_w, fetching_w
