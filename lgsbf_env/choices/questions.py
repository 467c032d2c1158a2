"""The order of the questions, and the plan that each answer would lead to."""

import math

from lgsbf_env.choices.completion import (
    best_addition,
    is_open,
    relieve,
    replan,
    spare_bps,
)
from lgsbf_env.choices.estimate import refresh, totals_w
from lgsbf_env.choices.layout import (
    ANSWERS,
    NEXT,
    NO,
    NOBODY,
    PLANS,
    PRESENT,
    TINY,
    YES,
    EstimateArrays,
    Plan,
)
from lgsbf_env.jit import inlined, step


@inlined
def plan_of(plans: Plan, index: int) -> Plan:
    """`plans` has a first axis more."""
    return Plan(plans.awake[index], plans.holds[index], plans.service[index])


@step
def _copy(plans: Plan, source: int, target: int) -> None:
    for j in range(plans.awake.shape[1]):
        plans.awake[target, j] = plans.awake[source, j]
    for m in range(plans.holds.shape[1]):
        for j in range(plans.awake.shape[1]):
            plans.holds[target, m, j] = plans.holds[source, m, j]
    for k in range(plans.service.shape[1]):
        plans.service[target, k] = plans.service[source, k]


@step
def begin(network: EstimateArrays, plans: Plan) -> None:
    """Make the default plan, and put the stations in order."""
    plan = plan_of(plans, PRESENT)
    for j in range(len(plan.awake)):
        plan.awake[j] = True
        for m in range(len(network.groups)):
            plan.holds[m, j] = True
    for k in range(len(plan.service)):
        plan.service[k].heard = NOBODY
    refresh(network, plan)
    for j in range(len(plan.awake)):
        for m in range(len(network.groups)):
            plan.holds[m, j] = network.links[m, j].cached
    # The second round knows the users' uplink powers with few links.
    for _ in range(2):
        replan(network, plan, NOBODY, NOBODY)
    _order_stations(network)
    network.common.group = NOBODY


@step
def _order_stations(network: EstimateArrays) -> None:
    stations = network.stations
    for j in range(len(stations)):
        turn = j
        while turn and _burden(network, stations[turn - 1].in_turn) > _burden(network, j):
            stations[turn].in_turn = stations[turn - 1].in_turn
            turn -= 1
        stations[turn].in_turn = j


@inlined
def _burden(network: EstimateArrays, j: int) -> float:
    """Low for a dear station with few users, which is the likeliest to sleep."""
    return network.stations[j].load / (network.stations[j].cost_w ** 2 + TINY)


@step
def accept(network: EstimateArrays, plans: Plan, answer: int) -> None:
    common = network.common
    _copy(plans, answer, PRESENT)
    if common.group == NOBODY:
        common.turn += 1
    elif answer == YES:
        network.links[common.group, common.station].taken = True
    elif answer == NO:
        for j in range(len(network.stations)):
            network.links[common.group, j].asked = True


@step
def ask(network: EstimateArrays, plans: Plan) -> None:
    """Choose the next question, and price its answers. One must be left."""
    common = network.common
    for answer in range(ANSWERS):
        _copy(plans, PRESENT, answer)
    if common.turn < len(network.stations):
        common.station = network.stations[common.turn].in_turn
        _try_sleep(network, plan_of(plans, YES), common.station)
    else:
        present = plan_of(plans, PRESENT)
        common.group = _next_group(network, present, max(common.group, 0))
        common.station = _next_offer(network, present, common.group)
        network.links[common.group, common.station].asked = True
        _try_link(network, plans, common.group, common.station)

    for index in range(PLANS):
        fixed_w, transmit_w, drops_w = totals_w(network, plan_of(plans, index))
        common.fixed_w[index] = fixed_w
        common.transmit_w[index] = transmit_w
        common.estimate_w[index] = fixed_w + transmit_w + drops_w
    for answer in range(ANSWERS):
        first = 0 if common.group == NOBODY else common.group + (answer == NO)
        no_link = _next_group(network, plan_of(plans, answer), first) == NOBODY
        common.is_last[answer] = no_link and common.turn + 1 >= len(network.stations)


@step
def _next_group(network: EstimateArrays, plan: Plan, first: int) -> int:
    for m in range(first, len(network.groups)):
        for j in range(len(plan.awake)):
            if is_open(network, plan, m, j):
                return m
    return NOBODY


@step
def _next_offer(network: EstimateArrays, plan: Plan, m: int) -> int:
    """The plan's strongest link; else the best one to add; else the strongest of the rest."""
    offer = NOBODY
    rank = (False, -1.0)
    for j in range(len(plan.awake)):
        if is_open(network, plan, m, j) and (plan.holds[m, j], network.links[m, j].strength) > rank:
            offer, rank = j, (plan.holds[m, j], network.links[m, j].strength)
    if plan.holds[m, offer]:
        return offer
    least_w = math.inf
    k = network.groups[m].first_user
    while k != NOBODY:
        j, fetches_w, users_w = best_addition(network, plan, network.users[k])
        if j != NOBODY and fetches_w + users_w < least_w:
            offer, least_w = j, fetches_w + users_w
        k = network.users[k].next_user
    return offer


@step
def _try_sleep(network: EstimateArrays, plan: Plan, j: int) -> None:
    plan.awake[j] = False
    for m in range(len(network.groups)):
        plan.holds[m, j] = False
    replan(network, plan, j, NOBODY)


@step
def _try_link(network: EstimateArrays, plans: Plan, m: int, j: int) -> None:
    if plans.holds[PRESENT, m, j]:
        plans.holds[NEXT, m, j] = plans.holds[NO, m, j] = False
        replan(network, plan_of(plans, NEXT), j, m)
        for other in range(len(network.stations)):
            if is_open(network, plan_of(plans, NO), m, other):
                plans.holds[NO, m, other] = False
        refresh(network, plan_of(plans, NO))
        return
    plan = plan_of(plans, YES)
    plan.holds[m, j] = True
    for _ in range(len(network.groups)):
        if spare_bps(network, plan, j) >= 0:
            break
        replan(network, plan, j, relieve(network, plan, j))
    refresh(network, plan)
