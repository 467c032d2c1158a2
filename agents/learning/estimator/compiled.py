"""The two calls into compiled code: search for a plan, and describe a given one."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.learning.estimator import layout
from agents.learning.estimator.appraisal import appraise, tie
from agents.learning.estimator.layout import JUDGING, TELLING, TIES, Network, Records
from agents.learning.estimator.neighbours import network_of
from agents.learning.estimator.search import search, settle_all
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import entry_over, slow_to_compile
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import decision_of

_NO_TIES = np.zeros((0, 0, 0), np.float32)


@slow_to_compile("oneshot-v2")
@entry_over(Path(__file__).parent)
def _run(arrays: Any, room: Records, ties: NDArray[np.float32]) -> None:
    """Search; or, given room for `ties`, describe the plan. Two entries would compile all twice."""
    network = Network(*arrays, room[0])  # type: ignore[call-arg]
    if not ties.size:
        search(network)
        return
    settle_all(network)
    for k in range(len(network.users)):
        appraise(network, k)
        for place in range(tie(network, k) if network.beams[k].count else 0):
            for kind in range(TIES):
                ties[kind, k, network.room.tied[place]] = network.room.ties[place, kind]


def room_with(perceptron: Perceptron) -> Records:
    """One record, which each decision copies. The file holds both perceptrons' layers in a row."""
    sizes = [*pairwise(TELLING), *pairwise(JUDGING)]
    shapes = [(weight.shape, bias.shape) for weight, bias in perceptron.layers]
    if shapes != [((outputs, inputs), (outputs,)) for inputs, outputs in sizes]:
        raise InputError(f"the weights must be of perceptrons with {TELLING} and {JUDGING} units")
    if not all(np.isfinite(array).all() for layer in perceptron.layers for array in layer):
        raise InputError("the weights must be finite")
    room = np.zeros(1, layout.ROOM)
    for name, (weight, bias) in zip(layout.LAYERS, perceptron.layers, strict=True):
        room[name][..., : len(bias)] = np.vstack([weight.T, bias])
    return room


def cheapest_decision(instance: Instance, room: Records) -> Decision:
    network = network_of(instance, room)
    _run(network[:-1], network.room, _NO_TIES)
    return decision_of(instance, network.loads["awake"], network.holds.T)


class Description(NamedTuple):
    """With zeros for a user whom no station serves."""

    features: NDArray[np.float32]  # [user, feature]
    ties: NDArray[np.float32]  # [kind, user, neighbour]
    beam_w: Reals  # [user]: its transmit power in closed form
    risk: Reals  # [user]: of a drop, by the room's weights; here 1 for the unserved


def description_of(
    instance: Instance, decision: Decision, room: Records | None = None
) -> Description:
    """Of a decision that is within backhaul capacity."""
    network = network_of(instance, np.zeros(1, layout.ROOM) if room is None else room)
    network.loads["awake"] = decision.active
    network.holds[:] |= decision.backhaul.T
    ties = np.zeros((TIES, instance.users, instance.users), np.float32)
    _run(network[:-1], network.room, ties)
    beams = network.beams[:-1]
    return Description(
        beams["features"].copy(), ties, beams["drawn_w"].copy(), beams["risk"].copy()
    )
