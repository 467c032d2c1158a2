"""Compute one user's beam in closed form, given its stations and its interferers' uplink powers.

In the dual uplink, interferer i sends with the power lambda_i, and the best receiver has the gain
h^H (I + sum_i lambda_i h_i h_i^H)^-1 h. That receiver is the downlink's beam. At its strongest
stations (`steered`) and strongest interferers (`nulled`), the known part of a channel enters this
formula as it is. All else counts as unknown, and enters by the large-system limit of random matrix
theory, in which station j keeps the share quiet[j] of any unknown channel:

    quiet[j] (floor[j] + sum_i load[i, j] felt[i] / N) = 1 - own[j] / N
    felt[i] (1 + sum_j load[i, j] quiet[j]) = 1

Here load[i, j] is lambda_i times interferer i's gain at station j, and N is the number of antennas.
The user itself takes gamma / (1 + gamma) antennas, and `own` is the part of that which is unknown.
Without it three users would seem to fit on two antennas at 5 dB, as each has two interferers.
"""

import math

from agents.learning.estimator.layout import NEAR, TINY, UNKNOWN, WHOLE, Record, SearchState
from agents.learning.estimator.vectors import put, row, total_of, zeros_like
from lgsbf_env._internal import lean
from lgsbf_env.arrays import Complexes, Reals

_FAINT = 0.3  # of the noise: an interferer that is received no stronger is not worth nulling
_NEWTON_STEPS = 2
_STEEPEST_FALL = 0.2  # in one step, which would otherwise overshoot


@lean.inlined
def _power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@lean.step
def design_beam(state: SearchState, k: int) -> None:
    """Form user k's beam on the stations that its record calls `serving`."""
    user, beam, workspace = state.users[k], state.beams[k], state.workspace
    beam.count = 0
    strength, is_heard = 0.0, False
    for slot in range(user.near_count):
        if beam.serving >> slot & 1:
            j = user.near[slot]
            strength += state.gain[k, j, WHOLE] * state.stations[j].budget_w
            is_heard |= state.gain[k, j, WHOLE] > TINY
            beam.stations[beam.count] = j
            beam.count += 1
    beam.count *= is_heard  # stations that can only cancel serve nobody
    state.air[k].strength = strength
    state.air[k].need_w = 0.0
    if beam.count:
        workspace.steered = min(beam.count, workspace.most_steered)
        _sort_interferers(state, user, beam)
        workspace.nulled = min(workspace.loud_count, workspace.most_nulled)
        _share_antennas(state, k)
        _null_known(state, k)
        _measure(state, k)


@lean.step
def _sort_interferers(state: SearchState, user: Record, beam: Record) -> None:
    """List the strong interferers in `loud`, strongest first. The rest raise the noise `floor`."""
    workspace = state.workspace
    for interferer in range(user.interferer_count):
        i = user.interferers[interferer]
        beam.avoided_w[interferer] = state.air[i].uplink_w
        for s in range(beam.count):
            workspace.gain[interferer, s] = state.gain[i, beam.stations[s], WHOLE]
    faint = zeros_like(workspace.gain)
    put(workspace.counted, 0, faint)
    put(workspace.counted, NEAR, faint)
    for s in range(beam.count):
        workspace.counted[0, s], workspace.counted[1, s] = 1.0, s < workspace.steered
    loud = 0
    for interferer in range(user.interferer_count):
        load = beam.avoided_w[interferer] * row(workspace.gain, interferer)
        workspace.felt[interferer] = 1.0
        if total_of(load * row(workspace.counted, 0)) > _FAINT:
            workspace.heard[interferer] = steered = total_of(load * row(workspace.counted, 1))
            place = loud
            while place and workspace.heard[workspace.loud[place - 1]] < steered:
                workspace.loud[place] = workspace.loud[place - 1]
                place -= 1
            workspace.loud[place] = interferer
            loud += 1
        else:
            faint += load
    workspace.loud_count = loud
    put(workspace.floor, 0, 1.0 + (1 / state.known.shape[2]) * faint)


@lean.inlined
def _add_loads(workspace: Record, beam: Record) -> None:
    """Sum the strong interferers' effective loads per station, in `taken` and `squares`."""
    taken = squares = zeros_like(workspace.gain)
    for r in range(workspace.loud_count):
        interferer = workspace.loud[r]
        load = (
            beam.avoided_w[interferer]
            * workspace.felt[interferer]
            * row(workspace.gain, interferer)
        )
        taken += load
        squares += load * load
    put(workspace.taken, 0, taken)
    put(workspace.squares, 0, squares)


@lean.step
def _share_antennas(state: SearchState, k: int) -> None:
    """Solve the module's two equations for `quiet` and `felt`, by Newton's method.

    Neither has an effect if every channel is known, so that case returns early.
    """
    beam, workspace, antennas = state.beams[k], state.workspace, state.known.shape[2]
    _add_loads(workspace, beam)
    put(workspace.quiet, 0, zeros_like(workspace.quiet))
    for s in range(beam.count):
        workspace.least_quiet[s] = antennas / (workspace.floor[s] * antennas + workspace.taken[s])
        workspace.quiet[s] = math.sqrt(workspace.least_quiet[s] / workspace.floor[s])
    if (
        not workspace.unknown_share
        and workspace.steered == beam.count
        and workspace.nulled == workspace.loud_count
    ):
        return
    for _ in range(_NEWTON_STEPS):
        _scale_together(workspace, beam, antennas, antennas * beam.count - _take_own(state, k))
        _add_loads(workspace, beam)
        for s in range(beam.count):
            left = antennas - workspace.own[s]
            bend = workspace.quiet[s] * workspace.squares[s]
            total = workspace.floor[s] * antennas + workspace.taken[s]
            following = (left - workspace.quiet[s] * bend) / (total - bend)
            least = max(
                workspace.least_quiet[s] * left / antennas, _STEEPEST_FALL * workspace.quiet[s]
            )
            workspace.quiet[s] = following if following > least else least
    for s in range(beam.count):
        workspace.floor[s] += workspace.own[s] / (antennas * workspace.quiet[s])


@lean.inlined
def _take_own(state: SearchState, k: int) -> float:
    """Return how many antennas user k's unknown channels use; `own` gets them by station."""
    beam, workspace, target = state.beams[k], state.workspace, state.users[k].target
    received = unknown = 0.0
    for s in range(beam.count):
        gain = state.gain[k, beam.stations[s]]
        received += gain[WHOLE] * workspace.quiet[s]
        workspace.own[s] = gain[UNKNOWN] * workspace.quiet[s]
        unknown += workspace.own[s]
    share = target / (1 + target) / received
    for s in range(beam.count):
        workspace.own[s] *= share
    return unknown * share


@lean.inlined
def _scale_together(workspace: Record, beam: Record, antennas: int, left: float) -> None:
    """Rescale `quiet` until the idle and the interferers' antennas sum to `left`.

    The per-station Newton steps would reach that sum only slowly.
    """
    quiet = row(workspace.quiet, 0)
    for r in range(workspace.loud_count):
        interferer = workspace.loud[r]
        workspace.heard[r] = beam.avoided_w[interferer] * total_of(
            row(workspace.gain, interferer) * quiet
        )
    idle = antennas * total_of(row(workspace.floor, 0) * quiet)
    scale = 1.0
    for _ in range(_NEWTON_STEPS):
        total, slope = idle * scale, idle
        for r in range(workspace.loud_count):
            felt = 1 / (1 + scale * workspace.heard[r])
            total += 1 - felt
            slope += workspace.heard[r] * felt**2
        scale = max(scale + (left - total) / slope, _STEEPEST_FALL * scale)
    for r in range(workspace.loud_count):
        workspace.felt[workspace.loud[r]] = 1 / (1 + scale * workspace.heard[r])
    put(workspace.quiet, 0, scale * quiet)


@lean.step
def _null_known(state: SearchState, k: int) -> None:
    """Put the known part of the beam in `rows[nulled]`, and the interferers' weights in `nulling`.

    With their whitened channels as V, the beam is h - V x, where (slack + V^H V) x = V^H h.
    """
    user, beam, workspace, rows = state.users[k], state.beams[k], state.workspace, state.rows
    antennas, steered, nulled = state.known.shape[2], workspace.steered, workspace.nulled
    for s in range(steered):
        workspace.whitening[s] = workspace.floor[s]
    for r in range(workspace.loud_count):
        interferer = workspace.loud[r]
        i, uplink_w = user.interferers[interferer], beam.avoided_w[interferer]
        slack = 1 / uplink_w
        for s in range(steered):
            unknown = state.gain[i, beam.stations[s], UNKNOWN if r < nulled else WHOLE]
            slack += unknown * workspace.quiet[s]
            workspace.whitening[s] += unknown * uplink_w * workspace.felt[interferer] / antennas
        for s in range(steered, beam.count if r < nulled else 0):
            slack += state.gain[i, beam.stations[s], WHOLE] * workspace.quiet[s]
        workspace.slack[r] = slack
    for s in range(steered):
        workspace.whitening[s] = whitening = 1 / math.sqrt(workspace.whitening[s])
        for r in range(nulled + 1):
            i = user.interferers[workspace.loud[r]] if r < nulled else k
            for a in range(antennas):
                value = state.known[i, beam.stations[s], a]
                rows[r, s * antennas + a] = complex(value.real * whitening, value.imag * whitening)
    _project(workspace, rows, steered * antennas)


@lean.step
def _project(workspace: Record, rows: Complexes, size: int) -> None:
    """Solve for the nulling weights by Cholesky factorisation, and apply them to the beam.

    V^H h is one more row of the factor, whose diagonal is stored inverted.
    """
    loud = workspace.nulled
    gram = workspace.gram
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
                gram[r, r] = 1 / math.sqrt(workspace.slack[r] + max(total.real, 0.0))
    for r in range(loud - 1, -1, -1):
        total = gram[loud, r].conjugate()
        for c in range(r + 1, loud):
            total -= gram[c, r].conjugate() * workspace.nulling[c]
        workspace.nulling[r] = weight = total * gram[r, r].real
        for a in range(size):
            rows[loud, a] -= weight * rows[r, a]


@lean.step
def _measure(state: SearchState, k: int) -> None:
    """Compute the beam's cost at each station, and what each interferer and peer receives of it."""
    user, beam, workspace, gain = state.users[k], state.beams[k], state.workspace, state.gain
    antennas, weights, loud = state.known.shape[2], state.rows, workspace.nulled
    own_gain = spent = TINY
    for s in range(beam.count):
        known = 0.0
        for a in range(s * antennas, (s + 1) * antennas if s < workspace.steered else 0):
            known += _power_of(weights[loud, a])
            weights[loud, a] *= workspace.whitening[s]
        unknown = (
            gain[k, beam.stations[s], UNKNOWN if s < workspace.steered else WHOLE]
            * workspace.quiet[s]
        )
        own_gain += known + unknown
        workspace.faded[s] = unknown * workspace.quiet[s]
        beam.spend_w[s] = known * workspace.whitening[s] ** 2 + workspace.faded[s]
        spent += beam.spend_w[s]

    shares = (1 / spent) * row(beam.spend_w, 0) * row(workspace.counted, 0)
    for interferer in range(user.interferer_count):
        beam.spill[interferer] = spill = total_of(row(workspace.gain, interferer) * shares)
        beam.leak[interferer] = spill * workspace.felt[interferer] ** 2 * (spent / antennas)
    for r in range(loud):
        interferer = workspace.loud[r]
        own_gain += _power_of(workspace.nulling[r]) * workspace.slack[r]
        beam.leak[interferer] = _power_of(workspace.nulling[r]) / beam.avoided_w[interferer] ** 2
        scattered = _scattered(workspace, beam, gain, user.interferers[interferer]) / antennas
        beam.leak[interferer] += workspace.felt[interferer] ** 2 * scattered
    harm = 0.0
    for interferer in range(user.interferer_count):
        harm += beam.leak[interferer] * beam.avoided_w[interferer]

    for peer in range(user.peer_count):
        i = user.peers[peer]
        heard = 0j
        for s in range(workspace.steered):
            for a in range(antennas):
                channel = state.known[i, beam.stations[s], a]
                heard += channel.conjugate() * weights[loud, s * antennas + a]
        beam.help[peer] = (
            math.sqrt(_power_of(heard) + _scattered(workspace, beam, gain, i) / antennas) / own_gain
        )

    # The price of the beam and its leaks is target / gain. That fixes their common factor.
    _summarise(state, k, spent, user.target / own_gain / (spent + harm))


@lean.step
def _summarise(state: SearchState, k: int, spent: float, factor: float) -> None:
    """Scale the beam to watts, and store the relative variances of its gain."""
    user, beam, workspace, gain = state.users[k], state.beams[k], state.workspace, state.gain
    antennas = state.known.shape[2]
    for interferer in range(user.interferer_count):
        beam.leak[interferer] *= factor
    beam.alone_gain = beam.fading = beam.interferer_fading = amplitude = 0.0
    for s in range(beam.count):
        j = beam.stations[s]
        share = beam.spend_w[s] / spent
        known_share = 1 - gain[k, j, UNKNOWN] / gain[k, j, WHOLE]
        beam.alone_gain += gain[k, j, WHOLE]
        beam.fading += share**2 * (1 - known_share**2) / antennas
        beam.interferer_fading += (
            share**2 * (1 - workspace.quiet[s]) * workspace.unknown_share / antennas
        )
        amplitude += math.sqrt(share * state.stations[j].budget_w)
        beam.spend_w[s] *= factor
    state.air[k].need_w = user.target / beam.alone_gain
    beam.total_w = spent * factor
    beam.full_w = amplitude**2 + TINY


@lean.inlined
def _scattered(workspace: Record, beam: Record, gain: Reals, i: int) -> float:
    """Return N times the power that reaches user i through unknown parts of channel or beam."""
    total = 0.0
    for s in range(beam.count):
        whole, unknown = gain[i, beam.stations[s], WHOLE], gain[i, beam.stations[s], UNKNOWN]
        total += beam.spend_w[s] * unknown + workspace.faded[s] * (whole - unknown)
    return total
