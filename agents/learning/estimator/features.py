"""From a user's beam to its expected cost. This is the part that is learned.

Each feature is local, and a ratio scaled to about 1, so any size of network will do. The shipped
weights rest on each definition, on their order, and on the constants of `aiming` and `balance`.
"""

import math

import numpy as np

from agents.learning.estimator.layout import FEATURES, TINY, WHOLE, Network, Record
from lgsbf_env._internal import inlined, step

_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e2  # beyond these nothing changes
_LEAST_VARIANCE = 0.01
_MOST_DEVIATIONS = 3.0
_LEAST_LEFT = 0.1  # of a station's power, for one user
_MOST_LOG_FACTOR = 30.0
_WARINESS = 1.35  # on the risk: a search finds the plans whose risk is underrated


@inlined
def _log(ratio: float) -> float:
    return math.log(np.float32(min(max(ratio, _LEAST_RATIO), _MOST_RATIO))) / 2


@step
def describe(network: Network, k: int) -> float:
    """Fill the room's `features` for a user with a beam. Returns the watts that the beam draws."""
    beam = network.beams[k]
    _describe_beam(network, k)
    _describe_rivals(network, k)
    return _describe_stations(network, k) * min(beam.own_share * beam.price_w, beam.full_w)


@inlined
def _describe_beam(network: Network, k: int) -> None:
    target, beam, air = network.users[k].target, network.beams[k], network.air[k]
    amplitude = TINY
    for s in range(beam.count):
        j = beam.stations[s]
        amplitude += math.sqrt(network.gain[k, j, WHOLE] * network.stations[j].budget_w)
    shortfall = _log(target / amplitude**2)  # alone, at full power
    deviations = shortfall / math.sqrt(beam.fading + _LEAST_VARIANCE)

    out = network.room.features
    out[0] = _log(air.strain)
    out[1] = _log(air.disturbance)
    out[2] = shortfall
    out[3] = min(max(deviations, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)
    out[4] = _log(target)
    out[5] = _log(beam.price_w * beam.alone_gain / target)
    out[6] = _log(beam.price_w / (beam.total_w + TINY))
    out[7] = 2 * beam.own_share
    out[8] = 3 * math.sqrt(beam.fading)
    out[9] = 3 * math.sqrt(max(beam.jostling, 0.0))


@inlined
def _describe_rivals(network: Network, k: int) -> None:
    """They count by the harm that the beam does them. The weaker of two is dropped first."""
    user, beam, air = network.users[k], network.beams[k], network.air[k]
    harm_w = TINY
    to_weaker_w = most_to_stronger_w = strain = calm = 0.0
    for rival in range(user.rival_count):
        other = network.air[user.rivals[rival]]
        part_w = beam.leak[rival] * other.loudness_w
        harm_w += part_w
        strain += part_w * min(other.strain, 1.0)
        calm += part_w / max(other.disturbance, 1.0)
        if air.strength > other.strength:
            to_weaker_w += part_w
        else:
            most_to_stronger_w = max(most_to_stronger_w, part_w * other.disturbance)

    out = network.room.features
    out[10] = _log(strain / harm_w)
    out[11] = 2 * calm / harm_w
    out[12] = 2 * to_weaker_w / harm_w
    out[13] = _log(most_to_stronger_w / beam.full_w)


@inlined
def _describe_stations(network: Network, k: int) -> float:
    """How full they are, each by its share of the beam. Returns the beam's `drawn_share`."""
    beam = network.beams[k]
    wanted = beam.own_share * max(network.air[k].disturbance, 1.0)
    headroom = amplitude_left = TINY
    others = fullest = focus = own = far = drawn = 0.0
    for s in range(beam.count):
        j = beam.stations[s]
        budget_w = network.stations[j].budget_w
        share = beam.spend_w[s] / (beam.total_w + TINY)
        own_w = wanted * beam.spend_w[s] + TINY
        others_w = max(network.loads[j].spent_w - beam.scale * beam.spend_w[s], 0.0)
        headroom += share * math.sqrt(budget_w / (others_w + own_w))
        amplitude_left += math.sqrt(share * max(budget_w - others_w, _LEAST_LEFT * budget_w))
        others += share * others_w / budget_w
        fullest = max(fullest, (others_w + own_w) / budget_w)
        focus += share**2
        own += share * own_w / (others_w + own_w)
        far += share * (s >= network.room.most_steered)
        drawn += share * network.stations[j].drawn_share

    out = network.room.features
    out[14] = _log(1 / headroom**2)
    out[15] = _log(wanted * beam.total_w / amplitude_left**2)
    out[16] = _log(others)
    out[17] = _log(fullest)
    out[18] = 2 * focus
    out[19] = 2 * own
    out[20] = 3 * math.sqrt(far)
    out[21] = 2 * drawn
    return drawn


@step
def _perceive(room: Record) -> tuple[float, float]:
    """The logit of a drop, and the logarithm of a factor on the beam's watts."""
    width, hidden = room.width, room.hidden
    for unit in range(width):
        hidden[0, unit] = room.first[FEATURES, unit]
        hidden[1, unit] = room.second[width, unit]
    for place in range(FEATURES):
        value = room.features[place]
        for unit in range(width):
            hidden[0, unit] += value * room.first[place, unit]
    for place in range(width):
        value = max(hidden[0, place], np.float32(0))
        for unit in range(width):
            hidden[1, unit] += value * room.second[place, unit]
    logit, log_factor = room.last[width, 0], room.last[width, 1]
    for place in range(width):
        value = max(hidden[1, place], np.float32(0))
        logit += value * room.last[place, 0]
        log_factor += value * room.last[place, 1]
    return logit, log_factor


@step
def appraise(network: Network, k: int) -> float:
    """User k's expected cost in watts: its transmit power, and the charge for its drop."""
    beam, room = network.beams[k], network.room
    beam.risk, transmit_w = 1.0, 0.0
    if beam.count:
        transmit_w = describe(network, k)
        logit, log_factor = _perceive(room)
        beam.risk = 1 / (1 + math.exp(-logit))
        transmit_w *= math.exp(min(log_factor, _MOST_LOG_FACTOR))
    beam.cost_w = transmit_w + _WARINESS * beam.risk * room.drop_w
    return beam.cost_w
