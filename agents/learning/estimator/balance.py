"""Approximate power control for the users of a region, by uplink-downlink duality.

A user's power in the dual uplink is the price of its beam, including the interference that it
causes. In the downlink, its beam is scaled by the noise and interference that it receives. Both
powers fall towards 0 if its stations cannot afford the beam, as they would if it were dropped.
"""

import math

from agents.learning.estimator.beam_design import design_beam
from agents.learning.estimator.layout import TINY, SearchState
from lgsbf_env._internal import lean

# These are empirical, from training and validation networks.
_SHARING = 1.5
_LEAST_OWN_SHARE = 0.1  # a user whom nobody avoids would soon need all of its beam again
_MOST_STRAIN = 2.0  # beyond it a user fades out
_MOST_OVERSHOOT = 8.0  # of downlink over uplink power, while the beams are still badly aimed
_ADJUSTMENTS = 3  # in a round
_CLIMB = 1.15  # the factor by which a price that has not settled rises in a round


@lean.step
def serving_bits(state: SearchState, k: int) -> int:
    """Return a bit mask of user k's near stations that serve it under the current plan."""
    user = state.users[k]
    m, stations = user.group, len(state.stations)
    last_rank = stations
    if state.workspace.most_stations < stations:
        last_rank = -1
        for _ in range(state.workspace.most_stations):
            following = stations
            for j in range(stations):
                if state.holds[m, j] and state.loads[j].awake:
                    rank = state.links[m, j].rank
                    following = rank if last_rank < rank < following else following
            last_rank = following
    bits = 0
    for slot in range(user.near_count):
        j = user.near[slot]
        if state.holds[m, j] and state.loads[j].awake and state.links[m, j].rank <= last_rank:
            bits |= 1 << slot
    return bits


@lean.step
def send(state: SearchState, k: int, scale: float, amplitude: float) -> None:
    """Set the power of user k's beam, and update what other users and the stations get from it."""
    user, beam = state.users[k], state.beams[k]
    more, louder = scale - beam.scale, amplitude - beam.amplitude
    beam.scale, beam.amplitude = scale, amplitude
    for interferer in range(user.interferer_count):
        state.air[user.interferers[interferer]].disturbance += more * beam.leak[interferer]
    for peer in range(user.peer_count):
        state.air[user.peers[peer]].help += louder * beam.help[peer]
    for s in range(beam.count):
        state.loads[beam.stations[s]].spent_w += more * beam.spend_w[s]


@lean.step
def adjust(state: SearchState, k: int) -> None:
    """Update user k's uplink and downlink powers, keeping every beam's direction."""
    user, beam, air = state.users[k], state.beams[k], state.air[k]
    if not beam.count:
        air.uplink_w = air.strain = 0.0
        return
    beam.price_w = beam.total_w
    for interferer in range(user.interferer_count):
        beam.price_w += beam.leak[interferer] * state.air[user.interferers[interferer]].uplink_w
    air.strain = beam.price_w / beam.full_w

    # A group has one beam, so a user pays only for the amplitude that its peers do not supply.
    disturbance = max(air.disturbance, 1.0)
    needed = math.sqrt(disturbance)
    helped = max(air.help, 0.0) / needed
    beam.own_share = max(1 / (1 + helped + _SHARING * helped**2), _LEAST_OWN_SHARE)

    presence = beam.own_share / max(air.strain / _MOST_STRAIN, 1.0) ** 2
    air.uplink_w = presence * beam.price_w
    most = min(_MOST_OVERSHOOT * beam.price_w, beam.full_w) / (beam.total_w + TINY)
    send(state, k, presence * min(disturbance, most), presence * needed)


@lean.step
def serve(state: SearchState, k: int, bits: int) -> None:
    """Recompute user k's beam and powers, for the near stations in the mask `bits`."""
    send(state, k, 0.0, 0.0)
    state.beams[k].serving = bits
    design_beam(state, k)
    adjust(state, k)


@lean.inlined
def _is_beam_stale(state: SearchState, k: int) -> bool:
    """Whether recomputing user k's beam would save more than `worth_aiming` of its price.

    The excess price is of second order in the change of the interferers' uplink powers.
    """
    user, beam = state.users[k], state.beams[k]
    excess_w = 0.0
    for interferer in range(user.interferer_count):
        now_w, then_w = state.air[user.interferers[interferer]].uplink_w, beam.avoided_w[interferer]
        excess_w += beam.leak[interferer] * (now_w - then_w) ** 2 / (now_w + then_w + TINY)
    return beam.count > 0 and excess_w > state.workspace.worth_aiming * beam.price_w


@lean.step
def settle(state: SearchState, rounds: int) -> None:
    """Run rounds of power control on the region, recomputing stale beams first in each.

    With little noise, the prices of users who cannot be served together diverge slowly. So if
    `rounds` exceeds 1, up to `patience` more are run while any price still rises.
    """
    size = state.workspace.region_size
    for turn in range(rounds + state.workspace.patience * (rounds > 1)):
        for place in range(size):
            k = state.region[place]
            bits = state.beams[k].serving if turn else serving_bits(state, k)
            if bits != state.beams[k].serving or _is_beam_stale(state, k):
                serve(state, k, bits)
            state.beams[k].earlier_w = state.beams[k].price_w
        for _ in range(_ADJUSTMENTS):
            for place in range(size):
                adjust(state, state.region[place])
        climbs = False
        for place in range(size):
            k = state.region[place]
            beam = state.beams[k]
            climbs |= beam.price_w > _CLIMB * beam.earlier_w and state.air[k].strain < 1
        if turn + 1 >= rounds and not climbs:
            return
