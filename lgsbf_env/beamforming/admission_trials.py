"""One trial of admission: solve for some of the users, verify the beams, and keep them."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.entries import solve_by
from lgsbf_env.beamforming.kernel.layout import (
    QUICKEST_SCHEDULE,
    Problem,
)
from lgsbf_env.beamforming.kernel.workspace import WORKSPACE_SIZE, new_workspace
from lgsbf_env.beamforming.verification import meets_constraints
from lgsbf_env.jit import record
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.lean import allocating
from lgsbf_env.jit.structs import Address
from lgsbf_env.network import packed
from lgsbf_env.network.power import priced_w

TALLY = record(
    ("transmit_w", float),
    ("backhaul_w", float),
    ("static_w", float),
    ("floor_w", float),
    ("solves", np.int64),
)


class Answer(NamedTuple):
    """With zeros for whoever is refused. It may have room for more users and groups."""

    beamformers: Annotated[Complexes, 3]
    multipliers: Annotated[Reals, 1]
    admitted: Annotated[Bools, 1]
    link_power_w: Annotated[Reals, 2]
    tally: Annotated[NDArray[Any], 1, TALLY]  # one record

    @classmethod
    def with_room(cls, users: int, stations: int, antennas: int, groups: int) -> "Answer":
        return cls(
            np.zeros((groups, stations, antennas), complex),
            np.zeros(users + stations),
            np.zeros(users, bool),
            np.zeros((stations, groups)),
            np.zeros(1, TALLY),
        )


class Solver(NamedTuple):
    address: Address  # of `proving_solver`
    tolerance: float
    schedule: int
    search: Address  # of `search_admissible`


class Trials(NamedTuple):
    """What all the trials of one admission share."""

    solver: Address
    channels: Annotated[Complexes, 3]
    noise_w: Annotated[Reals, 1]
    max_power_w: Annotated[Reals, 1]
    amplifier_slope: Annotated[Reals, 1]
    links: Annotated[Bools, 2]  # [station, group]
    stations: Annotated[Ints, 1]  # those that the solves take in
    everybody: Problem  # on those stations alone
    answer: Answer


@allocating
def _indices(chosen: Bools) -> Ints:
    indices = np.empty(len(chosen), np.int64)
    count = 0
    for index in range(len(chosen)):
        indices[count] = index
        count += chosen[index]
    return indices[:count]


@allocating
def stations_to_solve_on(links: Bools, schedule: int) -> Ints:
    """Those with a link. The slower schedules take all, as their released answers rest on it."""
    is_kept = np.zeros(len(links), np.bool_)
    for j in range(len(links)):
        is_kept[j] = schedule != QUICKEST_SCHEDULE
        for has_link in links[j]:
            is_kept[j] |= has_link
    return _indices(is_kept)


@allocating
def problem_on(
    network: packed.PackedInstance,
    stations: Ints,
    group: Ints,
    sinr: Reals,
    all_links: Bools,
    solver: Solver,
) -> Problem:
    """Stage III for all users, as if there were no other stations."""
    site, present = network.site, network.users
    users, _, antennas = present.channels.shape
    channels = np.empty((users, len(stations) * antennas), np.complex128)
    for k in range(users):
        by = 1.0 / math.sqrt(present.noise_w[k])
        for place, j in enumerate(stations):
            for a in range(antennas):
                channels[k, place * antennas + a] = present.channels[k, j, a] * by
    links = np.empty((len(stations), len(sinr)), np.bool_)
    weight = np.empty((len(stations), len(sinr)))
    cap = np.empty((1, len(stations), len(sinr)))
    for place, j in enumerate(stations):
        for m in range(len(sinr)):
            links[place, m] = all_links[j, m]
            weight[place, m] = site.amplifier_slope[j]
            cap[0, place, m] = 1.0 / site.max_power_w[j]
    effort = solver.tolerance, solver.schedule
    return Problem(channels, group, sinr, links, weight, cap, *effort, False, new_workspace(0))


@allocating
def _part_of(whole: Problem, users: Ints, groups: Ints, any_beams: bool) -> Problem:
    """Stage III for these users, who make up these groups."""
    stations = len(whole.links)
    channels = np.empty((len(users), whole.channels.shape[1]), np.complex128)
    group = np.empty(len(users), np.int64)
    for i, k in enumerate(users):
        copy_into(channels[i], whole.channels[k])
        for n, m in enumerate(groups):
            if m == whole.group[k]:
                group[i] = n
    sinr = np.empty(len(groups))
    links = np.empty((stations, len(groups)), np.bool_)
    weight = np.empty((stations, len(groups)))
    cap = np.empty((1, stations, len(groups)))
    for n, m in enumerate(groups):
        sinr[n] = whole.sinr[m]
        for j in range(stations):
            links[j, n] = whole.links[j, m]
            weight[j, n] = whole.weight[j, m]
            cap[0, j, n] = whole.cap[0, j, m]
    effort = whole.tolerance, whole.schedule
    workspace = new_workspace(WORKSPACE_SIZE)
    return Problem(channels, group, sinr, links, weight, cap, *effort, any_beams, workspace)


@allocating
def serves(trials: Trials, run: Ints, any_beams: bool, multipliers: Reals) -> bool:
    """Whether these users can be served together. If so, that becomes the answer.

    Either way `multipliers` are left as the solve's, over all users.
    """
    everybody, _, antennas = trials.channels.shape
    stations, answer = len(trials.stations), trials.answer
    chosen = np.zeros(everybody, np.bool_)
    wanted = np.zeros(len(trials.everybody.sinr), np.bool_)
    for k in run:
        chosen[k] = wanted[trials.everybody.group[k]] = True
    users = _indices(chosen)
    groups = _indices(wanted)
    beams = np.zeros((len(groups), stations, antennas), np.complex128)
    theirs = np.zeros(len(users) + stations)
    if len(users) == everybody and stations == len(trials.links):
        copy_into(beams, answer.beamformers)
        copy_into(theirs, answer.multipliers)
    problem = _part_of(trials.everybody, users, groups, any_beams)
    has_beams, floor = solve_by(trials.solver, problem, math.inf, beams, theirs)
    answer.tally[0].solves += 1

    multipliers.fill(0.0)
    for i, k in enumerate(users):
        multipliers[k] = theirs[i]
    copy_into(multipliers[everybody:], theirs[len(users) :])
    if not has_beams:
        return False
    beamformers = np.zeros(answer.beamformers.shape, np.complex128)
    for n, m in enumerate(groups):
        for place, j in enumerate(trials.stations):
            copy_into(beamformers[m, j], beams[n, place])
    return _accept(trials, chosen, beamformers, multipliers, floor)


@allocating
def _accept(
    trials: Trials, chosen: Bools, beamformers: Complexes, multipliers: Reals, floor: float
) -> bool:
    """Make this the answer, if it passes verification on the instance's own arrays."""
    whole, answer = trials.everybody, trials.answer
    link_power_w = np.zeros(trials.links.shape)
    radiated_w = np.zeros(len(trials.links))
    rules = trials.channels, trials.noise_w, whole.group, whole.sinr, trials.max_power_w
    if not meets_constraints(*rules, trials.links, chosen, beamformers, link_power_w, radiated_w):
        return False
    copy_into(answer.admitted, chosen)
    copy_into(answer.beamformers, beamformers)
    users = len(chosen)
    copy_into(answer.multipliers, multipliers[:users])
    for place, j in enumerate(trials.stations):
        answer.multipliers[users + j] = multipliers[users + place]
    for j in range(len(link_power_w)):
        copy_into(answer.link_power_w[j], link_power_w[j])
    answer.tally[0].transmit_w = priced_w(trials.amplifier_slope, radiated_w)
    answer.tally[0].floor_w = floor
    return True
