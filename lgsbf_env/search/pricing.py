"""Estimate, from one solve's multipliers, what other links and stations would cost.

With the multipliers fixed, a user's beam on the stations S costs  sinr I / h^H R^-1 h,  where I is
the interference and noise that the user now meets, and R, on the antennas of S, is their price
plus the sum of lambda h h^H over the other groups' users. That is exact to first order for a group
of one user. Only each user's few strongest stations count, so the work grows with the users alone.
"""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.instance import Instance
from lgsbf_env.jit import allocating, entry
from lgsbf_env.jit.lanes import LANES, adjoint_sum, load, padded, scaled, store
from lgsbf_env.jit.lean import step
from lgsbf_env.search.service import Served

_NEAR = 7  # stations per user; its table has an entry for each set of them
# The rest are empirical, from validation networks.
_SLACK_USER = 0.3  # the least weight of a user whose group's beam is set by another
_DOUBLING_W = 4.0  # the first order underestimates: a price this high is counted twice
_UNSERVED_W = 1e3
_OVERLOAD_W = 500.0
# An overloaded link's price rises in these steps, until the groups that need it least have left.
_OVERLOAD_PRICES_W = (0.7, 2.0, 6.0, 20.0, _OVERLOAD_W)
_LEAST_SAVING_W = 0.03


class Prices:
    """Estimates of what other links would cost, from a served state's multipliers.

    They cover other fetches at the same stations, and with `of_stations` other stations too.
    """

    def __init__(self, instance: Instance, state: Served, of_stations: bool = False) -> None:
        result = state.result
        assert result.beamformers is not None and result.multipliers is not None
        self.instance = instance
        self.state = state
        user_price = result.multipliers[: instance.users]
        cap_price = result.multipliers[instance.users :]
        eligible = state.active | of_stations
        reach = instance.gain * instance.max_power_w * eligible
        count = min(_NEAR, int(np.count_nonzero(eligible)))
        strongest_first = np.where(eligible, -reach, 1).argsort(axis=1, kind="stable")
        self._near = strongest_first[:, :count].copy()
        self._table = np.zeros((instance.users, 1 << count))
        _tabulate(
            instance.unit_noise_channels,
            instance.group,
            instance.sinr,
            result.beamformers.reshape(instance.groups, -1),
            user_price,
            instance.amplifier_slope + cap_price / instance.max_power_w,
            state.links,
            np.asarray(~instance.cached[state.active].all(0) | of_stations),
            self._near,
            self._table,
        )

    def best_links(self, active: Bools, locked: Bools | None = None) -> tuple[Bools, Reals]:
        """The links that look cheapest with these stations, and the watts saved on each group.

        Links that are `locked` stay as they are. For other stations than the state's, only the
        groups near those are looked at.
        """
        instance = self.instance
        links = (self.state.links | instance.cached) & active[:, None]
        fixed = instance.cached | ~active[:, None]
        if locked is not None:
            fixed |= locked
        saved_w = np.zeros(instance.groups)
        _relink(
            self._table,
            self._near,
            instance.group,
            instance.fetch_cost_w,
            instance.rate_bps,
            instance.backhaul_capacity_bps,
            instance.cached,
            fixed,
            active != self.state.active,
            self.state.links.copy(),
            links,
            saved_w,
        )
        return links, saved_w


@step
def _subset_index(near: Ints, column: Bools) -> int:
    """Return the index in a user's table of those `near` stations that are set in `column`."""
    chosen = 0
    for place in range(len(near)):
        chosen |= int(column[near[place]]) << place
    return chosen


@step
def _sum_others(
    conjugates: Complexes, prices: Reals, group: Ints, m: int, weighted: Complexes, out: Complexes
) -> None:
    """Lower triangle of the sum of price h h^H, over the users who are not in group m."""
    size = len(out) - 1
    for column in range(0, size, LANES):
        for i in range(len(group)):
            price = 0.0 if group[i] == m else prices[i]
            store(weighted, i, 0, scaled(load(conjugates, i, column), price))
        for a in range(column, size):
            store(out, a, column, adjoint_sum(conjugates, a, weighted, 0, 0, len(group)))


@entry
def _tabulate(
    channels: Complexes,
    group: Ints,
    sinr: Reals,
    beams: Complexes,
    user_price: Reals,
    antenna_price: Reals,
    links: Bools,
    wanted: Bools,
    near: Ints,
    table: Reals,
) -> None:
    """table[user, set of its near stations] = the user's price in watts, for wanted groups."""
    users = len(group)
    antennas = channels.shape[1] // len(antenna_price)
    size = near.shape[1] * antennas
    conjugates = np.zeros((users, padded(size)), np.complex128)
    weighted = np.empty((users, LANES), np.complex128)
    matrix = np.empty((size + 1, padded(size)), np.complex128)  # R, and then h^H as one more row
    radiating, counts = np.empty(beams.shape, np.int64), np.zeros(len(beams), np.int64)
    for m in range(len(beams)):
        for a in range(beams.shape[1]):
            radiating[m, counts[m]] = a
            counts[m] += beams[m, a] != 0
    for k in range(users):
        m = group[k]
        if not wanted[m]:
            continue
        for a in range(size):
            antenna = near[k, a // antennas] * antennas + a % antennas
            for i in range(users):
                conjugates[i, a] = channels[i, antenna].conjugate()
        _sum_others(conjugates, user_price, group, m, weighted, matrix)
        for a in range(size):
            matrix[a, a] += antenna_price[near[k, a // antennas]]
            matrix[size, a] = conjugates[k, a]
        _gains_of_sets(matrix, antennas, table[k])

        interference_noise = 1.0
        for other in range(len(sinr)):
            if other != m:
                leaked = 0j
                for a in radiating[other, : counts[other]]:
                    leaked += channels[k, a].conjugate() * beams[other, a]
                interference_noise += leaked.real**2 + leaked.imag**2
        gain_now = table[k, _subset_index(near[k], links[:, m])] + 1e-300
        need = min(max(user_price[k] * gain_now, _SLACK_USER * sinr[m]), sinr[m])
        now = min(need / gain_now, _UNSERVED_W)
        for chosen in range(table.shape[1]):
            price = min(need / (table[k, chosen] + 1e-300), _UNSERVED_W)
            # As the price rises, the other beams avoid this user, and its interference falls.
            damped_price = price if price < now else now * (1.0 + math.log(price / now))
            table[k, chosen] = (
                price * (1.0 + price / _DOUBLING_W) + (interference_noise - 1.0) * damped_price
            )


@allocating
def _gains_of_sets(matrix: Complexes, antennas: int, gains: Reals) -> None:
    """h^H R^-1 h on every set of stations.

    Sets go depth first, so each shares the elimination of all but its last station with another.
    """
    size = len(matrix) - 1
    stations = size // antennas
    stack = np.empty((stations + 1, *matrix.shape), np.complex128)
    stack[0] = matrix
    sets = np.zeros(stations + 1, np.int64)
    following = np.zeros(stations + 1, np.int64)
    depth = 0
    while depth >= 0:
        station = following[depth]
        if station == stations:
            depth -= 1
            continue
        following[depth] += 1
        gain = gains[sets[depth]]
        source, work = stack[depth], stack[depth + 1]
        for pivot in range(station * antennas, (station + 1) * antennas):
            by = 1.0 / max(source[pivot, pivot].real, 1e-300)
            gain += by * (source[size, pivot].real ** 2 + source[size, pivot].imag ** 2)
            for a in range(pivot + 1, size + 1):
                factor = by * source[a, pivot]
                for b in range(pivot + 1, min(a + 1, size)):
                    work[a, b] = source[a, b] - factor * source[b, pivot].conjugate()
            source = work
        depth += 1
        sets[depth] = sets[depth - 1] | 1 << station
        following[depth] = station + 1
        gains[sets[depth]] = gain


@step
def _column_w(
    table: Reals, near: Ints, members: Ints, fetch_w: Reals, stations: Ints, column: Bools
) -> float:
    """Estimate a group's watts on the links in `column`. Only fetches at `stations` count."""
    total = 0.0
    for k in members:
        total += table[k, _subset_index(near[k], column)]
    for j in stations:
        if column[j]:
            total += fetch_w[j]
    return total


@step
def _improve(
    table: Reals, near: Ints, members: Ints, fetch_w: Reals, free: Ints, column: Bools
) -> None:
    """Flip the best one or two of the free stations until nothing gains."""
    best_w = _column_w(table, near, members, fetch_w, free, column)
    while True:
        first = second = -1
        for one in free:
            column[one] = not column[one]
            for other in free:
                if other >= one:
                    column[other] ^= other != one
                    watts = _column_w(table, near, members, fetch_w, free, column)
                    column[other] ^= other != one
                    if watts < best_w - _LEAST_SAVING_W:
                        best_w, first, second = watts, one, other
            column[one] = not column[one]
        if first < 0:
            return
        column[first] = not column[first]
        column[second] ^= second != first


class _Backhaul(NamedTuple):
    fetch_cost_w: Reals
    rate_bps: Reals
    capacity_bps: Reals
    cached: Bools


@allocating
def _traffic_bps(backhaul: _Backhaul, links: Bools) -> Reals:
    traffic_bps = np.zeros(len(links))
    for j in range(len(links)):
        for m in range(links.shape[1]):
            if links[j, m] > backhaul.cached[j, m]:
                traffic_bps[j] += backhaul.rate_bps[m]
    return traffic_bps


@allocating
def _fetch_w(
    backhaul: _Backhaul, traffic_bps: Reals, m: int, column: Bools, overload_w: float
) -> Reals:
    """[station]: what group m's file costs there. `traffic_bps` includes its present `column`."""
    fetch_w = backhaul.fetch_cost_w[:, m].copy()
    for j in range(len(column)):
        with_it_bps = traffic_bps[j] + backhaul.rate_bps[m] * (not column[j])
        if with_it_bps > backhaul.capacity_bps[j] and not backhaul.cached[j, m]:
            fetch_w[j] += overload_w
    return fetch_w


@allocating
def _members(group: Ints, m: int, out: Ints) -> Ints:
    """Return group m's users, written into `out`: allocating costs as much as pricing a group."""
    count = 0
    for k in range(len(group)):
        if group[k] == m:
            out[count] = k
            count += 1
    return out[:count]


@entry
def _relink(
    table: Reals,
    near: Ints,
    group: Ints,
    fetch_cost_w: Reals,
    rate_bps: Reals,
    capacity_bps: Reals,
    cached: Bools,
    fixed: Bools,
    switched: Bools,
    before: Bools,
    links: Bools,
    saved_w: Reals,
) -> None:
    backhaul = _Backhaul(fetch_cost_w, rate_bps, capacity_bps * (1 + 1e-12), cached)
    stations = len(links)
    members_buffer = np.empty(len(group), np.int64)
    free = np.empty(stations, np.int64)
    concerned = np.empty(stations, np.bool_)
    for overload_w in _OVERLOAD_PRICES_W:
        everywhere = overload_w > _OVERLOAD_PRICES_W[0] or not switched.any()
        traffic_bps = _traffic_bps(backhaul, links)
        for m in range(len(rate_bps)):
            members = _members(group, m, members_buffer)
            for j in range(stations):
                concerned[j] = (before[j, m] or links[j, m]) and not cached[j, m]
            for k in members:
                for j in near[k]:
                    concerned[j] = True
            affected = everywhere
            free_count = 0
            for j in range(stations):
                affected |= concerned[j] and switched[j]
                if concerned[j] and not fixed[j, m]:
                    free[free_count] = j
                    free_count += 1
            if affected and free_count:
                column = links[:, m].copy()
                fetch_w = _fetch_w(backhaul, traffic_bps, m, column, overload_w)
                _improve(table, near, members, fetch_w, free[:free_count], column)
                for j in range(len(column)):
                    if not cached[j, m]:
                        traffic_bps[j] += rate_bps[m] * (int(column[j]) - int(links[j, m]))
                    links[j, m] = column[j]
        if (traffic_bps <= backhaul.capacity_bps).all():
            break
    changed, every = (before != links).sum(0), np.arange(stations)
    for sign, held in ((1.0, before), (-1.0, links)):
        traffic_bps = _traffic_bps(backhaul, held)
        for m in range(len(rate_bps)):
            if changed[m]:
                column = held[:, m].copy()
                fetch_w = _fetch_w(backhaul, traffic_bps, m, column, _OVERLOAD_W)
                members = _members(group, m, members_buffer)
                saved_w[m] += sign * _column_w(table, near, members, fetch_w, every, column)
