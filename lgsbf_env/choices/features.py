"""What an agent sees of a question: a few numbers of order 1, the same on every network.

docs/choices.md has a line for each.
"""

import math

import numpy as np

from lgsbf_env.choices.completion import is_open, spare_bps
from lgsbf_env.choices.layout import (
    NEXT,
    NO,
    NOBODY,
    PRESENT,
    TINY,
    YES,
    EstimateArrays,
    Plan,
    Record,
)
from lgsbf_env.choices.questions import plan_of
from lgsbf_env.jit import inlined, record, step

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
SEEN = record(*((name, np.float32) for name in FEATURES))
LIMIT = 5.0  # no feature is larger in size

_COST_UNIT_W = 50.0
_UNSERVED_UNIT_W = 10.0
_DROPS_UNIT_W = 0.1  # for each user
_MARGIN_UNIT = 4.0
_MOST_MARGIN = 10.0
_AMPLE_FILES = 4.0  # of room on a backhaul link
_RELIANT_SHARE = 0.2  # of its gain: a station's question concerns a user who gets more from it


@inlined
def _squashed(value: float) -> float:
    """About linear up to 1, and logarithmic beyond."""
    return math.asinh(value) / 2


@step
def _show_costs(common: Record, users: int, seen: Record) -> None:
    cost_w, fixed_w, transmit_w = common.estimate_w, common.fixed_w, common.transmit_w
    seen.no_cost = (cost_w[NO] - cost_w[PRESENT]) / _COST_UNIT_W
    seen.yes_cost = (cost_w[YES] - cost_w[PRESENT]) / _COST_UNIT_W
    seen.next_cost = (cost_w[NEXT] - cost_w[PRESENT]) / _COST_UNIT_W

    least_w = min(cost_w[NO], cost_w[YES], cost_w[NEXT])
    seen.no_regret = _squashed(cost_w[NO] - least_w)
    seen.yes_regret = _squashed(cost_w[YES] - least_w)
    seen.next_regret = _squashed(cost_w[NEXT] - least_w)

    other = NO if cost_w[NO] <= cost_w[NEXT] else NEXT
    more_fixed_w = fixed_w[YES] - fixed_w[other]
    more_transmit_w = transmit_w[YES] - transmit_w[other]
    seen.yes_fixed = _squashed(more_fixed_w)
    seen.yes_transmit = _squashed(more_transmit_w)
    seen.yes_drops = _squashed(cost_w[YES] - cost_w[other] - more_fixed_w - more_transmit_w)

    drops_w = cost_w[PRESENT] - fixed_w[PRESENT] - transmit_w[PRESENT]
    seen.drops_so_far = _squashed(drops_w / users / _DROPS_UNIT_W)
    seen.transmit_so_far = _squashed(transmit_w[PRESENT] / users)


@step
def _show_users(network: EstimateArrays, plans: Plan, seen: Record) -> None:
    """Those of the question's group, or else those who hear its station."""
    common = network.common
    with_it, without = (NO, YES) if common.group == NOBODY else (YES, NO)
    margin_with = margin_without = _MOST_MARGIN
    dependence = known = unserved_w = urgency = 0.0
    shares = TINY
    for k in range(len(network.users)):
        user = network.users[k]
        if common.group not in (NOBODY, user.group):
            continue
        awake_gain, here = TINY, NOBODY
        for slot in range(user.near_count):
            awake_gain += user.gain[slot] * plans.awake[PRESENT, user.near[slot]]
            if user.near[slot] == common.station:
                here = slot
        share = 0.0
        if here != NOBODY:
            share = user.gain[here] / awake_gain
            shares += share
            known += share * user.known[here]
            unserved_w += share * user.unserved_w
            dependence = max(dependence, share)
        if common.group != NOBODY or share > _RELIANT_SHARE:
            urgency = max(urgency, user.urgency)
            margin_with = min(margin_with, plans.service[with_it, k].margin)
            margin_without = min(margin_without, plans.service[without, k].margin)
    seen.margin_with = margin_with / _MARGIN_UNIT
    seen.margin_without = margin_without / _MARGIN_UNIT
    seen.dependence = dependence
    seen.known = known / shares
    seen.unserved_cost = _squashed(unserved_w / shares / _UNSERVED_UNIT_W)
    seen.urgency = urgency


@step
def _show_link(network: EstimateArrays, plans: Plan, seen: Record) -> None:
    m, offered = network.common.group, network.common.station
    group, plan = network.groups[m], plan_of(plans, PRESENT)
    held = planned = refused = 0
    for j in range(len(network.stations)):
        if is_open(network, plan, m, j):
            planned += plan.holds[m, j]
        elif j != offered:
            held += plan.holds[m, j]
            refused += network.links[m, j].asked and not network.links[m, j].taken
    spare_files = spare_bps(network, plan_of(plans, NO), offered) / group.rate_bps
    seen.is_link = 1.0
    seen.price = _squashed(network.links[m, offered].fetch_w)
    seen.backhaul_room = min(spare_files / _AMPLE_FILES, 1.0)
    seen.group_users = math.log1p(group.users)
    seen.links_held = math.log1p(held)
    seen.links_planned = math.log1p(planned)
    seen.links_refused = math.log1p(refused)
    seen.progress = m / len(network.groups)


@step
def _show_network(network: EstimateArrays, plan: Plan, seen: Record) -> None:
    users, stations = len(network.users), len(network.stations)
    asleep = 0
    for j in range(stations):
        asleep += not plan.awake[j]
    urgency = 0.0
    for k in range(users):
        urgency += network.users[k].urgency
    angle = 2 * math.pi * network.common.time_of_day
    seen.asleep = asleep / stations
    seen.csi_correlation = network.common.correlation
    seen.network_urgency = urgency / max(users, 1)
    seen.network_load = math.log1p(users / stations)
    seen.time_sin = math.sin(angle)
    seen.time_cos = math.cos(angle)


@step
def show(network: EstimateArrays, plans: Plan, seen: Record) -> None:
    """Fill a record of the type SEEN, which starts as zeros."""
    common = network.common
    station = network.stations[common.station]
    seen.station_load = math.log1p(station.load)
    seen.was_asleep = not station.was_active
    seen.waking_cost = _squashed(station.waking_w)
    if common.group == NOBODY:
        seen.price = _squashed(station.cost_w)
        seen.backhaul_room = 1.0
        seen.progress = common.turn / len(network.stations)
    else:
        _show_link(network, plans, seen)
    _show_costs(common, max(len(network.users), 1), seen)
    _show_users(network, plans, seen)
    _show_network(network, plan_of(plans, PRESENT), seen)
