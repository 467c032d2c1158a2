"""The rule of admission on the compiled solver, as one call that needs no Python.

Any part of a set of users that can be served can be served too. So admitting the longest run that
fits, and refusing the next user, equals trying each in turn. A search for that run needs only
verdicts, and a failed solve's multipliers often refute shorter runs without another solve.
"""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming import compiled
from lgsbf_env.beamforming.effort import Effort
from lgsbf_env.beamforming.kernel.certificate import SHORT_OF_TARGET, refutes
from lgsbf_env.beamforming.kernel.entries import proving_solver, solve_by
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, every_station, lay_out
from lgsbf_env.beamforming.kernel.reduction import Reduction, new_reduction
from lgsbf_env.beamforming.verification import meets_constraints
from lgsbf_env.jit import entry_over, merged, record
from lgsbf_env.jit.lean import allocating, step
from lgsbf_env.jit.routine import DONE, compile_ahead, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.jit.threads import Job
from lgsbf_env.network import packed
from lgsbf_env.network.decision import Decision, fill_links_that_fit
from lgsbf_env.network.derived import gains_of, solver_arrays, station_costs_w
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.power import priced_w

_SOURCES = (*compiled.SOURCES, *packed.SOURCES, "network.decision")
_LEAST_POWER: Any = np.False_  # as `any_beams`: numba compiles the callee again for a literal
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


class _Admission(NamedTuple):
    solver: Solver
    warm: bool  # whether the answer comes in with beams and multipliers for everybody
    network: packed.PackedInstance
    active: Annotated[Bools, 1]
    backhaul: Annotated[Bools, 2]  # it may have room for more groups
    answer: Answer


class _Task(NamedTuple):
    """What the steps below share."""

    solver: int
    channels: Complexes
    noise_w: Reals
    max_power_w: Reals
    amplifier_slope: Reals
    everybody: Problem
    answer: Answer


call_admission, _unpack = calling(_Admission)


@cache
def admission_by(effort: Effort) -> tuple[Address, tuple[Any, ...]]:
    """The address of `admission`, and its `Solver`. The first use loads or compiles them."""
    compile_ahead(proving_solver, admission)
    address = admission.address  # it compiles here, while the solver does elsewhere
    return address, (proving_solver.address, effort.tolerance, effort.pace)


def admission_job(
    instance: InstanceValue, decision: Decision, answer: Answer, effort: Effort, warm: bool
) -> Job:
    address, solver = admission_by(effort)
    decided = decision.active.copy(), decision.backhaul.copy()
    asked = solver, warm, packed.network_of(instance), *decided, tuple(answer)
    return Job(_run_admission, address, asked)


@entry_over(*packed.SOURCES, release_gil=True)
def _run_admission(address: Address, asked: _Admission) -> None:
    call_admission(address, asked)


@merged
def _ranked(problem: Problem, gain: Reals, max_power_w: Reals, patience: Ints) -> Ints:
    """The most urgent first, without those who would miss their target even alone."""
    line = np.empty(len(problem.group), np.int64)
    strength = np.zeros(len(problem.group))
    count = 0
    for k, m in enumerate(problem.group):
        amplitude = 0.0
        for j in range(len(problem.links)):
            if problem.links[j, m]:
                strength[k] += gain[k, j] * max_power_w[j]
                amplitude += math.sqrt(gain[k, j] * max_power_w[j])
        if amplitude * amplitude >= problem.sinr[m] * SHORT_OF_TARGET:
            place = count
            while place and _goes_before(patience, strength, k, line[place - 1]):
                line[place] = line[place - 1]
                place -= 1
            line[place] = k
            count += 1
    return line[:count]


@step
def _goes_before(patience: Ints, strength: Reals, one: int, other: int) -> bool:
    if patience[one] != patience[other]:
        return patience[one] < patience[other]
    return strength[one] > strength[other]


@allocating
def _indices(chosen: Bools) -> Ints:
    indices = np.empty(len(chosen), np.int64)
    count = 0
    for index in range(len(chosen)):
        indices[count] = index
        count += chosen[index]
    return indices[:count]


@merged
def _part_of(whole: Problem, users: Ints, groups: Ints, any_beams: bool) -> Problem:
    """Stage III for these users, who make up these groups."""
    stations = len(whole.links)
    channels = np.empty((len(users), whole.channels.shape[1]), np.complex128)
    group = np.empty(len(users), np.int64)
    for i, k in enumerate(users):
        _copy(whole.channels[k], channels[i])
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
    return Problem(channels, group, sinr, links, weight, cap, *effort, any_beams)


@step
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@allocating
def _serves(task: _Task, run: Ints, any_beams: bool, multipliers: Reals) -> bool:
    """Whether these users can be served together. If so, that becomes the answer.

    Either way `multipliers` are left as the solve's, over all users.
    """
    everybody, stations, antennas = task.channels.shape
    answer = task.answer
    chosen = np.zeros(everybody, np.bool_)
    wanted = np.zeros(len(task.everybody.sinr), np.bool_)
    for k in run:
        chosen[k] = wanted[task.everybody.group[k]] = True
    users = _indices(chosen)
    groups = _indices(wanted)
    beams = np.zeros((len(groups), stations, antennas), np.complex128)
    theirs = np.zeros(len(users) + stations)
    if len(users) == everybody:
        _copy(answer.beamformers, beams)
        _copy(answer.multipliers, theirs)
    problem = _part_of(task.everybody, users, groups, any_beams)
    has_beams, floor = solve_by(task.solver, problem, math.inf, beams, theirs)
    answer.tally[0].solves += 1

    multipliers.fill(0.0)
    for i, k in enumerate(users):
        multipliers[k] = theirs[i]
    _copy(theirs[len(users) :], multipliers[everybody:])
    if not has_beams:
        return False
    beamformers = np.zeros(answer.beamformers.shape, np.complex128)
    for n, m in enumerate(groups):
        _copy(beams[n], beamformers[m])
    return _accept(task, chosen, beamformers, multipliers, floor)


@merged
def _accept(
    task: _Task, chosen: Bools, beamformers: Complexes, multipliers: Reals, floor: float
) -> bool:
    """Make this the answer, if it passes verification on the instance's own arrays."""
    whole, answer = task.everybody, task.answer
    link_power_w = np.zeros(whole.links.shape)
    radiated_w = np.zeros(len(whole.links))
    rules = task.channels, task.noise_w, whole.group, whole.sinr, task.max_power_w
    if not meets_constraints(*rules, whole.links, chosen, beamformers, link_power_w, radiated_w):
        return False
    _copy(chosen, answer.admitted)
    _copy(beamformers, answer.beamformers)
    _copy(multipliers, answer.multipliers)
    for j in range(len(link_power_w)):
        _copy(link_power_w[j], answer.link_power_w[j])
    answer.tally[0].transmit_w = priced_w(task.amplifier_slope, radiated_w)
    answer.tally[0].floor_w = floor
    return True


class _Refuter(NamedTuple):
    problem: Problem  # of all users
    layout: Layout
    work: Reduction
    multipliers: Reals


@step
def _shortest_refuted(refuter: _Refuter, multipliers: Reals, line: Ints, fits: int) -> int:
    """The length of the shortest run that these multipliers prove infeasible, or one too many."""
    problem, layout, work, partial = refuter
    users = len(problem.group)
    partial.fill(0.0)
    _copy(multipliers[users:], partial[users:])
    for place, k in enumerate(line):
        partial[k] = multipliers[k]
        if place >= fits and refutes(problem, layout, partial, work):
            return place + 1
    return len(line) + 1


@merged
def _refuse_until_served(task: _Task, line: Ints, whole_failed: Reals) -> int:
    """Returns how many are admitted. `whole_failed` are the multipliers of the whole line."""
    problem = task.everybody
    layout = lay_out(problem, every_station(problem, np.True_), np.True_)
    run_failed = np.zeros(len(whole_failed))
    refuter = _Refuter(problem, layout, new_reduction(problem, layout), np.zeros(len(run_failed)))
    fits = 0
    fails = min(len(line), _shortest_refuted(refuter, whole_failed, line, fits))
    settled = True  # the answer so far has the least power, not just any
    while True:
        stride = 1  # the search gallops back, as the fault is mostly the last user's
        while fails - fits > 1:
            count = max(fails - stride, (fits + fails) // 2)
            more_may_join = count < len(line) - 1
            if _serves(task, line[:count], more_may_join, run_failed):
                fits = count
                settled = not more_may_join
            else:
                fails = min(count, _shortest_refuted(refuter, run_failed, line[:count], fits))
                stride *= 2
        _copy(line[fits + 1 :], line[fits:])
        line = line[:-1]
        fails = _shortest_refuted(refuter, whole_failed, line, fits)
        if fails <= len(line):
            continue
        if fits == len(line) and settled:
            return fits
        if _serves(task, line, _LEAST_POWER, whole_failed) or fits == len(line):
            return len(line)
        fails = min(len(line), _shortest_refuted(refuter, whole_failed, line, fits))


@merged
def _cleared(room: Answer, users: int, groups: int, warm: bool) -> Answer:
    beamformers, multipliers = room.beamformers[:groups], room.multipliers
    multipliers = multipliers[: users + len(room.link_power_w)]
    if not warm:
        beamformers.fill(0.0)
        multipliers.fill(0.0)
    room.admitted.fill(False)
    room.link_power_w.fill(0.0)
    room.tally[0].transmit_w = room.tally[0].floor_w = 0.0
    room.tally[0].solves = 0
    return Answer(beamformers, multipliers, room.admitted, room.link_power_w, room.tally)


@routine(*_SOURCES, announced_as="the rule of admission")
def admission(address: Address) -> int:
    (solver, tolerance, schedule), warm, network, active, backhaul, room = _unpack(address)
    site, present, was_active, _, _ = network
    users, stations, _ = present.channels.shape
    group, _, sinr, rate_bps, cached, fetch_cost_w = packed.groups_of(site, present.requests)
    gain, group_gain = gains_of(present.channels, present.noise_w, group, len(sinr))
    answer = _cleared(room, users, len(sinr), warm)

    links = np.empty(cached.shape, np.bool_)
    limits = site.backhaul_capacity_bps, group_gain, site.max_stations_per_group
    fill_links_that_fit(active, backhaul, cached, rate_bps, *limits, links)
    station_cost_w = station_costs_w(site.static_w, site.wake_w, was_active)
    answer.tally[0].backhaul_w = priced_w(fetch_cost_w, links)
    answer.tally[0].static_w = priced_w(station_cost_w, active)

    radio = present.channels, present.noise_w
    channels, weight, cap = solver_arrays(*radio, site.amplifier_slope, site.max_power_w, len(sinr))
    everybody = Problem(channels, group, sinr, links, weight, cap, tolerance, schedule, False)

    task = _Task(solver, *radio, site.max_power_w, site.amplifier_slope, everybody, answer)
    line = _ranked(everybody, gain, site.max_power_w, present.patience)
    multipliers = np.zeros(users + stations)
    admitted = len(line)
    if admitted and not _serves(task, line, _LEAST_POWER, multipliers):
        admitted = _refuse_until_served(task, line, multipliers)
    if not admitted:  # clear what is left of a warm start
        answer.beamformers.fill(0.0)
        answer.multipliers.fill(0.0)
    return DONE
