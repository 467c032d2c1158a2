"""The learned part of `oneshot-v2`: predict each user's expected cost from the beams.

A user's risk of being dropped depends on its neighbours as much as on itself. So one perceptron
turns each user's features into a message, and a second predicts the cost from the user's features
and weighted sums of its neighbours' messages.
"""

import math
from typing import Any

import numpy as np

from agents.learning.estimator.features import describe
from agents.learning.estimator.layout import FEATURES, MESSAGE, NOBODY, TIES, TINY, SearchState
from agents.learning.estimator.vectors import put, rectified, row, zeros_like
from lgsbf_env._internal import lean

_MOST_LOG_FACTOR = 30.0


@lean.inlined
def _through(layer: Any, inputs: Any) -> Any:
    """Apply a linear layer, stored as [input, output] with the bias as its last input."""
    count = len(layer) - 1
    sums = row(layer, count)
    for place in range(count):
        sums += inputs[place] * row(layer, place)
    return sums


@lean.step
def update_message(state: SearchState, k: int) -> None:
    """Recompute user k's features and message."""
    beam, workspace = state.beams[k], state.workspace
    if not beam.count:
        put(beam.message, 0, zeros_like(beam.message))
        return
    describe(state, k)
    put(workspace.units, 0, rectified(_through(workspace.telling_0, beam.features)))
    put(beam.message, 0, _through(workspace.telling_1, workspace.units))
    beam.message[MESSAGE - 1] = 1.0


@lean.inlined
def _saturated(ratio: float) -> float:
    return ratio / (1 + ratio)


@lean.step
def weigh_edges(state: SearchState, k: int) -> int:
    """List user k's neighbours in `tied` and their edge weights in `ties`. Return their number."""
    user, beam, air, workspace = state.users[k], state.beams[k], state.air[k], state.workspace
    ties, per_antenna = workspace.ties, 1 / state.known.shape[2]
    per_price, per_disturbance = 1 / (beam.price_w + TINY), 1 / max(air.disturbance, 1.0)
    for interferer in range(user.interferer_count):
        workspace.tied[interferer] = i = user.interferers[interferer]
        other, back = state.beams[i], user.place_at_interferer[interferer]
        # Near 1 if the one's beam must avoid the other, whatever the noise.
        avoiding = _saturated(beam.spill[interferer] * state.air[i].need_w)
        avoided = disturbing = 0.0
        if back != NOBODY and other.count:
            avoided = _saturated(other.spill[back] * air.need_w)
            disturbing = other.leak[back] * other.scale * per_disturbance
        ties[interferer, 0] = min(beam.leak[interferer] * state.air[i].uplink_w * per_price, 1.0)
        ties[interferer, 1] = min(disturbing, 1.0)
        ties[interferer, 2] = avoiding * per_antenna
        ties[interferer, 3] = avoided * per_antenna
        ties[interferer, 4] = avoiding * avoided * per_antenna
        ties[interferer, 5] = 0.0
    for peer in range(user.peer_count):
        place = user.interferer_count + peer
        workspace.tied[place] = user.peers[peer]
        for kind in range(TIES - 1):
            ties[place, kind] = 0.0
        ties[place, 5] = _saturated(beam.help[peer])
    return user.interferer_count + user.peer_count


@lean.inlined
def _aggregate_messages(state: SearchState, k: int) -> None:
    """Put user k's features and its neighbours' summed messages in `heard_units`.

    Each sum has its own variable, so that it stays in registers.
    """
    workspace, ties = state.workspace, state.workspace.ties
    harmed = disturbing = avoiding = avoided = mutual = helped = zeros_like(state.beams[k].message)
    for place in range(weigh_edges(state, k)):
        message = row(state.beams[workspace.tied[place]].message, 0)
        harmed += ties[place, 0] * message
        disturbing += ties[place, 1] * message
        avoiding += ties[place, 2] * message
        avoided += ties[place, 3] * message
        mutual += ties[place, 4] * message
        helped += ties[place, 5] * message
    for place in range(FEATURES):
        workspace.heard_units[place] = state.beams[k].features[place]
    for kind, heard in enumerate((harmed, disturbing, avoiding, avoided, mutual, helped)):
        put(workspace.heard_units, FEATURES + kind * MESSAGE, heard)


@lean.inlined
def _predict(state: SearchState, k: int) -> tuple[float, float]:
    """Return the logit of dropping user k, and the logarithm of a factor on its beam's watts."""
    workspace = state.workspace
    _aggregate_messages(state, k)
    put(workspace.units, 0, rectified(_through(workspace.judging_0, workspace.heard_units)))
    put(workspace.units, 0, rectified(_through(workspace.judging_1, workspace.units)))
    put(workspace.units, 0, _through(workspace.judging_2, workspace.units))
    return workspace.units[0], workspace.units[1]


@lean.step
def expected_cost_w(state: SearchState, k: int) -> float:
    """Return user k's expected cost of transmit power and of a drop, from its stored features."""
    beam = state.beams[k]
    beam.risk, transmit_w = 1.0, 0.0
    if beam.count:
        logit, log_factor = _predict(state, k)
        beam.risk = 1 / (1 + math.exp(np.float32(-logit)))
        transmit_w = beam.drawn_w * math.exp(np.float32(min(log_factor, _MOST_LOG_FACTOR)))
    beam.cost_w = transmit_w + beam.risk * state.workspace.drop_w
    return beam.cost_w
