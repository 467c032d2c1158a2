"""The two calls into compiled code: search for a plan, and describe a given one."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.learning.estimator import layout
from agents.learning.estimator.cost_model import expected_cost_w, weigh_edges
from agents.learning.estimator.layout import (
    COST_LAYER_SIZES,
    MESSAGE_LAYER_SIZES,
    TIES,
    Records,
    SearchState,
)
from agents.learning.estimator.neighbours import search_state_of
from agents.learning.estimator.search import search, settle_all
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import entry_over, slow_to_compile
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import decision_of

_NO_TIES = np.zeros((0, 0, 0), np.float32)


@slow_to_compile("oneshot-v2")
@entry_over(Path(__file__).parent)
def _run(arrays: Any, workspace: Records, ties: NDArray[np.float32]) -> None:
    """Search for a plan; or, if `ties` is not empty, compute the given plan's features and edges.

    One entry point does both, because two would compile everything twice.
    """
    state = SearchState(*arrays, workspace[0])  # type: ignore[call-arg]
    if not ties.size:
        search(state)
        return
    settle_all(state)
    for k in range(len(state.users)):
        expected_cost_w(state, k)
        for place in range(weigh_edges(state, k) if state.beams[k].count else 0):
            for kind in range(TIES):
                ties[kind, k, state.workspace.tied[place]] = state.workspace.ties[place, kind]


def workspace_with(perceptron: Perceptron) -> Records:
    """Return a workspace record that holds the weights. Each decision works on a copy.

    `perceptron` has the layers of the message network, followed by those of the cost network.
    """
    sizes = [*pairwise(MESSAGE_LAYER_SIZES), *pairwise(COST_LAYER_SIZES)]
    shapes = [(weight.shape, bias.shape) for weight, bias in perceptron.layers]
    if shapes != [((outputs, inputs), (outputs,)) for inputs, outputs in sizes]:
        raise InputError(
            f"the weights must be of perceptrons with {MESSAGE_LAYER_SIZES} and {COST_LAYER_SIZES}"
            " units"
        )
    if not all(np.isfinite(array).all() for layer in perceptron.layers for array in layer):
        raise InputError("the weights must be finite")
    workspace = np.zeros(1, layout.WORKSPACE)
    for name, (weight, bias) in zip(layout.LAYERS, perceptron.layers, strict=True):
        workspace[name][..., : len(bias)] = np.vstack([weight.T, bias])
    return workspace


def cheapest_decision(instance: Instance, workspace: Records) -> Decision:
    state = search_state_of(instance, workspace)
    _run(state[:-1], state.workspace, _NO_TIES)
    return decision_of(instance, state.loads["awake"], state.holds.T)


class Description(NamedTuple):
    """The cost model's inputs and outputs for a decision. They are 0 for an unserved user."""

    features: NDArray[np.float32]  # [user, feature]
    ties: NDArray[np.float32]  # [kind, user, neighbour]
    beam_w: Reals  # [user]: its transmit power in closed form
    risk: Reals  # [user]: of a drop, by the workspace's weights; here 1 for the unserved


def description_of(
    instance: Instance, decision: Decision, workspace: Records | None = None
) -> Description:
    """Compute the `Description` of a decision, which must be within backhaul capacity."""
    state = search_state_of(
        instance, np.zeros(1, layout.WORKSPACE) if workspace is None else workspace
    )
    state.loads["awake"] = decision.active
    state.holds[:] |= decision.backhaul.T
    ties = np.zeros((TIES, instance.users, instance.users), np.float32)
    _run(state[:-1], state.workspace, ties)
    beams = state.beams[:-1]
    return Description(
        beams["features"].copy(), ties, beams["drawn_w"].copy(), beams["risk"].copy()
    )
