"""Bring the beams of a region's users into rough balance with each other.

Uplink: a user is as loud as its beam is dear, leaks included. Downlink: its beam is scaled by the
disturbance that it meets. A user whose stations cannot afford it fades out, as a dropped one does.
"""

import math

from agents.learning.estimator.aiming import aim
from agents.learning.estimator.layout import TINY, Network
from lgsbf_env._internal import lean

# These are empirical, from training and validation networks.
_SHARING = 1.5
_LEAST_OWN_SHARE = 0.1  # a user whom nobody avoids would soon need all of its beam again
_MOST_STRAIN = 2.0  # beyond it a user fades out
_MOST_OVERSHOOT = 8.0  # of downlink over uplink power, while the beams are still badly aimed
_ADJUSTMENTS = 3  # in a round
_CLIMB = 1.15  # the factor by which a price that has not settled rises in a round


@lean.step
def serving_bits(network: Network, k: int) -> int:
    """Which of user k's near stations serve it under the present plan."""
    user = network.users[k]
    m, stations = user.group, len(network.stations)
    last_rank = stations
    if network.room.most_stations < stations:
        last_rank = -1
        for _ in range(network.room.most_stations):
            following = stations
            for j in range(stations):
                if network.holds[m, j] and network.loads[j].awake:
                    rank = network.links[m, j].rank
                    following = rank if last_rank < rank < following else following
            last_rank = following
    bits = 0
    for slot in range(user.near_count):
        j = user.near[slot]
        if network.holds[m, j] and network.loads[j].awake and network.links[m, j].rank <= last_rank:
            bits |= 1 << slot
    return bits


@lean.step
def send(network: Network, k: int, scale: float, amplitude: float) -> None:
    """Put user k's beam on the air at this strength, in place of its last."""
    user, beam = network.users[k], network.beams[k]
    more, louder = scale - beam.scale, amplitude - beam.amplitude
    beam.scale, beam.amplitude = scale, amplitude
    for rival in range(user.rival_count):
        network.air[user.rivals[rival]].disturbance += more * beam.leak[rival]
    for mate in range(user.mate_count):
        network.air[user.mates[mate]].help += louder * beam.help[mate]
    for s in range(beam.count):
        network.loads[beam.stations[s]].spent_w += more * beam.spend_w[s]


@lean.step
def adjust(network: Network, k: int) -> None:
    """User k's loudness and power, with every beam's direction as it is."""
    user, beam, air = network.users[k], network.beams[k], network.air[k]
    if not beam.count:
        air.loudness_w = air.strain = 0.0
        return
    beam.price_w = beam.total_w
    for rival in range(user.rival_count):
        beam.price_w += beam.leak[rival] * network.air[user.rivals[rival]].loudness_w
    air.strain = beam.price_w / beam.full_w

    # A group has one beam, so a user pays only for the amplitude that its mates leave wanting.
    disturbance = max(air.disturbance, 1.0)
    needed = math.sqrt(disturbance)
    helped = max(air.help, 0.0) / needed
    beam.own_share = max(1 / (1 + helped + _SHARING * helped**2), _LEAST_OWN_SHARE)

    presence = beam.own_share / max(air.strain / _MOST_STRAIN, 1.0) ** 2
    air.loudness_w = presence * beam.price_w
    most = min(_MOST_OVERSHOOT * beam.price_w, beam.full_w) / (beam.total_w + TINY)
    send(network, k, presence * min(disturbance, most), presence * needed)


@lean.step
def serve(network: Network, k: int, bits: int) -> None:
    """Aim user k's beam anew, from these of its near stations."""
    send(network, k, 0.0, 0.0)
    network.beams[k].serving = bits
    aim(network, k)
    adjust(network, k)


@lean.inlined
def _is_misaimed(network: Network, k: int) -> bool:
    """A beam's excess price is of second order in the change of its rivals' loudness."""
    user, beam = network.users[k], network.beams[k]
    excess_w = 0.0
    for rival in range(user.rival_count):
        now_w, then_w = network.air[user.rivals[rival]].loudness_w, beam.avoided_w[rival]
        excess_w += beam.leak[rival] * (now_w - then_w) ** 2 / (now_w + then_w + TINY)
    return beam.count > 0 and excess_w > network.room.worth_aiming * beam.price_w


@lean.step
def settle(network: Network, rounds: int) -> None:
    """Each round aims the region's beams that need it, and then adjusts all of them.

    Where noise hardly counts, users who cannot be served together take long to grow loud enough to
    show it. So unless it is a glance, it goes on while any price still climbs.
    """
    size = network.room.region_size
    for turn in range(rounds + network.room.patience * (rounds > 1)):
        for place in range(size):
            k = network.region[place]
            bits = network.beams[k].serving if turn else serving_bits(network, k)
            if bits != network.beams[k].serving or _is_misaimed(network, k):
                serve(network, k, bits)
            network.beams[k].earlier_w = network.beams[k].price_w
        for _ in range(_ADJUSTMENTS):
            for place in range(size):
                adjust(network, network.region[place])
        climbs = False
        for place in range(size):
            k = network.region[place]
            beam = network.beams[k]
            climbs |= beam.price_w > _CLIMB * beam.earlier_w and network.air[k].strain < 1
        if turn + 1 >= rounds and not climbs:
            return
