"""What the perceptrons see of one user's beam.

Each feature is local, and a ratio scaled to about 1, so any size of network will do. The shipped
weights rest on each definition, their order, and the constants in `beam_design` and `balance`.
"""

import math

import numpy as np

from agents.learning.estimator.layout import TINY, UNKNOWN, WHOLE, SearchState
from lgsbf_env._internal import lean

_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e2  # beyond these nothing changes
_LEAST_VARIANCE = 0.01
_MOST_DEVIATIONS = 3.0
_LEAST_LEFT = 0.1  # of a station's power, for one user


@lean.inlined
def _log(ratio: float) -> float:
    return math.log(np.float32(min(max(ratio, _LEAST_RATIO), _MOST_RATIO))) / 2


@lean.step
def describe(state: SearchState, k: int) -> None:
    """Fill in a beam's `features` and `drawn_w`."""
    beam = state.beams[k]
    _describe_beam(state, k)
    _describe_interferers(state, k)
    _describe_reach(state, k)
    beam.drawn_w = _describe_stations(state, k) * min(beam.own_share * beam.price_w, beam.full_w)


@lean.inlined
def _describe_beam(state: SearchState, k: int) -> None:
    target, beam, air = state.users[k].target, state.beams[k], state.air[k]
    amplitude = TINY
    for s in range(beam.count):
        j = beam.stations[s]
        amplitude += math.sqrt(state.gain[k, j, WHOLE] * state.stations[j].budget_w)
    shortfall = _log(target / amplitude**2)  # alone, at full power
    deviations = shortfall / math.sqrt(beam.fading + _LEAST_VARIANCE)

    out = beam.features
    out[0] = _log(air.strain)
    out[1] = _log(air.disturbance)
    out[2] = shortfall
    out[3] = min(max(deviations, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)
    out[4] = _log(target)
    out[5] = _log(beam.price_w * beam.alone_gain / target)
    out[6] = _log(beam.price_w / (beam.total_w + TINY))
    out[7] = 2 * beam.own_share
    out[8] = 3 * math.sqrt(beam.fading)
    out[9] = 3 * math.sqrt(max(beam.interferer_fading, 0.0))


@lean.inlined
def _describe_interferers(state: SearchState, k: int) -> None:
    """Write the features of the interferers, each weighted by the interference that it gets.

    They distinguish weaker users from stronger ones, because the weaker of two is dropped first.
    """
    user, beam, air = state.users[k], state.beams[k], state.air[k]
    harm_w = TINY
    to_weaker_w = most_to_stronger_w = strain = calm = 0.0
    for interferer in range(user.interferer_count):
        other = state.air[user.interferers[interferer]]
        part_w = beam.leak[interferer] * other.uplink_w
        harm_w += part_w
        strain += part_w * min(other.strain, 1.0)
        calm += part_w / max(other.disturbance, 1.0)
        if air.strength > other.strength:
            to_weaker_w += part_w
        else:
            most_to_stronger_w = max(most_to_stronger_w, part_w * other.disturbance)

    out = beam.features
    out[10] = _log(strain / harm_w)
    out[11] = 2 * calm / harm_w
    out[12] = 2 * to_weaker_w / harm_w
    out[13] = _log(most_to_stronger_w / beam.full_w)


@lean.inlined
def _describe_stations(state: SearchState, k: int) -> float:
    """Write the features of the serving stations' loads. Return the beam's `drawn_share`."""
    beam = state.beams[k]
    wanted = beam.own_share * max(state.air[k].disturbance, 1.0)
    headroom = amplitude_left = TINY
    others = fullest = focus = own = far = drawn = 0.0
    for s in range(beam.count):
        j = beam.stations[s]
        budget_w = state.stations[j].budget_w
        share = beam.spend_w[s] / (beam.total_w + TINY)
        own_w = wanted * beam.spend_w[s] + TINY
        others_w = max(state.loads[j].spent_w - beam.scale * beam.spend_w[s], 0.0)
        headroom += share * math.sqrt(budget_w / (others_w + own_w))
        amplitude_left += math.sqrt(share * max(budget_w - others_w, _LEAST_LEFT * budget_w))
        others += share * others_w / budget_w
        fullest = max(fullest, (others_w + own_w) / budget_w)
        focus += share**2
        own += share * own_w / (others_w + own_w)
        far += share * (s >= state.workspace.most_steered)
        drawn += share * state.stations[j].drawn_share

    out = beam.features
    out[14] = _log(1 / headroom**2)
    out[15] = _log(wanted * beam.total_w / amplitude_left**2)
    out[16] = _log(others)
    out[17] = _log(fullest)
    out[18] = 2 * focus
    out[19] = 2 * own
    out[20] = 3 * math.sqrt(far)
    out[21] = 2 * drawn
    return drawn


@lean.inlined
def _describe_reach(state: SearchState, k: int) -> None:
    """Write the features of how many stations matter to user k, and how well they are known."""
    user, beam, gain = state.users[k], state.beams[k], state.gain
    faint = fair = focus = known = 0.0
    for s in range(beam.count):
        j = beam.stations[s]
        share = gain[k, j, WHOLE] / beam.alone_gain
        faint += math.sqrt(math.sqrt(share))
        fair += math.sqrt(share)
        focus += share**2
        known += beam.spend_w[s] * (1 - gain[k, j, UNKNOWN] / gain[k, j, WHOLE])
    awake_gain = 0.0
    for slot in range(user.near_count):
        j = user.near[slot]
        awake_gain += gain[k, j, WHOLE] * state.loads[j].awake

    out = beam.features
    out[22] = 1 / state.known.shape[2]
    out[23] = state.workspace.unknown_share
    out[24] = 2 * _log(faint)
    out[25] = 2 * _log(fair)
    out[26] = focus
    out[27] = _log(awake_gain / beam.alone_gain)
    out[28] = known / (beam.total_w + TINY)
    out[29] = _log(math.sqrt(math.sqrt(state.air[k].strength / user.target)))
