"""A plan's expected cost, in closed form: no beam is formed, and no truth is drawn.

Beamforming has a dual uplink, in which each user sends with the power that its service costs. A
station that serves user k keeps the share `quiet` of k's gain, and spends the rest on avoiding
k's rivals. With N antennas, random matrix theory gives that share as the solution of

    quiet[j] (1 + sum_i load[j, i] felt[i] / N) = 1,    felt[i] = 1 / (1 + sum_j load[j, i] quiet[j]),

where load[j, i] is rival i's loudness times its gain at station j. The known directions tilt the
result. The user's price is its target over the gain that is left, and its risk of being dropped
is a logistic curve in its margin at full power, as wide as ageing makes that margin uncertain.
"""

import math

from lgsbf_env.choices.layout import NOBODY, Network, Plan, Record, Records
from lgsbf_env.jit import inlined, step

_NEWTON_STEPS = 2
_MOST_SWEEPS = 6
_TOLERANCE = 0.05  # of doubt
_TINY = 1e-30
NO_MARGIN = -10.0


@step
def _share_antennas(user: Record, count: int, service: Records, room: Record) -> None:
    """`quiet` and `felt` for the first `count` slots, by Newton's steps from below."""
    rivals = user.rival_count
    P = room.P
    for s in range(count):
        total = 0.0
        for i in range(rivals):
            load = service[user.rivals[i]].loudness_w * user.rival_gain[room.slots[s], i]
            room.load[s, i] = load
            total += load
        room.quiet[s] = room.antennas / (room.antennas + total)
    for _ in range(_NEWTON_STEPS):
        for i in range(rivals):
            received = 0.0
            for s in range(count):
                received += room.load[s, i] * room.quiet[s]
            room.felt[i] = 1.0 / (1.0 + P[1] * received)
        for s in range(count):
            total = squares = 0.0
            for i in range(rivals):
                load = room.load[s, i] * room.felt[i]
                total += load
                squares += load * load
            quiet = room.quiet[s]
            bend = P[1] * quiet * squares
            room.quiet[s] = (room.antennas - quiet * bend) / (room.antennas + total - bend)


@step
def expect(
    user: Record, heard: int, target: float, service: Records, room: Record
) -> tuple[float, float, float, float]:
    """Loudness, transmit power, risk and margin of a user who is served by the slots `heard`."""
    P = room.P
    count = 0
    for slot in range(user.near_count):
        if heard >> slot & 1:
            room.slots[count] = slot
            count += 1
    if not count:
        return 0.0, 0.0, 1.0, NO_MARGIN
    _share_antennas(user, count, service, room)

    gain = alone = amplitude = fading = jostling = _TINY
    for s in range(count):
        slot, quiet = room.slots[s], room.quiet[s]
        kept = quiet
        for i in range(user.rival_count):
            taken = min(P[2] * room.load[s, i] * room.felt[i] * quiet, 1.0)
            kept *= 1.0 + taken * user.apart[slot, i]
        part = user.gain[slot] * min(max(kept, 0.0), 1.0)
        gain += part
        alone += user.gain[slot]
        amplitude += math.sqrt(part * user.full_w[slot])
        unknown = 1.0 - user.known[slot] ** 2
        fading += part**2 * unknown
        jostling += part**2 * (1.0 - quiet) * (unknown + P[3])
    variance = (P[4] * fading + P[5] * jostling) / (room.antennas * gain**2)
    margin = max(math.log(amplitude**2 / target), NO_MARGIN)
    crowding = math.log(alone / gain)
    width = math.sqrt(P[6] + variance + P[7] * crowding)
    risk = 1.0 / (1.0 + math.exp((margin - P[8] - P[9] * crowding - P[15] * variance) / width))
    price_w = user.beam_share * target / (gain + P[10] * target * gain / amplitude**2)
    price_w *= 1.0 - P[16] * risk
    loudness_w = P[11] * price_w * (1.0 + P[12] * variance)
    return loudness_w, P[13] * price_w * (1.0 + P[14] * variance), risk, margin


@step
def weakest_serving(network: Network, plan: Plan, m: int) -> float:
    """Under a limit on a group's stations, the strength below which a holder does not serve."""
    stations = len(plan.awake)
    if network.common.most_stations >= stations:
        return 0.0
    weakest = math.inf
    for _ in range(network.common.most_stations):
        following = 0.0
        for j in range(stations):
            if plan.holds[m, j] and network.links[m, j].strength < weakest:
                following = max(following, network.links[m, j].strength)
        weakest = following
    return weakest


@inlined
def serves(network: Network, plan: Plan, m: int, j: int, weakest: float) -> bool:
    return plan.holds[m, j] and network.links[m, j].strength >= weakest


@inlined
def heard_by(user: Record, network: Network, plan: Plan, weakest: float) -> int:
    heard = 0
    for slot in range(user.near_count):
        heard |= serves(network, plan, user.group, user.near[slot], weakest) << slot
    return heard


@inlined
def backhaul_w(network: Network, plan: Plan, m: int, weakest: float) -> float:
    total_w = 0.0
    for j in range(len(plan.awake)):
        if serves(network, plan, m, j, weakest):
            total_w += network.links[m, j].fetch_w
    return total_w


@step
def refresh(network: Network, plan: Plan) -> None:
    """Work out anew the users whose stations have changed, and in turn those whom that disturbs."""
    service = plan.service
    for m in range(len(network.groups)):
        weakest = weakest_serving(network, plan, m)
        k = network.groups[m].first_user
        while k != NOBODY:
            heard = heard_by(network.users[k], network, plan, weakest)
            if heard != service[k].heard:
                service[k].heard = heard
                service[k].doubt = math.inf
            k = network.users[k].next_user
    for _ in range(_MOST_SWEEPS):
        for k in range(len(service)):
            if service[k].doubt > _TOLERANCE:
                user, own = network.users[k], service[k]
                target = network.groups[user.group].target
                before_w = own.loudness_w
                expected = expect(user, own.heard, target, service, network.common)
                own.loudness_w, own.transmit_w, own.risk, own.margin = expected
                own.doubt = 0.0
                moved = abs(own.loudness_w - before_w) / (own.loudness_w + before_w + _TINY)
                for i in range(user.rival_count):
                    service[user.rivals[i]].doubt += moved * user.overlap[i]
    # What is left must not pass for an effect of the next answer.
    for k in range(len(service)):
        service[k].doubt = 0.0


@step
def totals_w(network: Network, plan: Plan) -> tuple[float, float, float]:
    """What is known at once, the transmit power, and the expected charge for drops."""
    fixed_w = transmit_w = drops_w = 0.0
    for j in range(len(plan.awake)):
        fixed_w += plan.awake[j] * network.stations[j].cost_w
    for m in range(len(network.groups)):
        fixed_w += backhaul_w(network, plan, m, weakest_serving(network, plan, m))
    for k in range(len(plan.service)):
        transmit_w += plan.service[k].transmit_w
        drops_w += plan.service[k].risk * network.users[k].unserved_w
    return fixed_w, transmit_w, drops_w
