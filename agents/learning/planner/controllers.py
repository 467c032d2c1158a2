"""Controllers that run a trained planner on numpy, without torch."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agents.classical.sweep import search_from
from agents.controller import Controller
from agents.learning.checkpoint import MISFIT, Arrays, Checkpoint
from agents.learning.planner.dual_uplink import read
from agents.learning.planner.features import FEATURES, Edges, edges_of
from agents.learning.planner.messages import ArrayBackend, PlannerOutput
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import entry
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.observation import Sizes, observe_outlook
from lgsbf_env.toolkit import UNPROVEN, decision_of, on_the_fit, preload, shedding

_NO_FETCH_LOGIT = -4.0  # a file is fetched nowhere only if every station is below this
_NORM_EPSILON = 1e-5  # torch's
Singles = NDArray[np.float32]


def _linear(values: Singles, weight: Singles, bias: Singles) -> Singles:
    rows = values.reshape(-1, values.shape[-1]) @ weight.T
    rows += bias
    return rows.reshape(*values.shape[:-1], -1)


def _norm(values: Singles, weight: Singles, bias: Singles) -> Singles:
    normed = values.copy()
    _norm_rows(normed.reshape(-1, len(weight)), weight, bias)
    return normed


@entry
def _norm_rows(rows: Singles, weight: Singles, bias: Singles) -> None:
    width = len(weight)
    for row in rows:
        total = squares = 0.0
        for value in row:
            total += value
            squares += float(value) ** 2
        mean = total / width
        scale = 1 / np.sqrt(squares / width - mean**2 + _NORM_EPSILON)
        for i in range(width):
            row[i] = (row[i] - mean) * scale * weight[i] + bias[i]


NUMPY = ArrayBackend(_linear, _norm, lambda values: np.maximum(values, 0, out=values))


def numpy_weights(weights: Arrays) -> Arrays:
    """In the order in memory in which numpy multiplies fastest."""
    return {
        name.removeprefix("body."): np.array(array, np.float32, order="F")
        for name, array in weights.items()
    }


def planner_controller(saved: Checkpoint, budget: int | None) -> Controller:
    weights = numpy_weights(saved.weights)
    _check_fit(weights, saved.architecture.width, saved.architecture.layers)
    if saved.notes.get("search"):
        return PlannedSearch(weights, budget)
    return Planning(weights, bool(saved.notes.get("sequential")))


def _check_fit(weights: Arrays, width: int, layers: int) -> None:
    shapes = (1, 1, 1, FEATURES), (1, 1, 1, 2), (1, 1, 1)
    norms = [name for name in weights if ".norm." in name or "_head.0." in name]
    try:
        fits = sum(name.endswith("out.bias") for name in weights) == layers
        fits &= weights["embed.2.bias"].shape == (width,)
        fits &= all(weights[name].shape == (width * (1 + ("station" in name)),) for name in norms)
        if fits:
            edges = Edges(*(np.ones(shape, np.float32) for shape in shapes))
            output = PlannerOutput(edges, weights, NUMPY)
            fits = output.fetch.size == output.awake.size == output.value.size
    except (KeyError, ValueError, IndexError):
        fits = False
    if not fits:
        raise InputError(MISFIT)


class NumpyInference:
    """Runs a planner on one instance, for any set of awake stations."""

    def __init__(self, weights: Arrays, instance: Instance) -> None:
        self.weights = weights
        seen = observe_outlook(instance, Sizes.of(instance))
        self.uplink = read({key: array[None] for key, array in seen.items()})

    def on(self, active: Bools) -> PlannerOutput:
        return PlannerOutput(edges_of(self.uplink, active[None]), self.weights, NUMPY)


@dataclass(frozen=True)
class Planning:
    """A planner's likeliest decision. It makes no solve.

    One that is `sequential` has learned to judge a sleep given the earlier ones.
    """

    weights: Arrays
    sequential: bool

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        inference = NumpyInference(self.weights, instance)
        active = np.ones(instance.stations, bool)
        output = inference.on(active)
        if self.sequential:
            # One at a time: even stations that share no users may lean on the same neighbour.
            while active.sum() > 1 and (awake := np.where(active, output.awake[0], 1)).min() < 0:
                active[awake.argmin()] = False
                output = inference.on(active)
        else:
            awake = output.awake[0]
            active = awake >= min(0, awake.max())
            if not active.all():
                output = inference.on(active)
        return likeliest_fetches(instance, active, output.fetch[0])


def likeliest_fetches(instance: Instance, active: Bools, fetch: Reals) -> Decision:
    """Return the decision with every fetch whose logit is positive.

    A file that no awake station caches also gets its likeliest fetch, since its probability may be
    split between stations. The exception is a file whose logits are all below `_NO_FETCH_LOGIT`.
    """
    fetch = np.where(active[:, None], fetch, -np.inf)
    best = fetch.max(0)
    needed = ~instance.cached[active].any(0) & (best > _NO_FETCH_LOGIT)
    return decision_of(instance, active, (fetch > 0) | ((fetch == best) & needed))


@dataclass(frozen=True)
class PlannedSearch:
    """A planner's decision as the start of `sweep`'s search, which checks it and improves on it."""

    weights: Arrays
    budget: int | None = None

    def __post_init__(self) -> None:
        preload(UNPROVEN)

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        """Refine the planner's decision, treating the observed channels as exact."""
        exact = instance if instance.csi_correlation == 1 else instance.replace(csi_correlation=1.0)
        start = Planning(self.weights, sequential=True).decide(exact)
        return search_from(exact, start.active.copy(), start.backhaul, self.budget)
