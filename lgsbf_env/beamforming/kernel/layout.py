"""The problem as the kernel sees it, and the structure that one solve reuses in every iteration.

    minimise    sum_jm weight[j, m] |v_jm|^2
    so that     |h_k^H v_m|^2 >= sinr[m] (sum_{i != m} |h_k^H v_i|^2 + 1)   for user k of group m
                sum_m cap[c, j, m] |v_jm|^2 <= 1                            for each kind of cap c
                v_jm = 0 where links[j, m] is false

The multipliers are one vector: a lambda per user, then a mu per kind of cap and *priced* station.
The other stations' caps are left out: floors hold without them, and beams are checked against them.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.algebra import real_times, squared
from lgsbf_env.beamforming.kernel.workspace import complex_zeros, int_zeros
from lgsbf_env.jit.lean import allocating, inlined, step

# A channel this close to the span of its group's other channels adds no dimension.
_DEPENDENT = 1e-20


# A step schedule selects the starting point, the step lengths and the shortcuts of a solve.
# Each ends within the tolerance, but at a different point. Released observations and searches
# depend on that point, so only the quickest schedule may ever change.
STEADY_SCHEDULE, QUICK_SCHEDULE, QUICKEST_SCHEDULE = range(3)


class Problem(NamedTuple):
    channels: Annotated[Complexes, 2]  # [user, antenna of any station], over the noise amplitude
    group: Annotated[Ints, 1]  # [user]
    sinr: Annotated[Reals, 1]  # [group], linear
    links: Annotated[Bools, 2]  # [station, group]
    weight: Annotated[Reals, 2]  # [station, group]
    cap: Annotated[Reals, 3]  # [kind, station, group]
    tolerance: float  # beams this close to the floor, relatively, end a solve
    schedule: int  # one of the step schedules above
    any_beams: bool  # whether the first beams that serve end a solve, whatever they cost
    workspace: Annotated[Reals, 1]  # from `new_workspace`; the solve's matrices are cut from it


class Layout(NamedTuple):
    """Groups with the same stations and weights form a cluster, which shares one factorisation.

    Each group owns a run of rows: one per dimension of the space that its users' channels span.
    """

    members: Ints  # groups, cluster by cluster
    clusters: Ints  # [cluster, 2]: its range in `members`
    size: Ints  # [group]: how many antennas serve it
    unpriced: Ints  # [group]: how many of those, which come first, are of unpriced stations
    antenna: Ints  # [group, serving antenna]: index among all antennas
    station: Ints  # [group, serving antenna]
    rows: Ints  # [group, 2]: its range of rows
    blocks: Ints  # [row, 2]: the range of rows of this row's group
    basis: Complexes  # [serving antenna, row]: B, orthonormal within a group
    own: Complexes  # [row, user]: B^H h_k for the group's users, else zero
    priced: int  # how many stations have multipliers for their caps
    place: Ints  # [station]: its index among the priced stations, or -1


@step
def _same_cluster(problem: Problem, one: int, other: int) -> bool:
    for j in range(len(problem.links)):
        if problem.links[j, one] != problem.links[j, other]:
            return False
        if problem.links[j, one]:
            if problem.weight[j, one] != problem.weight[j, other]:
                return False
            for kind in range(len(problem.cap)):
                if problem.cap[kind, j, one] != problem.cap[kind, j, other]:
                    return False
    return True


@step
def _span(problem: Problem, m: int, antenna: Ints, basis: Complexes, first: int) -> int:
    """Append an orthonormal basis of group m's channels to `basis`, by Gram-Schmidt.

    It fills the columns from `first`, and returns the next free column.
    """
    last = first
    for k in range(len(problem.group)):
        if problem.group[k] != m or last - first == len(antenna):
            continue
        before = after = 0.0
        for a in range(len(antenna)):
            basis[a, last] = problem.channels[k, antenna[a]]
            before += squared(basis[a, last])
        for _ in range(2):  # the second pass restores orthogonality for nearly equal users
            for column in range(first, last):
                overlap = 0j
                for a in range(len(antenna)):
                    overlap += basis[a, column].conjugate() * basis[a, last]
                for a in range(len(antenna)):
                    basis[a, last] -= overlap * basis[a, column]
        for a in range(len(antenna)):
            after += squared(basis[a, last])
        if after > _DEPENDENT * before:
            by = 1.0 / math.sqrt(after)
            for a in range(len(antenna)):
                basis[a, last] = real_times(by, basis[a, last])
            last += 1
    return last


@allocating
def every_station(problem: Problem, value: np.bool_) -> Bools:
    """Return a [station] mask that is filled with `value`."""
    stations = np.empty(len(problem.links), np.bool_)
    stations.fill(value)
    return stations


@allocating
def lay_out(problem: Problem, is_priced: Bools, with_rows: np.bool_) -> Layout:
    """Cluster the groups and order their antennas. Only `with_rows` are the bases computed."""
    workspace = problem.workspace
    users, antennas = problem.channels.shape
    stations, groups = problem.links.shape
    per_station = antennas // stations
    by_group = int_zeros(workspace, 4, groups)
    members, size, unpriced, is_placed = by_group[0], by_group[1], by_group[2], by_group[3]
    place = int_zeros(workspace, 1, stations)[0]
    priced = 0
    for j in range(stations):
        place[j] = priced if is_priced[j] else -1
        priced += is_priced[j]
    clusters = int_zeros(workspace, groups, 2)
    rows = int_zeros(workspace, groups, 2)
    blocks = int_zeros(workspace, users, 2)
    antenna = int_zeros(workspace, groups, antennas)
    station = int_zeros(workspace, groups, antennas)
    basis = complex_zeros(workspace, antennas, users)
    own = complex_zeros(workspace, users, users)
    placed = cluster_count = row = 0
    for lead in range(groups):
        if is_placed[lead]:
            continue
        clusters[cluster_count, 0] = placed
        for m in range(lead, groups):
            if is_placed[m] or not _same_cluster(problem, lead, m):
                continue
            members[placed] = m
            is_placed[m] = True
            placed += 1
            for wanted in (False, True):
                unpriced[m] = size[m]
                for j in range(stations):
                    if problem.links[j, m] and is_priced[j] == wanted:
                        for a in range(j * per_station, (j + 1) * per_station):
                            antenna[m, size[m]] = a
                            station[m, size[m]] = j
                            size[m] += 1
            rows[m, 0] = row
            if with_rows:
                row = _span(problem, m, antenna[m, : size[m]], basis, row)
            rows[m, 1] = row
        clusters[cluster_count, 1] = placed
        cluster_count += 1
    for m in range(groups):
        for i in range(rows[m, 0], rows[m, 1]):
            blocks[i, 0], blocks[i, 1] = rows[m, 0], rows[m, 1]
    for k in range(users):
        m = problem.group[k]
        for i in range(rows[m, 0], rows[m, 1]):
            entry = 0j
            for a in range(size[m]):
                entry += basis[a, i].conjugate() * problem.channels[k, antenna[m, a]]
            own[i, k] = entry
    clusters, blocks = clusters[:cluster_count], blocks[:row]
    return Layout(
        members, clusters, size, unpriced, antenna, station, rows, blocks, basis, own, priced, place
    )


@inlined
def extent(layout: Layout, cluster: int) -> tuple[int, int, int]:
    """Return a cluster's first group, its first row, and the row after its last."""
    lead = layout.members[layout.clusters[cluster, 0]]
    last = layout.members[layout.clusters[cluster, 1] - 1]
    return lead, layout.rows[lead, 0], layout.rows[last, 1]


@inlined
def cap_index(problem: Problem, layout: Layout, kind: int, j: int) -> int:
    """Return the index, among the multipliers, of one kind of cap at priced station j."""
    return len(problem.group) + kind * layout.priced + layout.place[j]


@inlined
def cap_price(problem: Problem, layout: Layout, multipliers: Reals, j: int, m: int) -> float:
    """What the caps add to the cost of a watt on link (j, m), in the Lagrangian."""
    price = 0.0
    if layout.place[j] >= 0:
        for kind in range(len(problem.cap)):
            price += multipliers[cap_index(problem, layout, kind, j)] * problem.cap[kind, j, m]
    return price


@inlined
def antenna_price(problem: Problem, layout: Layout, multipliers: Reals, j: int, m: int) -> float:
    return problem.weight[j, m] + cap_price(problem, layout, multipliers, j, m)


@step
def dual_value(multipliers: Reals, users: int) -> float:
    """Return the dual objective: the sum of the users' multipliers minus that of the caps'."""
    value = 0.0
    for i in range(len(multipliers)):
        value += multipliers[i] if i < users else -multipliers[i]
    return value
