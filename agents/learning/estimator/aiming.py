"""One user's beam, in closed form, for given stations and given loudness of its rivals.

In the dual uplink, rival i sends with the power lambda_i, and the best receiver has the gain
h^H (I + sum_i lambda_i h_i h_i^H)^-1 h. That receiver is the downlink's beam. At its strongest
stations (`steered`) and for its loudest rivals (`nulled`), the known part of a channel enters this
formula as it is. All else counts as unknown, and enters by the large-system limit of random matrix
theory, in which station j keeps the share quiet[j] of any unknown channel:

    quiet[j] (floor[j] + sum_i load[i, j] felt[i] / N) = 1 - own[j] / N
    felt[i] (1 + sum_j load[i, j] quiet[j]) = 1

Here load[i, j] is lambda_i times rival i's gain at station j, and N is the number of antennas.
The user itself takes gamma / (1 + gamma) antennas, and `own` is the part of that which is unknown.
Without it three users would seem to fit on two antennas at 5 dB, as each has only two rivals.
"""

import math

from agents.learning.estimator.layout import NEAR, TINY, UNKNOWN, WHOLE, Network, Record
from agents.learning.estimator.vectors import put, row, total_of, zeros_like
from lgsbf_env._internal import lean
from lgsbf_env.arrays import Complexes, Reals

_FAINT = 0.3  # of the noise: a rival who is heard no louder is not worth avoiding
_NEWTON_STEPS = 2
_STEEPEST_FALL = 0.2  # in one step, which would otherwise overshoot


@lean.inlined
def _power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@lean.step
def aim(network: Network, k: int) -> None:
    """Form user k's beam on the stations that its record calls `serving`."""
    user, beam, room = network.users[k], network.beams[k], network.room
    beam.count = 0
    strength, is_heard = 0.0, False
    for slot in range(user.near_count):
        if beam.serving >> slot & 1:
            j = user.near[slot]
            strength += network.gain[k, j, WHOLE] * network.stations[j].budget_w
            is_heard |= network.gain[k, j, WHOLE] > TINY
            beam.stations[beam.count] = j
            beam.count += 1
    beam.count *= is_heard  # stations that can only cancel serve nobody
    network.air[k].strength = strength
    network.air[k].need_w = 0.0
    if beam.count:
        room.steered = min(beam.count, room.most_steered)
        _sort_rivals(network, user, beam)
        room.nulled = min(room.loud_count, room.most_nulled)
        _share_antennas(network, k)
        _null_known(network, k)
        _measure(network, k)


@lean.step
def _sort_rivals(network: Network, user: Record, beam: Record) -> None:
    """List the loud rivals, the loudest first. The faint ones only raise each station's `floor`."""
    room = network.room
    for rival in range(user.rival_count):
        i = user.rivals[rival]
        beam.avoided_w[rival] = network.air[i].loudness_w
        for s in range(beam.count):
            room.gain[rival, s] = network.gain[i, beam.stations[s], WHOLE]
    faint = zeros_like(room.gain)
    put(room.counted, 0, faint)
    put(room.counted, NEAR, faint)
    for s in range(beam.count):
        room.counted[0, s], room.counted[1, s] = 1.0, s < room.steered
    loud = 0
    for rival in range(user.rival_count):
        load = beam.avoided_w[rival] * row(room.gain, rival)
        room.felt[rival] = 1.0
        if total_of(load * row(room.counted, 0)) > _FAINT:
            room.heard[rival] = steered = total_of(load * row(room.counted, 1))
            place = loud
            while place and room.heard[room.loud[place - 1]] < steered:
                room.loud[place] = room.loud[place - 1]
                place -= 1
            room.loud[place] = rival
            loud += 1
        else:
            faint += load
    room.loud_count = loud
    put(room.floor, 0, 1.0 + (1 / network.known.shape[2]) * faint)


@lean.inlined
def _add_loads(room: Record, beam: Record) -> None:
    """At each station, the loud rivals' loads as they are felt, in `taken`, and their squares."""
    taken = squares = zeros_like(room.gain)
    for r in range(room.loud_count):
        rival = room.loud[r]
        load = beam.avoided_w[rival] * room.felt[rival] * row(room.gain, rival)
        taken += load
        squares += load * load
    put(room.taken, 0, taken)
    put(room.squares, 0, squares)


@lean.step
def _share_antennas(network: Network, k: int) -> None:
    """Solve for `quiet` and `felt`, by Newton's steps. Where all is known, neither counts."""
    beam, room, antennas = network.beams[k], network.room, network.known.shape[2]
    _add_loads(room, beam)
    put(room.quiet, 0, zeros_like(room.quiet))
    for s in range(beam.count):
        room.least_quiet[s] = antennas / (room.floor[s] * antennas + room.taken[s])
        room.quiet[s] = math.sqrt(room.least_quiet[s] / room.floor[s])
    if not room.unknown_share and room.steered == beam.count and room.nulled == room.loud_count:
        return
    for _ in range(_NEWTON_STEPS):
        _scale_together(room, beam, antennas, antennas * beam.count - _take_own(network, k))
        _add_loads(room, beam)
        for s in range(beam.count):
            left = antennas - room.own[s]
            bend = room.quiet[s] * room.squares[s]
            total = room.floor[s] * antennas + room.taken[s]
            following = (left - room.quiet[s] * bend) / (total - bend)
            least = max(room.least_quiet[s] * left / antennas, _STEEPEST_FALL * room.quiet[s])
            room.quiet[s] = following if following > least else least
    for s in range(beam.count):
        room.floor[s] += room.own[s] / (antennas * room.quiet[s])


@lean.inlined
def _take_own(network: Network, k: int) -> float:
    """The antennas that the user's own unknown channels take, in `own` by station, and in all."""
    beam, room, target = network.beams[k], network.room, network.users[k].target
    received = unknown = 0.0
    for s in range(beam.count):
        gain = network.gain[k, beam.stations[s]]
        received += gain[WHOLE] * room.quiet[s]
        room.own[s] = gain[UNKNOWN] * room.quiet[s]
        unknown += room.own[s]
    share = target / (1 + target) / received
    for s in range(beam.count):
        room.own[s] *= share
    return unknown * share


@lean.inlined
def _scale_together(room: Record, beam: Record, antennas: int, left: float) -> None:
    """Make the idle and the rivals' antennas add up to those `left`; Newton alone is slow to."""
    quiet = row(room.quiet, 0)
    for r in range(room.loud_count):
        rival = room.loud[r]
        room.heard[r] = beam.avoided_w[rival] * total_of(row(room.gain, rival) * quiet)
    idle = antennas * total_of(row(room.floor, 0) * quiet)
    scale = 1.0
    for _ in range(_NEWTON_STEPS):
        total, slope = idle * scale, idle
        for r in range(room.loud_count):
            felt = 1 / (1 + scale * room.heard[r])
            total += 1 - felt
            slope += room.heard[r] * felt**2
        scale = max(scale + (left - total) / slope, _STEEPEST_FALL * scale)
    for r in range(room.loud_count):
        room.felt[room.loud[r]] = 1 / (1 + scale * room.heard[r])
    put(room.quiet, 0, scale * quiet)


@lean.step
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


@lean.step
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


@lean.step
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

    shares = (1 / spent) * row(beam.spend_w, 0) * row(room.counted, 0)
    for rival in range(user.rival_count):
        beam.spill[rival] = spill = total_of(row(room.gain, rival) * shares)
        beam.leak[rival] = spill * room.felt[rival] ** 2 * (spent / antennas)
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


@lean.step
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
    network.air[k].need_w = user.target / beam.alone_gain
    beam.total_w = spent * factor
    beam.full_w = amplitude**2 + TINY


@lean.inlined
def _scattered(room: Record, beam: Record, gain: Reals, i: int) -> float:
    """What reaches user i because its channel, or the beam, is partly unknown; times N."""
    total = 0.0
    for s in range(beam.count):
        whole, unknown = gain[i, beam.stations[s], WHOLE], gain[i, beam.stations[s], UNKNOWN]
        total += beam.spend_w[s] * unknown + room.faded[s] * (whole - unknown)
    return total
