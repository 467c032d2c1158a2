"""What one user can expect, in closed form: no beam is formed, and no truth is drawn.

Beamforming has a dual uplink, in which each user is as loud as its service is dear. A station that
serves a user keeps the share `quiet` of its gain, and spends the rest on avoiding its rivals. With
N antennas, and load[j, i] for rival i's loudness times its gain at station j, random matrix theory
gives that share by

    quiet[j] (1 + sum_i load[j, i] felt[i] / N) = 1,   felt[i] = 1 / (1 + sum_j load[j, i] quiet[j])

The known part of the channels' directions tilts it. The user's price is its target over the gain
that is left. Its risk of being dropped is a logistic curve in its margin at full power.
"""

import math
from typing import NamedTuple

from lgsbf_env.choices.layout import TINY, Plan, Record
from lgsbf_env.jit import step

_NO_MARGIN = -10.0
_NEWTON_STEPS = 2
_LONGEST_STEP = 0.1  # as a factor
_FIRST_GUESS = 0.1  # for `felt`, of all rivals but the loudest

# The theory is for many antennas. These adapt it to few; they were fitted to the drops and the
# transmit power of `deliver`, on validation networks of eight kinds.
_AVOIDANCE = 0.78  # weight of the sum in `felt`
_FAR_QUIET = 0.1  # at stations beyond the near ones; this one was chosen on 19 cells
_TILT = 0.31
_FADING_VARIANCE = 0.18  # of ln(gain) at one antenna, from the unknown part of the channel
_CROWDING_VARIANCE = 0.71  # likewise, from the rivals
_LEAST_VARIANCE = 0.01
_EVEN_MARGIN = 0.9  # at which a steady user among steady rivals is dropped half of the time
_SKEW = 2.87  # the curve widens with the variance on its safe side, so its middle moves down
_THREAT = 5.63  # of margin lost to frail rivals, who grow loud when they fade
_EXPOSURE = 1.54  # a user is the frailer, the more it hears of stations that do not serve it
_SATURATION = 2.31  # of the price, as the margin vanishes
_LOUDNESS = 0.39  # times the price
_LOUDNESS_PER_VARIANCE = 2.34
_TRANSMIT = 1.85  # times the price


class Service(NamedTuple):
    """The fields of `layout.SERVICE` that `expect` works out."""

    loudness: float
    frailty: float
    margin: float
    risk: float
    transmit_w: float


@step
def _share_antennas(user: Record, count: int, plan: Plan, room: Record) -> None:
    """Fill `load`, `felt` and `quiet` for the first `count` of the room's slots."""
    antennas, rivals = room.antennas, user.rival_count
    service = plan.service
    for i in range(rivals):
        far_gain = user.far_gain[i] * plan.holds[user.group, user.far_station[i]]
        room.received_far[i] = _FAR_QUIET * service[user.rivals[i]].loudness * far_gain
    for s in range(count):
        total = most = 0.0
        for i in range(rivals):
            load = service[user.rivals[i]].loudness * user.rival_gain[room.slots[s], i]
            room.load[s, i] = load
            total += load
            most = max(most, load)
        # However loud, one rival takes only one antenna.
        room.quiet[s] = (antennas - 1 + 1 / (1 + most)) / (antennas + _FIRST_GUESS * (total - most))
    for _ in range(_NEWTON_STEPS):
        for i in range(rivals):
            received = room.received_far[i]
            for s in range(count):
                received += room.load[s, i] * room.quiet[s]
            room.felt[i] = 1.0 / (1.0 + _AVOIDANCE * received)
        for s in range(count):
            total = squares = 0.0
            for i in range(rivals):
                load = room.load[s, i] * room.felt[i]
                total += load
                squares += load * load
            quiet = room.quiet[s]
            bend = _AVOIDANCE * quiet * squares
            newton = (antennas - quiet * bend) / (antennas + max(total - bend, 0.0))
            room.quiet[s] = max(newton, _LONGEST_STEP * quiet)


@step
def expect(user: Record, heard: int, target: float, plan: Plan, room: Record) -> Service:
    """Of a user who is served by the near stations whose bits are set in `heard`."""
    count = 0
    all_gain = unheard_gain = 0.0
    for slot in range(user.near_count):
        all_gain += user.gain[slot]
        if heard >> slot & 1:
            room.slots[count] = slot
            count += 1
        else:
            unheard_gain += user.gain[slot]
    if not count:
        return Service(0.0, 0.0, _NO_MARGIN, 1.0, 0.0)
    _share_antennas(user, count, plan, room)

    gain = gain_per_w = amplitude = TINY
    variance = threat = 0.0
    for s in range(count):
        slot, quiet = room.slots[s], room.quiet[s]
        kept = quiet
        frailty = 0.0
        for i in range(user.rival_count):
            taken = min(_TILT * room.load[s, i] * room.felt[i] * quiet, 1.0)
            kept *= 1.0 + taken * user.apart[slot, i]
            frailty += taken * plan.service[user.rivals[i]].frailty
        part = user.gain[slot] * min(max(kept, 0.0), 1.0)
        gain += part
        gain_per_w += part / user.full_w[slot]
        amplitude += math.sqrt(part)
        threat += part * frailty
        fading = _FADING_VARIANCE * (1.0 - user.known[slot] ** 2)
        variance += part**2 * (fading + _CROWDING_VARIANCE * (1.0 - quiet))
    variance /= room.antennas * gain**2
    threat /= room.antennas * gain

    margin = max(math.log(amplitude**2 / target), _NO_MARGIN)
    safety = margin - _EVEN_MARGIN + _SKEW * variance - _THREAT * threat
    risk = 1.0 / (1.0 + math.exp(safety / math.sqrt(_LEAST_VARIANCE + variance)))
    need = (1.0 - risk) * user.beam_share * target / (1.0 + _SATURATION * target / amplitude**2)
    return Service(
        need / gain * (_LOUDNESS + _LOUDNESS_PER_VARIANCE * variance),
        variance * (1.0 + _EXPOSURE * unheard_gain / all_gain),
        margin,
        risk,
        _TRANSMIT * need / gain_per_w,
    )
