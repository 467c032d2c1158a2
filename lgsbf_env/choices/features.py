"""What an agent sees of a question: a few numbers of order 1, the same on every network."""

import math

import numpy as np

from lgsbf_env.choices.completion import is_open, spare_bps
from lgsbf_env.choices.layout import NEXT, NO, NOBODY, PRESENT, TINY, YES, Network, Plan, Record
from lgsbf_env.choices.questions import plan_of
from lgsbf_env.jit import inlined, step

FEATURES = (
    "is_link",
    "no_cost",
    "yes_cost",
    "next_cost",
    "no_regret",
    "yes_regret",
    "next_regret",
    "yes_fixed",
    "yes_transmit",
    "yes_drops",
    "price",
    "margin_with",
    "margin_without",
    "dependence",
    "known",
    "station_load",
    "backhaul_room",
    "group_users",
    "links_held",
    "links_planned",
    "links_refused",
    "drops_so_far",
    "transmit_so_far",
    "asleep",
    "progress",
    "csi_correlation",
    "unserved_cost",
    "urgency",
    "network_urgency",
    "network_load",
    "was_asleep",
    "waking_cost",
    "time_sin",
    "time_cos",
)
SEEN = np.dtype([(name, np.float32) for name in FEATURES])
LIMIT = 5.0  # no feature is larger in size


@inlined
def _watts(value_w: float) -> float:
    """About linear up to a watt, and logarithmic beyond."""
    return math.asinh(value_w) / 2


@inlined
def _count(number: float) -> float:
    return math.log1p(number)


@step
def _concerned(network: Network, plans: Plan) -> tuple[float, float, float, float, float, float]:
    """Of the users who hear the question's station, and are of its group if it has one.

    Their worst margin with and without it, the largest share of a user's gain that it gives, and,
    weighted by those shares, the known part of the gain, the cost of not being served and urgency.
    """
    common = network.common
    with_it, without = (NO, YES) if common.group == NOBODY else (YES, NO)
    margin_with = margin_without = 2 * LIMIT
    dependence = known = unserved_w = urgency = 0.0
    weight = TINY
    for k in range(len(network.users)):
        user = network.users[k]
        if common.group not in (NOBODY, user.group):
            continue
        total, here, share = TINY, NOBODY, 0.0
        for slot in range(user.near_count):
            total += user.gain[slot] * plans.awake[PRESENT, user.near[slot]]
            if user.near[slot] == common.station:
                here = slot
        if here != NOBODY:
            share = user.gain[here] / total
            known += share * user.known[here]
            unserved_w += share * user.unserved_w
            weight += share
            dependence = max(dependence, share)
        if common.group != NOBODY or share > 0.2:
            urgency = max(urgency, user.urgency)
            margin_with = min(margin_with, plans.service[with_it, k].margin)
            margin_without = min(margin_without, plans.service[without, k].margin)
    return margin_with, margin_without, dependence, known / weight, unserved_w / weight, urgency


@step
def _group_links(network: Network, plan: Plan, m: int) -> tuple[int, int, int]:
    """Besides the one on offer: those that are certain, only planned, and refused."""
    held = planned = refused = 0
    for j in range(len(plan.awake)):
        if m != NOBODY and j != network.common.station:
            link = network.links[m, j]
            if is_open(network, plan, m, j):
                planned += plan.holds[m, j]
            else:
                held += plan.holds[m, j]
                refused += link.asked and not link.taken
    return held, planned, refused


@step
def show(network: Network, plans: Plan, seen: Record) -> None:
    common = network.common
    m, station = common.group, network.stations[common.station]
    is_link = m != NOBODY
    plan = plan_of(plans, PRESENT)
    users, stations = max(len(network.users), 1), len(network.stations)

    cost_w, fixed_w, transmit_w = common.estimate_w, common.fixed_w, common.transmit_w
    least_w = min(cost_w[NO], cost_w[YES], cost_w[NEXT])
    other = NO if cost_w[NO] <= cost_w[NEXT] else NEXT
    yes_fixed_w = fixed_w[YES] - fixed_w[other]
    yes_transmit_w = transmit_w[YES] - transmit_w[other]
    yes_drops_w = cost_w[YES] - cost_w[other] - yes_fixed_w - yes_transmit_w
    drops_w = cost_w[PRESENT] - fixed_w[PRESENT] - transmit_w[PRESENT]

    margin_with, margin_without, dependence, known, unserved_w, urgency = _concerned(network, plans)
    held, planned, refused = _group_links(network, plan, m)
    room = 1.0
    if is_link:
        spare = spare_bps(network, plan_of(plans, NO), common.station)
        room = min(spare / network.groups[m].rate_bps, 4.0) / 4
    asleep = 0
    for j in range(stations):
        asleep += not plan.awake[j]
    all_urgency = 0.0
    for k in range(len(network.users)):
        all_urgency += network.users[k].urgency
    angle = 2 * math.pi * common.time_of_day

    seen.is_link = is_link
    seen.no_cost = (cost_w[NO] - cost_w[PRESENT]) / 50
    seen.yes_cost = (cost_w[YES] - cost_w[PRESENT]) / 50
    seen.next_cost = (cost_w[NEXT] - cost_w[PRESENT]) / 50
    seen.no_regret = _watts(cost_w[NO] - least_w)
    seen.yes_regret = _watts(cost_w[YES] - least_w)
    seen.next_regret = _watts(cost_w[NEXT] - least_w)
    seen.yes_fixed = _watts(yes_fixed_w)
    seen.yes_transmit = _watts(yes_transmit_w)
    seen.yes_drops = _watts(yes_drops_w)
    seen.price = _watts(network.links[m, common.station].fetch_w if is_link else station.cost_w)
    seen.margin_with = margin_with / 4
    seen.margin_without = margin_without / 4
    seen.dependence = dependence
    seen.known = known
    seen.station_load = _count(station.load)
    seen.backhaul_room = room
    seen.group_users = _count(network.groups[m].users if is_link else 0)
    seen.links_held = _count(held)
    seen.links_planned = _count(planned)
    seen.links_refused = _count(refused)
    seen.drops_so_far = _watts(10 * drops_w / users)
    seen.transmit_so_far = _watts(transmit_w[PRESENT] / users)
    seen.asleep = asleep / stations
    seen.progress = m / len(network.groups) if is_link else common.turn / stations
    seen.csi_correlation = common.correlation
    seen.unserved_cost = _watts(unserved_w / 10)
    seen.urgency = urgency
    seen.network_urgency = all_urgency / users
    seen.network_load = _count(len(network.users) / stations)
    seen.was_asleep = not station.was_active
    seen.waking_cost = _watts(station.waking_w)
    seen.time_sin = math.sin(angle)
    seen.time_cos = math.cos(angle)
