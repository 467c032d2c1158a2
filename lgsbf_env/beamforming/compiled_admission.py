"""The rule of admission on the compiled solver, as one call that needs no Python."""

from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming import compiled
from lgsbf_env.beamforming.admission_search import NOBODY_ADMITTED, call_search, search_admissible
from lgsbf_env.beamforming.admission_trials import (
    Answer,
    Solver,
    Trials,
    problem_on,
    stations_to_solve_on,
)
from lgsbf_env.beamforming.effort import Effort
from lgsbf_env.beamforming.kernel.entries import proving_solver
from lgsbf_env.jit import entry_over, merged
from lgsbf_env.jit.routine import DONE, compile_ahead, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.jit.threads import Job
from lgsbf_env.network import packed
from lgsbf_env.network.decision import Decision, fill_links_that_fit
from lgsbf_env.network.derived import gains_of, station_costs_w
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.power import priced_w

_PARTS = "beamforming.admission_search", "beamforming.admission_trials", "network.decision"
_SOURCES = (*compiled.SOURCES, *packed.SOURCES, *_PARTS)


class _Admission(NamedTuple):
    solver: Solver
    warm: bool  # whether the answer comes in with beams and multipliers for everybody
    network: packed.PackedInstance
    active: Annotated[Bools, 1]
    backhaul: Annotated[Bools, 2]  # it may have room for more groups
    answer: Answer


call_admission, _unpack = calling(_Admission)


@cache
def admission_by(effort: Effort) -> tuple[Address, tuple[Any, ...]]:
    """The address of `admission`, and its `Solver`. The first use loads or compiles them."""
    compile_ahead(proving_solver, search_admissible)
    address, search = admission.address, search_admissible.address  # the solver compiles elsewhere
    return address, (proving_solver.address, effort.tolerance, effort.pace, search)


def admission_job(
    instance: InstanceValue, decision: Decision, answer: Answer, effort: Effort, warm: bool
) -> Job:
    address, solver = admission_by(effort)
    decided = decision.active.copy(), decision.backhaul.copy()
    asked = solver, warm, packed.network_of(instance), *decided, tuple(answer)
    return Job(_run_admission, address, asked)


@entry_over(*_SOURCES, release_gil=True)
def _run_admission(address: Address, asked: _Admission) -> None:
    call_admission(address, asked)


@merged
def _cleared(buffers: Answer, users: int, groups: int, warm: bool) -> Answer:
    beamformers, multipliers = buffers.beamformers[:groups], buffers.multipliers
    multipliers = multipliers[: users + len(buffers.link_power_w)]
    if not warm:
        beamformers.fill(0.0)
        multipliers.fill(0.0)
    buffers.admitted.fill(False)
    buffers.link_power_w.fill(0.0)
    buffers.tally[0].transmit_w = buffers.tally[0].floor_w = 0.0
    buffers.tally[0].solves = 0
    return Answer(beamformers, multipliers, buffers.admitted, buffers.link_power_w, buffers.tally)


@routine(*_SOURCES)
def admission(address: Address) -> int:
    solver, warm, network, active, backhaul, buffers = _unpack(address)
    site, present, was_active, _, _ = network
    users = len(present.requests)
    group, _, sinr, rate_bps, cached, fetch_cost_w = packed.groups_of(site, present.requests)
    gain, group_gain = gains_of(present.channels, present.noise_w, group, len(sinr))
    answer = _cleared(buffers, users, len(sinr), warm)

    links = np.empty(cached.shape, np.bool_)
    limits = site.backhaul_capacity_bps, group_gain, site.max_stations_per_group
    fill_links_that_fit(active, backhaul, cached, rate_bps, *limits, links)
    station_cost_w = station_costs_w(site.static_w, site.wake_w, was_active)
    answer.tally[0].backhaul_w = priced_w(fetch_cost_w, links)
    answer.tally[0].static_w = priced_w(station_cost_w, active)

    kept = stations_to_solve_on(links, solver.schedule)
    everybody = problem_on(network, kept, group, sinr, links, solver)
    radio = present.channels, present.noise_w, site.max_power_w, site.amplifier_slope
    trials = Trials(solver.address, *radio, links, kept, everybody, answer)
    if call_search(solver.search, (trials, gain, present.patience)) == NOBODY_ADMITTED:
        answer.beamformers.fill(0.0)  # what is left of a warm start
        answer.multipliers.fill(0.0)
    return DONE
