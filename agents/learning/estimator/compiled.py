"""The two calls into compiled code: search for a plan, and describe a given one."""

import hashlib
import inspect
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.learning.estimator import layout
from agents.learning.estimator.features import describe
from agents.learning.estimator.layout import FEATURES, WIDTH, Network, Records
from agents.learning.estimator.neighbours import network_of
from agents.learning.estimator.search import search, settle_all
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env._internal import entry
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import decision_of

_SIZES = (FEATURES, WIDTH, WIDTH, 2)
_COMPILED = ("layout", "aiming", "balance", "features", "fetches", "search")


def _digest() -> str:
    """Of all that is compiled here: numba's cache watches only the entry point's own file."""
    files = [Path(__file__).with_name(f"{name}.py") for name in _COMPILED]
    files.append(Path(inspect.getfile(entry)))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


_entry = partial(entry, digest=_digest())


@_entry
def _run_search(arrays: Any, room: Records) -> None:
    search(Network(*arrays, room[0]))  # type: ignore[call-arg]


@_entry
def _run_describe(arrays: Any, room: Records, features: Reals, beam_w: Reals) -> None:
    network = Network(*arrays, room[0])  # type: ignore[call-arg]
    settle_all(network)
    for k in range(len(beam_w)):
        if network.beams[k].count:
            beam_w[k] = describe(network, k)
            for place in range(FEATURES):
                features[k, place] = network.room.features[place]


def room_with(perceptron: Perceptron) -> Records:
    """One record, which each decision copies."""
    shapes = [(weight.shape, bias.shape) for weight, bias in perceptron.layers]
    if shapes != [((outputs, inputs), (outputs,)) for inputs, outputs in pairwise(_SIZES)]:
        raise InputError(f"the weights must be of a perceptron with layers of {_SIZES} units")
    if not all(np.isfinite(array).all() for layer in perceptron.layers for array in layer):
        raise InputError("the weights must be finite")
    room = np.zeros(1, layout.ROOM)
    room["width"] = WIDTH
    for name, (weight, bias) in zip(("first", "second", "last"), perceptron.layers, strict=True):
        room[name] = np.vstack([weight.T, bias])
    return room


def cheapest_decision(instance: Instance, room: Records) -> Decision:
    network = network_of(instance, room)
    _run_search(network[:-1], network.room)
    return decision_of(instance, network.loads["awake"], network.holds.T)


class Description(NamedTuple):
    features: Reals  # [user, feature]
    beam_w: Reals  # [user]: its transmit power in closed form; 0 if no station serves it


def description_of(instance: Instance, decision: Decision) -> Description:
    """Of a decision that is within backhaul capacity."""
    network = network_of(instance, np.zeros(1, layout.ROOM))
    network.loads["awake"] = decision.active
    network.holds[:] |= decision.backhaul.T
    described = Description(np.zeros((instance.users, FEATURES)), np.zeros(instance.users))
    _run_describe(network[:-1], network.room, *described)
    return described
