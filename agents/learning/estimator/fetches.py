"""Choose the fetches near one user, with every other group's beams as they are."""

import math

from agents.learning.estimator.balance import send, serve, serving_bits
from agents.learning.estimator.cost_model import expected_cost_w, update_message
from agents.learning.estimator.features import describe
from agents.learning.estimator.layout import NOBODY, SearchState
from lgsbf_env._internal import lean, merged

WORTHWHILE_W = 0.05
OFFERS = 3  # stations that a user may turn to in one change
_MOST_CHANGES = 6
_HARM_WEIGHT = 2.0  # the interferers' risk rises with their power
_USEFUL_W = 0.3  # a station that helps less beside the others cannot replace one


@lean.inlined
def add_to_region(state: SearchState, k: int) -> None:
    """Add user k to the region. Only the region's beams and fetches may change."""
    if not state.users[k].listed:
        state.users[k].listed = True
        state.region[state.workspace.region_size] = k
        state.workspace.region_size += 1


@lean.inlined
def is_fetched(state: SearchState, m: int, j: int) -> bool:
    return state.loads[j].awake and state.holds[m, j] and not state.links[m, j].cached


@lean.inlined
def _may_fetch(state: SearchState, m: int, j: int) -> bool:
    load = state.loads[j]
    return load.awake and not state.holds[m, j] and load.spare_bps >= state.links[m, j].rate_bps


@lean.step
def _flip(state: SearchState, k: int, j: int) -> float:
    """Start or stop fetching user k's file at station j, or NOBODY. Returns the added watts."""
    if j == NOBODY:
        return 0.0
    m = state.users[k].group
    state.holds[m, j] = not state.holds[m, j]
    sign = 1.0 if state.holds[m, j] else -1.0
    state.loads[j].fetches_w += sign * state.links[m, j].fetch_w
    state.loads[j].spare_bps -= sign * state.links[m, j].rate_bps
    return sign * state.links[m, j].fetch_w


@lean.step
def change(state: SearchState, k: int, one: int, other: int) -> None:
    """Flip the fetch at both stations, and add the affected users of the group to the region."""
    _flip(state, k, one)
    _flip(state, k, other)
    i = state.users[k].first_member
    while i != NOBODY:
        if i == k or serving_bits(state, i) != state.beams[i].serving:
            add_to_region(state, i)
        i = state.users[i].next_member


@lean.step
def offer(state: SearchState, k: int, skipped: int) -> int:
    """Return the strongest station that could also fetch user k's file, skipping `skipped` such."""
    user = state.users[k]
    for slot in range(user.near_count):
        if _may_fetch(state, user.group, user.near[slot]):
            if not skipped:
                return user.near[slot]
            skipped -= 1
    return NOBODY


@lean.step
def provide(state: SearchState, k: int, count: int) -> None:
    """Put user k's file at its `count` strongest awake stations that have it or can fetch it."""
    user = state.users[k]
    for slot in range(user.near_count):
        j = user.near[slot]
        if count and _may_fetch(state, user.group, j):
            change(state, k, j, NOBODY)
        if count and state.loads[j].awake and state.holds[user.group, j]:
            count -= 1


@lean.step
def _burden_w(state: SearchState, k: int) -> float:
    """Return user k's own cost, plus to first order what its beam costs its interferers."""
    beam = state.beams[k]
    if beam.count:
        describe(state, k)
    return expected_cost_w(state, k) + _HARM_WEIGHT * beam.scale * (beam.price_w - beam.total_w)


@lean.step
def forget_burdens(state: SearchState, k: int) -> None:
    """Clear the cached `burden_w` of user k's group. `saving_w` recomputes each on demand."""
    i = state.users[k].first_member
    while i != NOBODY:
        state.beams[i].burden_w = math.nan
        i = state.users[i].next_member


@lean.inlined
def _present_burden_w(state: SearchState, k: int) -> float:
    if math.isnan(state.beams[k].burden_w):
        state.beams[k].burden_w = _burden_w(state, k)
    return state.beams[k].burden_w


@lean.step
def saving_w(state: SearchState, k: int, one: int, other: int) -> float:
    """Return what a `change` would save in the group's `burden_w`, leaving the plan as it is."""
    beams, spare = state.beams, len(state.users)
    saved_w = -_flip(state, k, one) - _flip(state, k, other)
    i = state.users[k].first_member
    while i != NOBODY:
        bits = serving_bits(state, i)
        if bits != beams[i].serving:
            saved_w += _present_burden_w(state, i)
            air = state.air[i]
            before = air.uplink_w, air.strength, air.need_w, air.strain
            scale, amplitude = beams[i].scale, beams[i].amplitude
            beams[spare] = beams[i]
            serve(state, i, bits)
            saved_w -= _burden_w(state, i)
            send(state, i, 0.0, 0.0)
            beams[i] = beams[spare]
            beams[i].scale = beams[i].amplitude = 0.0
            send(state, i, scale, amplitude)
            air.uplink_w, air.strength, air.need_w, air.strain = before
        i = state.users[i].next_member
    _flip(state, k, one)
    _flip(state, k, other)
    return saved_w


@merged
def _best_change(state: SearchState, k: int) -> tuple[int, int]:
    """A fetch to stop and a fetch to start, of which either or both may be NOBODY."""
    user = state.users[k]
    best_w, best = WORTHWHILE_W, (NOBODY, NOBODY)
    weakest = NOBODY
    forget_burdens(state, k)
    for slot in range(user.near_count):
        j = user.near[slot]
        if is_fetched(state, user.group, j):
            weakest = j
            saved_w = saving_w(state, k, j, NOBODY)
            if saved_w > best_w:
                best_w, best = saved_w, (j, NOBODY)
    if best[0] != NOBODY:
        return best
    for skipped in range(OFFERS):
        j = offer(state, k, skipped)
        if j == NOBODY:
            break
        burden_w = _present_burden_w(state, k)
        fetch_w = state.links[user.group, j].fetch_w
        if burden_w > fetch_w:
            saved_w = saving_w(state, k, NOBODY, j)
            if saved_w > best_w:
                best_w, best = saved_w, (NOBODY, j)
            if saved_w + fetch_w < _USEFUL_W:
                continue
        if weakest != NOBODY and (burden_w > fetch_w or not skipped):
            saved_w = saving_w(state, k, weakest, j)
            if saved_w > best_w:
                best_w, best = saved_w, (weakest, j)
    return best


@lean.step
def relink(state: SearchState, k: int) -> None:
    """Apply the best change of user k's fetches repeatedly, until none saves power."""
    for _ in range(_MOST_CHANGES):
        stopped, started = _best_change(state, k)
        if stopped == started:
            return
        change(state, k, stopped, started)
        i = state.users[k].first_member
        while i != NOBODY:
            bits = serving_bits(state, i)
            if bits != state.beams[i].serving:
                serve(state, i, bits)
                update_message(state, i)
            i = state.users[i].next_member
