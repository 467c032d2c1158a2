"""One user's beam, in closed form, for given stations and given loudness of its rivals.

In the dual uplink, rival i sends with the power lambda_i, and the best receiver has the gain
h^H (I + sum_i lambda_i h_i h_i^H)^-1 h. That receiver is the downlink's beam. At its strongest
stations (`steered`) and for its loudest rivals (`nulled`), the known part of a channel enters this
formula as it is. All else counts as unknown, and enters by the large-system limit of random matrix
theory, in which station j keeps the share quiet[j] of any unknown channel:

    quiet[j] (floor[j] + sum_i load[i, j] felt[i] / N) = 1
    felt[i] (1 + sum_j load[i, j] quiet[j]) = 1

Here load[i, j] is lambda_i times rival i's gain at station j, and N is the number of antennas.
"""

import math

from agents.learning.estimator.layout import TINY, UNKNOWN, WHOLE, Network, Record
from lgsbf_env._internal import inlined, step
from lgsbf_env.arrays import Complexes, Reals

_FAINT = 0.3  # of the noise: a rival who is heard no louder is not worth avoiding
_NEWTON_STEPS = 2
_STEEPEST_FALL = 0.2  # in one step, which would otherwise overshoot


@inlined
def _power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@step
def aim(network: Network, k: int) -> None:
    """Form user k's beam on the stations that its record calls `serving`."""
    user, beam, room = network.users[k], network.beams[k], network.room
    beam.count = 0
    strength = 0.0
    for slot in range(user.near_count):
        if beam.serving >> slot & 1:
            j = user.near[slot]
            strength += network.gain[k, j, WHOLE] * network.stations[j].budget_w
            beam.stations[beam.count] = j
            beam.count += 1
    network.air[k].strength = strength
    if beam.count:
        room.steered = min(beam.count, room.most_steered)
        _sort_rivals(network, user, beam)
        room.nulled = min(room.loud_count, room.most_nulled)
        _share_antennas(room, beam.count, network.known.shape[2])
        _null_known(network, k)
        _measure(network, k)


@step
def _sort_rivals(network: Network, user: Record, beam: Record) -> None:
    """List the loud rivals, the loudest first. The faint ones only raise each station's `floor`."""
    room, gain = network.room, network.gain
    per_antenna = 1 / network.known.shape[2]
    for s in range(beam.count):
        room.floor[s] = 1.0
    loud = 0
    for rival in range(user.rival_count):
        i = user.rivals[rival]
        beam.avoided_w[rival] = loudness_w = network.air[i].loudness_w
        total = steered = 0.0
        for s in range(beam.count):
            room.load[rival, s] = loudness_w * gain[i, beam.stations[s], WHOLE]
            total += room.load[rival, s]
            steered = total if s < room.steered else steered
        room.felt[rival], room.heard[rival] = 1.0, steered
        if total > _FAINT:
            place = loud
            while place and room.heard[room.loud[place - 1]] < steered:
                room.loud[place] = room.loud[place - 1]
                place -= 1
            room.loud[place] = rival
            loud += 1
        else:
            for s in range(beam.count):
                room.floor[s] += room.load[rival, s] * per_antenna
    room.loud_count = loud


@step
def _share_antennas(room: Record, count: int, antennas: int) -> None:
    """Solve for `quiet` and `felt`, by Newton's steps. Where all is known, neither counts."""
    for s in range(count):
        total = room.floor[s] * antennas
        for r in range(room.loud_count):
            total += room.load[room.loud[r], s]
        room.least_quiet[s] = antennas / total
        room.quiet[s] = math.sqrt(room.least_quiet[s] / room.floor[s])
    if not room.unknown_share and room.steered == count and room.nulled == room.loud_count:
        return
    for _ in range(_NEWTON_STEPS):
        _scale_together(room, count, antennas)
        for s in range(count):
            total, squares = room.floor[s] * antennas, 0.0
            for r in range(room.loud_count):
                load = room.load[room.loud[r], s] * room.felt[room.loud[r]]
                total += load
                squares += load * load
            bend = room.quiet[s] * squares
            following = (antennas - room.quiet[s] * bend) / (total - bend)
            least = max(room.least_quiet[s], _STEEPEST_FALL * room.quiet[s])
            room.quiet[s] = following if following > least else least


@inlined
def _scale_together(room: Record, count: int, antennas: int) -> None:
    """Make the idle and the taken antennas add up. Steps at single stations are slow to do so."""
    for r in range(room.loud_count):
        received = 0.0
        for s in range(count):
            received += room.load[room.loud[r], s] * room.quiet[s]
        room.heard[r] = received
    idle = 0.0
    for s in range(count):
        idle += antennas * room.floor[s] * room.quiet[s]
    scale = 1.0
    for _ in range(_NEWTON_STEPS):
        total, slope = idle * scale, idle
        for r in range(room.loud_count):
            felt = 1 / (1 + scale * room.heard[r])
            total += 1 - felt
            slope += room.heard[r] * felt**2
        scale = max(scale + (antennas * count - total) / slope, _STEEPEST_FALL * scale)
    for r in range(room.loud_count):
        room.felt[room.loud[r]] = 1 / (1 + scale * room.heard[r])
    for s in range(count):
        room.quiet[s] *= scale


@step
def _null_known(network: Network, k: int) -> None:
    """Leave the known part of the beam in `rows[nulled]`, and each rival's weight in `nulling`.

    With the rivals' whitened channels as V, the beam is h - V x, where (slack + V^H V) x = V^H h.
    """
    user, beam, room, rows = network.users[k], network.beams[k], network.room, network.rows
    antennas, steered, nulled = network.known.shape[2], room.steered, room.nulled
    for s in range(steered):
        room.whitening[s] = room.floor[s]
    for r in range(room.loud_count):
        rival = room.loud[r]
        i, loudness_w = user.rivals[rival], beam.avoided_w[rival]
        slack = 1 / loudness_w
        for s in range(steered):
            unknown = network.gain[i, beam.stations[s], UNKNOWN if r < nulled else WHOLE]
            slack += unknown * room.quiet[s]
            room.whitening[s] += unknown * loudness_w * room.felt[rival] / antennas
        for s in range(steered, beam.count if r < nulled else 0):
            slack += network.gain[i, beam.stations[s], WHOLE] * room.quiet[s]
        room.slack[r] = slack
    for s in range(steered):
        room.whitening[s] = whitening = 1 / math.sqrt(room.whitening[s])
        for r in range(nulled + 1):
            i = user.rivals[room.loud[r]] if r < nulled else k
            for a in range(antennas):
                value = network.known[i, beam.stations[s], a]
                rows[r, s * antennas + a] = complex(value.real * whitening, value.imag * whitening)
    _project(room, rows, steered * antennas)


@step
def _project(room: Record, rows: Complexes, size: int) -> None:
    """By Cholesky's factor, with V^H h as one more row. The diagonal holds its own inverse."""
    loud = room.nulled
    gram = room.gram
    for r in range(loud + 1):
        for c in range(min(r + 1, loud)):
            total = 0j
            for a in range(size):
                total += rows[r, a].conjugate() * rows[c, a]
            for b in range(c):
                total -= gram[r, b] * gram[c, b].conjugate()
            if c < r:
                gram[r, c] = complex(total.real * gram[c, c].real, total.imag * gram[c, c].real)
            else:
                gram[r, r] = 1 / math.sqrt(room.slack[r] + max(total.real, 0.0))
    for r in range(loud - 1, -1, -1):
        total = gram[loud, r].conjugate()
        for c in range(r + 1, loud):
            total -= gram[c, r].conjugate() * room.nulling[c]
        room.nulling[r] = weight = total * gram[r, r].real
        for a in range(size):
            rows[loud, a] -= weight * rows[r, a]


@step
def _measure(network: Network, k: int) -> None:
    """What the beam costs at each station, and what reaches each rival and mate."""
    user, beam, room, gain = network.users[k], network.beams[k], network.room, network.gain
    antennas, weights, loud = network.known.shape[2], network.rows, room.nulled
    own_gain = spent = TINY
    for s in range(beam.count):
        known = 0.0
        for a in range(s * antennas, (s + 1) * antennas if s < room.steered else 0):
            known += _power_of(weights[loud, a])
            weights[loud, a] *= room.whitening[s]
        unknown = gain[k, beam.stations[s], UNKNOWN if s < room.steered else WHOLE] * room.quiet[s]
        own_gain += known + unknown
        room.faded[s] = unknown * room.quiet[s]
        beam.spend_w[s] = known * room.whitening[s] ** 2 + room.faded[s]
        spent += beam.spend_w[s]

    for rival in range(user.rival_count):
        leak = 0.0
        for s in range(beam.count):
            leak += beam.spend_w[s] * gain[user.rivals[rival], beam.stations[s], WHOLE]
        beam.leak[rival] = leak * room.felt[rival] ** 2 / antennas
    for r in range(loud):
        rival = room.loud[r]
        own_gain += _power_of(room.nulling[r]) * room.slack[r]
        beam.leak[rival] = _power_of(room.nulling[r]) / beam.avoided_w[rival] ** 2
        scattered = _scattered(room, beam, gain, user.rivals[rival]) / antennas
        beam.leak[rival] += room.felt[rival] ** 2 * scattered
    harm = 0.0
    for rival in range(user.rival_count):
        harm += beam.leak[rival] * beam.avoided_w[rival]

    for mate in range(user.mate_count):
        i = user.mates[mate]
        heard = 0j
        for s in range(room.steered):
            for a in range(antennas):
                channel = network.known[i, beam.stations[s], a]
                heard += channel.conjugate() * weights[loud, s * antennas + a]
        beam.help[mate] = (
            math.sqrt(_power_of(heard) + _scattered(room, beam, gain, i) / antennas) / own_gain
        )

    # The price of the beam and its leaks is target / gain. That fixes their common factor.
    _summarise(network, k, spent, user.target / own_gain / (spent + harm))


@step
def _summarise(network: Network, k: int, spent: float, factor: float) -> None:
    """Scale the beam to watts, and note how far its gain may stray from the mean."""
    user, beam, room, gain = network.users[k], network.beams[k], network.room, network.gain
    antennas = network.known.shape[2]
    for rival in range(user.rival_count):
        beam.leak[rival] *= factor
    beam.alone_gain = beam.fading = beam.jostling = amplitude = 0.0
    for s in range(beam.count):
        j = beam.stations[s]
        share = beam.spend_w[s] / spent
        known_share = 1 - gain[k, j, UNKNOWN] / gain[k, j, WHOLE]
        beam.alone_gain += gain[k, j, WHOLE]
        beam.fading += share**2 * (1 - known_share**2) / antennas
        beam.jostling += share**2 * (1 - room.quiet[s]) * room.unknown_share / antennas
        amplitude += math.sqrt(share * network.stations[j].budget_w)
        beam.spend_w[s] *= factor
    beam.total_w = spent * factor
    beam.full_w = amplitude**2 + TINY


@inlined
def _scattered(room: Record, beam: Record, gain: Reals, i: int) -> float:
    """What reaches user i because its channel, or the beam, is partly unknown; times N."""
    total = 0.0
    for s in range(beam.count):
        whole, unknown = gain[i, beam.stations[s], WHOLE], gain[i, beam.stations[s], UNKNOWN]
        total += beam.spend_w[s] * unknown + room.faded[s] * (whole - unknown)
    return total
