"""An interval's records, before any question.

In a queue they hold a closed-form guess at what each waiting request will cost later. `Choices-v0`
pays it when the request is left waiting, and gives it back in the next interval. So it moves
rewards in time, and leaves their sum as it is.
"""

import math

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.choices.layout import EstimateArrays
from lgsbf_env.choices.neighbours import find_neighbours
from lgsbf_env.jit import merged, step
from lgsbf_env.network import packed
from lgsbf_env.network.derived import Groups, gains_of, station_costs_w

# As shares of a station's mean static power.
_IN_ANY_CASE = 0.25
_IF_DUE_NEXT = 0.5  # more; it falls with the intervals that are left
_OF_A_NEWCOMER = 0.45


@step
def usual_w(static_w: Reals, arrived: int) -> float:
    """About what an interval's first estimate adds to the backlog. No decision changes it."""
    total_w = 0.0
    for watts in static_w:
        total_w += watts
    return total_w * (1 + _OF_A_NEWCOMER * arrived / len(static_w))


@merged
def load_interval(given: packed.PackedInstance, groups: Groups, network: EstimateArrays) -> None:
    """The records come in as zeros."""
    site, users = given.site, given.users
    cost_w = station_costs_w(site.static_w, site.wake_w, given.was_active)
    strength = gains_of(users.channels, users.noise_w, groups.group, len(groups.sinr))[1]
    for j in range(len(network.stations)):
        station = network.stations[j]
        station.cost_w = cost_w[j]
        station.waking_w = site.wake_w[j]
        station.full_w = site.amplifier_slope[j] * site.max_power_w[j]
        station.capacity_bps = site.backhaul_capacity_bps[j]
        station.was_active = given.was_active[j]
    for m in range(len(network.groups)):
        network.groups[m].target = groups.sinr[m]
        network.groups[m].rate_bps = groups.rate_bps[m]
        for j in range(len(network.stations)):
            network.links[m, j].fetch_w = groups.fetch_cost_w[j, m]
            network.links[m, j].strength = strength[j, m]
            network.links[m, j].cached = groups.cached[j, m]
    for k in range(len(network.users)):
        network.users[k].group = groups.group[k]
    network.common.antennas = users.channels.shape[2]
    network.common.most_stations = site.max_stations_per_group
    network.common.correlation = site.csi_correlation
    network.common.time_of_day = given.time_of_day
    find_neighbours(network, *_known_and_unknown(site, users))
    _price_waiting(site, users, network)


@merged
def _known_and_unknown(site: packed.Site, users: packed.Users) -> tuple[Complexes, Reals]:
    """The true channels' mean [user, station, antenna], and the gain of the rest."""
    count, stations, antennas = users.channels.shape
    known = np.empty((count, stations, antennas), np.complex128)
    unknown = np.zeros((count, stations))
    for k in range(count):
        for j in range(stations):
            per_gain = site.max_power_w[j] / users.noise_w[k]
            for a in range(antennas):
                known[k, j, a] = (
                    site.csi_correlation * math.sqrt(per_gain) * users.channels[k, j, a]
                )
            if site.csi_correlation < 1:  # else nothing has checked the size of the path gain
                mean = antennas * users.path_gain[k, j] * per_gain
                unknown[k, j] = (1 - site.csi_correlation**2) * mean
    return known, unknown


@merged
def _price_waiting(site: packed.Site, users: packed.Users, network: EstimateArrays) -> None:
    stations = len(network.stations)
    for k, patience in enumerate(users.patience):
        user = network.users[k]
        user.urgency = 1 / (1 + patience)
        user.unserved_w = site.drop_w
        if patience:
            guess_w = 0.0
            for j in range(stations):
                guess_w += (_IN_ANY_CASE + _IF_DUE_NEXT / patience) * site.static_w[j]
                guess_w += network.links[user.group, j].fetch_w / network.groups[user.group].users
            user.later_w = min(guess_w / stations, site.drop_w)
            user.unserved_w = site.wait_w + user.later_w
