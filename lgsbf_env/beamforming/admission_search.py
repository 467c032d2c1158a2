"""Find whom to admit, with as few trials as possible.

Users stand in a queue, and each is admitted who can be served together with those before it. Any
part of a set of users that can be served can be served too, which allows two ways to that answer:

- Where nearly everybody can be served, `_refuse_until_served` starts from the whole queue and
  searches back for the user to refuse. A failed solve's multipliers often refute shorter runs.
- Where the awake antennas are too few for the queue, `_admit_one_by_one` needs only small solves.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.beamforming import compiled
from lgsbf_env.beamforming.admission_trials import Trials, serves
from lgsbf_env.beamforming.kernel.certificate import SHORT_OF_TARGET, refutes
from lgsbf_env.beamforming.kernel.layout import (
    QUICKEST_SCHEDULE,
    Layout,
    Problem,
    every_station,
    lay_out,
)
from lgsbf_env.beamforming.kernel.reduction import Reduction, new_reduction
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.lean import allocating, step
from lgsbf_env.jit.routine import routine
from lgsbf_env.jit.structs import Address, calling

_LEAST_POWER: Any = np.False_  # as `any_beams`: numba compiles the callee again for a literal
_CROWDED = 3  # users for each antenna that has a link; with more, most are refused
SOURCES = (*compiled.SOURCES, "beamforming.admission_trials")
NOBODY_ADMITTED, SOME_ADMITTED = 1, 2


class _Request(NamedTuple):
    trials: Trials
    gain: Annotated[Reals, 2]  # [user, station]: SNR for each radiated watt
    patience: Annotated[Ints, 1]


call_search, _unpack = calling(_Request)


@routine(*SOURCES, announced_as="the rule of admission")
def search_admissible(address: Address) -> int:
    """Leave the beams of the admitted users in `trials.answer`."""
    trials, gain, patience = _unpack(address)
    queue = _ranked(trials, gain, patience)
    multipliers = np.zeros(len(gain) + len(trials.stations))
    admitted = len(queue)
    if admitted and _is_crowded(trials.everybody, queue):
        admitted = _admit_one_by_one(trials, queue, multipliers)
    elif admitted and not serves(trials, queue, _LEAST_POWER, multipliers):
        admitted = _refuse_until_served(trials, queue, multipliers)
    return SOME_ADMITTED if admitted else NOBODY_ADMITTED


@allocating
def _ranked(trials: Trials, gain: Reals, patience: Ints) -> Ints:
    """The most urgent first, without those who would miss their target even alone."""
    problem, max_power_w = trials.everybody, trials.max_power_w
    queue = np.empty(len(problem.group), np.int64)
    strength = np.zeros(len(problem.group))
    count = 0
    for k, m in enumerate(problem.group):
        amplitude = 0.0
        for j in trials.stations:
            if trials.links[j, m]:
                strength[k] += gain[k, j] * max_power_w[j]
                amplitude += math.sqrt(gain[k, j] * max_power_w[j])
        if amplitude * amplitude >= problem.sinr[m] * SHORT_OF_TARGET:
            place = count
            while place and _goes_before(patience, strength, k, queue[place - 1]):
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = k
            count += 1
    return queue[:count]


@step
def _goes_before(patience: Ints, strength: Reals, one: int, other: int) -> bool:
    if patience[one] != patience[other]:
        return patience[one] < patience[other]
    return strength[one] > strength[other]


class _Refuter(NamedTuple):
    problem: Problem  # of all users
    layout: Layout
    work: Reduction
    multipliers: Reals


@step
def _shortest_refuted(refuter: _Refuter, multipliers: Reals, queue: Ints, fits: int) -> int:
    """The length of the shortest run that these multipliers prove infeasible, or one too many."""
    problem, layout, work, partial = refuter
    users = len(problem.group)
    partial.fill(0.0)
    copy_into(partial[users:], multipliers[users:])
    for place, k in enumerate(queue):
        partial[k] = multipliers[k]
        if place >= fits and refutes(problem, layout, partial, work):
            return place + 1
    return len(queue) + 1


@allocating
def _refuse_until_served(trials: Trials, queue: Ints, whole_failed: Reals) -> int:
    """Refuse the first user who cannot join those before it, until the rest can be served.

    `whole_failed` are the multipliers of the whole queue's solve. Returns the number admitted.
    """
    problem = trials.everybody
    layout = lay_out(problem, every_station(problem, np.True_), np.True_)
    run_failed = np.zeros(len(whole_failed))
    refuter = _Refuter(problem, layout, new_reduction(problem, layout), np.zeros(len(run_failed)))
    fits = 0
    fails = min(len(queue), _shortest_refuted(refuter, whole_failed, queue, fits))
    settled = True  # the answer so far has the least power, not just any
    while True:
        stride = 1  # the search gallops back, as the fault is mostly the last user's
        while fails - fits > 1:
            count = max(fails - stride, (fits + fails) // 2)
            more_may_join = count < len(queue) - 1
            if serves(trials, queue[:count], more_may_join, run_failed):
                fits = count
                settled = not more_may_join
            else:
                fails = min(count, _shortest_refuted(refuter, run_failed, queue[:count], fits))
                stride *= 2
        copy_into(queue[fits:], queue[fits + 1 :])
        queue = queue[:-1]
        fails = _shortest_refuted(refuter, whole_failed, queue, fits)
        if fails <= len(queue):
            continue
        if fits == len(queue) and settled:
            return fits
        if serves(trials, queue, _LEAST_POWER, whole_failed) or fits == len(queue):
            return len(queue)
        fails = min(len(queue), _shortest_refuted(refuter, whole_failed, queue, fits))


@step
def _are_inseparable(problem: Problem, run: Ints) -> bool:
    """Whether the last user's group and its interferers are too many for their antennas.

    Groups that share N antennas can only be served if the sum of SINR / (1 + SINR) is below N.
    """
    stations, own = len(problem.links), problem.group[run[len(run) - 1]]
    antennas = 0
    for j in range(stations):
        antennas += problem.links[j, own] * (problem.channels.shape[1] // stations)
    needed = 0.0
    for m in range(len(problem.sinr)):
        counts = False
        for k in run:
            counts |= problem.group[k] == m
        for j in range(stations):
            counts &= problem.links[j, own] or not problem.links[j, m]
        needed += counts * problem.sinr[m] / (1.0 + problem.sinr[m])
    return needed > antennas


@step
def _is_crowded(problem: Problem, queue: Ints) -> bool:
    if problem.schedule != QUICKEST_SCHEDULE:
        return False
    return len(queue) > _CROWDED * problem.channels.shape[1] or _are_inseparable(problem, queue)


@allocating
def _admit_one_by_one(trials: Trials, queue: Ints, multipliers: Reals) -> int:
    """Try each user in turn, and move the admitted to the front. Returns their number."""
    admitted = 0
    has_least_power = True
    for place in range(len(queue)):
        queue[admitted] = queue[place]
        run = queue[: admitted + 1]
        more_may_join = place < len(queue) - 1
        if _are_inseparable(trials.everybody, run):
            continue
        if serves(trials, run, more_may_join, multipliers):
            admitted += 1
            has_least_power = not more_may_join
    if not has_least_power:
        serves(trials, queue[:admitted], _LEAST_POWER, multipliers)
    return admitted
