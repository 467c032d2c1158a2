"""A plan's expected cost: each user's closed form, iterated with those of its interferers."""

import math

from lgsbf_env.choices.layout import NOBODY, TINY, EstimateArrays, Plan, Record
from lgsbf_env.choices.service import expected_service
from lgsbf_env.jit.lean import inlined, step

_MOST_SWEEPS = 8
_TOLERATED_STALENESS = 0.1


@step
def weakest_serving(network: EstimateArrays, plan: Plan, m: int) -> float:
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
def serves(network: EstimateArrays, plan: Plan, m: int, j: int, weakest: float) -> bool:
    """Here and below, `&` and products stand for branches that a processor would mispredict."""
    return plan.holds[m, j] & (network.links[m, j].strength >= weakest)


@inlined
def heard_by(user: Record, network: EstimateArrays, plan: Plan, weakest: float) -> int:
    heard = 0
    for slot in range(user.near_count):
        heard |= serves(network, plan, user.group, user.near[slot], weakest) << slot
    return heard


@inlined
def backhaul_w(network: EstimateArrays, plan: Plan, m: int, weakest: float) -> float:
    total_w = 0.0
    for j in range(len(plan.awake)):
        total_w += serves(network, plan, m, j, weakest) * network.links[m, j].fetch_w
    return total_w


@step
def refresh(network: EstimateArrays, plan: Plan) -> None:
    """Work out anew the users whose stations have changed, and in turn those whom that disturbs."""
    service = plan.service
    for m in range(len(network.groups)):
        weakest = weakest_serving(network, plan, m)
        k = network.groups[m].first_user
        while k != NOBODY:
            heard = heard_by(network.users[k], network, plan, weakest)
            if heard != service[k].heard:
                service[k].heard = heard
                service[k].staleness = math.inf
            k = network.users[k].next_user
    has_changed = False
    for _ in range(_MOST_SWEEPS):
        for k in range(len(service)):
            if service[k].staleness > _TOLERATED_STALENESS:
                user, own = network.users[k], service[k]
                target = network.groups[user.group].target
                before = own.uplink_power
                expected = expected_service(user, own.heard, target, plan, network.common)
                own.uplink_power, own.volatility, own.margin, own.risk, own.transmit_w = expected
                own.staleness = 0.0
                has_changed = True
                moved = abs(own.uplink_power - before) / (own.uplink_power + before + TINY)
                for i in range(user.interferer_count):
                    service[user.interferers[i]].staleness += moved * user.overlap[i]
    if not has_changed:
        return
    network.common.latest_version += 1
    for k in range(len(service)):
        service[k].version = network.common.latest_version
        service[k].staleness = 0.0  # what is left must not pass for an effect of the next answer


@step
def totals_w(network: EstimateArrays, plan: Plan) -> tuple[float, float, float]:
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
