"""From the beams to each user's expected cost. This is the part that is learned.

A user is at risk as much from its neighbours' frailty as from its own. So one perceptron turns each
user's features into a message, and another judges a user by its features and by weighted sums of
its neighbours' messages.
"""

import math
from typing import Any

import numpy as np

from agents.learning.estimator.features import describe
from agents.learning.estimator.layout import FEATURES, MESSAGE, NOBODY, TIES, TINY, Network
from agents.learning.estimator.vectors import put, rectified, row, zeros_like
from lgsbf_env._internal import lean

_MOST_LOG_FACTOR = 30.0


@lean.inlined
def _through(layer: Any, inputs: Any) -> Any:
    """A layer is [input, output], with its bias as the last input."""
    count = len(layer) - 1
    sums = row(layer, count)
    for place in range(count):
        sums += inputs[place] * row(layer, place)
    return sums


@lean.step
def announce(network: Network, k: int) -> None:
    """Bring user k's features and message up to date."""
    beam, room = network.beams[k], network.room
    if not beam.count:
        put(beam.message, 0, zeros_like(beam.message))
        return
    describe(network, k)
    put(room.units, 0, rectified(_through(room.telling_0, beam.features)))
    put(beam.message, 0, _through(room.telling_1, room.units))
    beam.message[MESSAGE - 1] = 1.0


@lean.inlined
def _saturated(ratio: float) -> float:
    return ratio / (1 + ratio)


@lean.step
def tie(network: Network, k: int) -> int:
    """List user k's neighbours in the room's `tied`, weigh them in `ties`, and count them."""
    user, beam, air, room = network.users[k], network.beams[k], network.air[k], network.room
    ties, per_antenna = room.ties, 1 / network.known.shape[2]
    per_price, per_disturbance = 1 / (beam.price_w + TINY), 1 / max(air.disturbance, 1.0)
    for rival in range(user.rival_count):
        room.tied[rival] = i = user.rivals[rival]
        other, back = network.beams[i], user.place_at_rival[rival]
        # Near 1 if the one's beam must avoid the other, whatever the noise.
        avoiding = _saturated(beam.spill[rival] * network.air[i].need_w)
        avoided = disturbing = 0.0
        if back != NOBODY and other.count:
            avoided = _saturated(other.spill[back] * air.need_w)
            disturbing = other.leak[back] * other.scale * per_disturbance
        ties[rival, 0] = min(beam.leak[rival] * network.air[i].loudness_w * per_price, 1.0)
        ties[rival, 1] = min(disturbing, 1.0)
        ties[rival, 2] = avoiding * per_antenna
        ties[rival, 3] = avoided * per_antenna
        ties[rival, 4] = avoiding * avoided * per_antenna
        ties[rival, 5] = 0.0
    for mate in range(user.mate_count):
        place = user.rival_count + mate
        room.tied[place] = user.mates[mate]
        for kind in range(TIES - 1):
            ties[place, kind] = 0.0
        ties[place, 5] = _saturated(beam.help[mate])
    return user.rival_count + user.mate_count


@lean.inlined
def _listen(network: Network, k: int) -> None:
    """Fill the room's `heard_units`. The sums are named, so that they stay in registers."""
    room, ties = network.room, network.room.ties
    harmed = disturbing = avoiding = avoided = mutual = helped = zeros_like(
        network.beams[k].message
    )
    for place in range(tie(network, k)):
        message = row(network.beams[room.tied[place]].message, 0)
        harmed += ties[place, 0] * message
        disturbing += ties[place, 1] * message
        avoiding += ties[place, 2] * message
        avoided += ties[place, 3] * message
        mutual += ties[place, 4] * message
        helped += ties[place, 5] * message
    for place in range(FEATURES):
        room.heard_units[place] = network.beams[k].features[place]
    for kind, heard in enumerate((harmed, disturbing, avoiding, avoided, mutual, helped)):
        put(room.heard_units, FEATURES + kind * MESSAGE, heard)


@lean.inlined
def _judge(network: Network, k: int) -> tuple[float, float]:
    """The logit of a drop, and the logarithm of a factor on the beam's watts."""
    room = network.room
    _listen(network, k)
    put(room.units, 0, rectified(_through(room.judging_0, room.heard_units)))
    put(room.units, 0, rectified(_through(room.judging_1, room.units)))
    put(room.units, 0, _through(room.judging_2, room.units))
    return room.units[0], room.units[1]


@lean.step
def appraise(network: Network, k: int) -> float:
    """User k's expected cost in watts, as last described: its transmit power, and its drop."""
    beam = network.beams[k]
    beam.risk, transmit_w = 1.0, 0.0
    if beam.count:
        logit, log_factor = _judge(network, k)
        beam.risk = 1 / (1 + math.exp(np.float32(-logit)))
        transmit_w = beam.drawn_w * math.exp(np.float32(min(log_factor, _MOST_LOG_FACTOR)))
    beam.cost_w = transmit_w + beam.risk * network.room.drop_w
    return beam.cost_w
