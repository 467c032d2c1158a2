"""The default for what has not been asked yet: stations stay awake, and fetch what pays."""

from lgsbf_env.choices.estimate import backhaul_w, heard_by, refresh, weakest_serving
from lgsbf_env.choices.layout import NEAR, NOBODY, REMEMBERED, EstimateArrays, Plan, Record
from lgsbf_env.choices.neighbours import hears
from lgsbf_env.choices.service import expected_service
from lgsbf_env.jit.lean import inlined, step

_WITHIN_ROUNDING = 1 + 1e-12
_CANDIDATES = 4  # of a user's open links, the strongest first
_WITH_INTERFERERS = 1.5  # a user's cost counts for more, as it makes its interferers dearer too


@inlined
def is_open(network: EstimateArrays, plan: Plan, m: int, j: int) -> bool:
    """Whether a question about this link may still come."""
    return plan.awake[j] & (not network.links[m, j].cached | network.links[m, j].asked)


@step
def spare_bps(network: EstimateArrays, plan: Plan, j: int) -> float:
    spare = network.stations[j].capacity_bps * _WITHIN_ROUNDING
    for m in range(len(network.groups)):
        is_fetched = plan.holds[m, j] & (not network.links[m, j].cached)
        spare -= is_fetched * network.groups[m].rate_bps
    return spare


@inlined
def _cost_w(network: EstimateArrays, plan: Plan, k: int, heard: int) -> float:
    """User k's expected cost if these stations served it. Half of the queries repeat."""
    user, own = network.users[k], plan.service[k]
    if heard == own.heard:
        return own.transmit_w + own.risk * user.unserved_w
    key = own.version << NEAR | heard
    place = key % REMEMBERED
    if user.tried_key[place] != key:
        service = expected_service(
            user, heard, network.groups[user.group].target, plan, network.common
        )
        user.tried_key[place] = key
        user.tried_cost_w[place] = service.transmit_w + service.risk * user.unserved_w
    return user.tried_cost_w[place]


@step
def group_w(network: EstimateArrays, plan: Plan, m: int) -> tuple[float, float]:
    """The cost of a group's fetches and of its users, at the others' present uplink powers."""
    weakest = weakest_serving(network, plan, m)
    users_w = 0.0
    k = network.groups[m].first_user
    while k != NOBODY:
        user = network.users[k]
        users_w += _WITH_INTERFERERS * _cost_w(
            network, plan, k, heard_by(user, network, plan, weakest)
        )
        k = user.next_user
    return backhaul_w(network, plan, m, weakest), users_w


@step
def best_addition(network: EstimateArrays, plan: Plan, user: Record) -> tuple[int, float, float]:
    """The open link near a user that leaves its group cheapest, and `group_w` with it."""
    m = user.group
    best, least_fetches_w, least_users_w = NOBODY, 0.0, 0.0
    tried = 0
    for j in user.near[: user.near_count]:
        if plan.holds[m, j] or not is_open(network, plan, m, j):
            continue
        if spare_bps(network, plan, j) < network.groups[m].rate_bps:
            continue
        plan.holds[m, j] = True
        fetches_w, users_w = group_w(network, plan, m)
        plan.holds[m, j] = False
        if best == NOBODY or fetches_w + users_w < least_fetches_w + least_users_w:
            best, least_fetches_w, least_users_w = j, fetches_w, users_w
        tried += 1
        if tried == _CANDIDATES:
            break
    return best, least_fetches_w, least_users_w


@step
def relink(network: EstimateArrays, plan: Plan, user: Record) -> None:
    """Choose the open links near a user afresh: add the best for as long as that pays."""
    m = user.group
    cheapest_w = -1.0
    for j in user.near[: user.near_count]:
        if is_open(network, plan, m, j):
            plan.holds[m, j] = False
            fetch_w = network.links[m, j].fetch_w
            cheapest_w = fetch_w if cheapest_w < 0 else min(cheapest_w, fetch_w)
    if cheapest_w < 0:
        return
    fetches_w, users_w = group_w(network, plan, m)
    while users_w > cheapest_w:
        j, more_fetches_w, fewer_users_w = best_addition(network, plan, user)
        if j == NOBODY or more_fetches_w + fewer_users_w >= fetches_w + users_w:
            return
        plan.holds[m, j] = True
        fetches_w, users_w = more_fetches_w, fewer_users_w


@step
def replan(network: EstimateArrays, plan: Plan, station: int, group: int) -> None:
    """`relink` the users who hear the station and are of the group. NOBODY stands for any."""
    for k in range(len(network.users)):
        user = network.users[k]
        if group in (NOBODY, user.group) and (station == NOBODY or hears(user, station)):
            relink(network, plan, user)
    refresh(network, plan)


@step
def relieve(network: EstimateArrays, plan: Plan, j: int) -> int:
    """Drop a fetch from an overloaded station, and return its group.

    One that was only planned goes first. Of those taken, `deliver` drops the weakest.
    """
    dropped = NOBODY
    for m in range(len(network.groups)):
        link = network.links[m, j]
        if plan.holds[m, j] and not link.cached:
            held = network.links[max(dropped, 0), j]
            if dropped == NOBODY or (link.asked, link.strength) <= (held.asked, held.strength):
                dropped = m
    plan.holds[dropped, j] = False
    return dropped
