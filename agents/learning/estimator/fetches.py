"""Choose the fetches near one user, with every other group's beams as they are."""

import math

from agents.learning.estimator.appraisal import announce, appraise
from agents.learning.estimator.balance import send, serve, serving_bits
from agents.learning.estimator.features import describe
from agents.learning.estimator.layout import NOBODY, Network
from lgsbf_env._internal import lean, merged

WORTHWHILE_W = 0.05
OFFERS = 3  # stations that a user may turn to in one change
_MOST_CHANGES = 6
_HARM_WEIGHT = 2.0  # the rivals' risk rises with their power
_USEFUL_W = 0.3  # a station that helps less beside the others cannot replace one


@lean.inlined
def enlist(network: Network, k: int) -> None:
    """Add user k to the region. Only the region's beams and fetches may change."""
    if not network.users[k].listed:
        network.users[k].listed = True
        network.region[network.room.region_size] = k
        network.room.region_size += 1


@lean.inlined
def is_fetched(network: Network, m: int, j: int) -> bool:
    return network.loads[j].awake and network.holds[m, j] and not network.links[m, j].cached


@lean.inlined
def _may_fetch(network: Network, m: int, j: int) -> bool:
    load = network.loads[j]
    return load.awake and not network.holds[m, j] and load.spare_bps >= network.links[m, j].rate_bps


@lean.step
def _flip(network: Network, k: int, j: int) -> float:
    """Start or stop fetching user k's file at station j, or NOBODY. Returns the added watts."""
    if j == NOBODY:
        return 0.0
    m = network.users[k].group
    network.holds[m, j] = not network.holds[m, j]
    sign = 1.0 if network.holds[m, j] else -1.0
    network.loads[j].fetches_w += sign * network.links[m, j].fetch_w
    network.loads[j].spare_bps -= sign * network.links[m, j].rate_bps
    return sign * network.links[m, j].fetch_w


@lean.step
def change(network: Network, k: int, one: int, other: int) -> None:
    """`_flip` at both stations, and enlist the members who notice."""
    _flip(network, k, one)
    _flip(network, k, other)
    i = network.users[k].first_member
    while i != NOBODY:
        if i == k or serving_bits(network, i) != network.beams[i].serving:
            enlist(network, i)
        i = network.users[i].next_member


@lean.step
def offer(network: Network, k: int, skipped: int) -> int:
    """The strongest station that could fetch user k's file too, after `skipped` such."""
    user = network.users[k]
    for slot in range(user.near_count):
        if _may_fetch(network, user.group, user.near[slot]):
            if not skipped:
                return user.near[slot]
            skipped -= 1
    return NOBODY


@lean.step
def provide(network: Network, k: int, count: int) -> None:
    """Put user k's file at its `count` strongest awake stations that have it or have room."""
    user = network.users[k]
    for slot in range(user.near_count):
        j = user.near[slot]
        if count and _may_fetch(network, user.group, j):
            change(network, k, j, NOBODY)
        if count and network.loads[j].awake and network.holds[user.group, j]:
            count -= 1


@lean.step
def _burden_w(network: Network, k: int) -> float:
    """User k's own cost, and to first order what its beam costs its rivals."""
    beam = network.beams[k]
    if beam.count:
        describe(network, k)
    return appraise(network, k) + _HARM_WEIGHT * beam.scale * (beam.price_w - beam.total_w)


@lean.step
def forget_burdens(network: Network, k: int) -> None:
    """Of user k's group. `saving_w` weighs each anew when it first needs it."""
    i = network.users[k].first_member
    while i != NOBODY:
        network.beams[i].burden_w = math.nan
        i = network.users[i].next_member


@lean.inlined
def _present_burden_w(network: Network, k: int) -> float:
    if math.isnan(network.beams[k].burden_w):
        network.beams[k].burden_w = _burden_w(network, k)
    return network.beams[k].burden_w


@lean.step
def saving_w(network: Network, k: int, one: int, other: int) -> float:
    """What a `change` would save, by the burdens of the group's members. It is not made."""
    beams, spare = network.beams, len(network.users)
    saved_w = -_flip(network, k, one) - _flip(network, k, other)
    i = network.users[k].first_member
    while i != NOBODY:
        bits = serving_bits(network, i)
        if bits != beams[i].serving:
            saved_w += _present_burden_w(network, i)
            air = network.air[i]
            before = air.loudness_w, air.strength, air.need_w, air.strain
            scale, amplitude = beams[i].scale, beams[i].amplitude
            beams[spare] = beams[i]
            serve(network, i, bits)
            saved_w -= _burden_w(network, i)
            send(network, i, 0.0, 0.0)
            beams[i] = beams[spare]
            beams[i].scale = beams[i].amplitude = 0.0
            send(network, i, scale, amplitude)
            air.loudness_w, air.strength, air.need_w, air.strain = before
        i = network.users[i].next_member
    _flip(network, k, one)
    _flip(network, k, other)
    return saved_w


@merged
def _best_change(network: Network, k: int) -> tuple[int, int]:
    """A fetch to stop and a fetch to start, of which either or both may be NOBODY."""
    user = network.users[k]
    best_w, best = WORTHWHILE_W, (NOBODY, NOBODY)
    weakest = NOBODY
    forget_burdens(network, k)
    for slot in range(user.near_count):
        j = user.near[slot]
        if is_fetched(network, user.group, j):
            weakest = j
            saved_w = saving_w(network, k, j, NOBODY)
            if saved_w > best_w:
                best_w, best = saved_w, (j, NOBODY)
    if best[0] != NOBODY:
        return best
    for skipped in range(OFFERS):
        j = offer(network, k, skipped)
        if j == NOBODY:
            break
        burden_w = _present_burden_w(network, k)
        fetch_w = network.links[user.group, j].fetch_w
        if burden_w > fetch_w:
            saved_w = saving_w(network, k, NOBODY, j)
            if saved_w > best_w:
                best_w, best = saved_w, (NOBODY, j)
            if saved_w + fetch_w < _USEFUL_W:
                continue
        if weakest != NOBODY and (burden_w > fetch_w or not skipped):
            saved_w = saving_w(network, k, weakest, j)
            if saved_w > best_w:
                best_w, best = saved_w, (weakest, j)
    return best


@lean.step
def relink(network: Network, k: int) -> None:
    """Make the best change for as long as one pays."""
    for _ in range(_MOST_CHANGES):
        stopped, started = _best_change(network, k)
        if stopped == started:
            return
        change(network, k, stopped, started)
        i = network.users[k].first_member
        while i != NOBODY:
            bits = serving_bits(network, i)
            if bits != network.beams[i].serving:
                serve(network, i, bits)
                announce(network, i)
            i = network.users[i].next_member
