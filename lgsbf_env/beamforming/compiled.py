"""The Python side of the compiled solver."""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.effort import WEIGHTED, Effort
from lgsbf_env.beamforming.kernel.entries import KERNEL, proving_solver, solve_by, unproven_solver
from lgsbf_env.beamforming.kernel.layout import Problem
from lgsbf_env.beamforming.kernel.workspace import WORKSPACE_SIZE, blank_workspace, new_workspace
from lgsbf_env.beamforming.result import Beams, Found, Result
from lgsbf_env.beamforming.verification import meets_constraints
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry_over
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.jit.threads import Job
from lgsbf_env.network.derived import solver_arrays
from lgsbf_env.network.instance import NOBODY_WAITS, InstanceValue
from lgsbf_env.network.power import Power, priced_w, sleep_w

SOURCES = (KERNEL, "beamforming.verification", "network.derived", "network.power")


def starting_point(
    instance: InstanceValue, warm: Beams | Result | None, kinds: int = 1
) -> tuple[Complexes, Reals]:
    """Beamformers and multipliers for the kernel to overwrite: a copy of `warm`'s, or zeros."""
    users, stations, antennas = instance.channels.shape
    shape = (len(instance.sinr), stations, antennas)
    variables = users + kinds * stations
    if warm is None or warm.beamformers is None:
        return np.zeros(shape, complex), np.zeros(variables)
    beamformers = np.array(warm.beamformers, complex, order="C")
    multipliers = np.array(warm.multipliers, float)
    # The kernel trusts these shapes, and checks no bounds.
    if (beamformers.shape, multipliers.shape) != (shape, (variables,)):
        raise InputError("warm_start must be a Result for the same instance")
    return beamformers, multipliers


def minimise(
    instance: InstanceValue, links: Bools, weight: Reals, cap: Reals, warm: Beams | None
) -> Beams:
    """Solve the problem that `kernel.layout` states. The beams are not verified."""
    assert links.shape == weight.shape == cap.shape[1:] == instance.cached.shape
    users = instance.unit_noise_channels, instance.group, instance.sinr
    links = np.ascontiguousarray(links, bool)
    weight, cap = np.ascontiguousarray(weight, float), np.ascontiguousarray(cap, float)
    problem = Problem(
        *users, links, weight, cap, *WEIGHTED[:2], False, blank_workspace(WORKSPACE_SIZE)
    )
    beams, multipliers = starting_point(instance, warm, len(cap))
    has_beams, floor = _minimise(proving_solver.address, tuple(problem), beams, multipliers)
    return Beams(beams if has_beams else None, floor, multipliers)


@entry_over(KERNEL, release_gil=True)
def _minimise(
    solver: Address, problem: tuple[Any, ...], beams: Complexes, multipliers: Reals
) -> tuple[bool, float]:
    return solve_by(solver, Problem(*problem), math.inf, beams, multipliers)


class _Stage3(NamedTuple):
    """The arguments of `_stage3`. Most are the instance's attributes of the same names."""

    solver: Address  # of one of the kernel's routines
    tolerance: float
    schedule: int
    cutoff_w: float  # on transmit power
    channels: Annotated[Complexes, 3]
    noise_w: Annotated[Reals, 1]
    group: Annotated[Ints, 1]
    sinr: Annotated[Reals, 1]
    max_power_w: Annotated[Reals, 1]
    amplifier_slope: Annotated[Reals, 1]
    fetch_cost_w: Annotated[Reals, 2]
    station_cost_w: Annotated[Reals, 1]
    active: Annotated[Bools, 1]
    links: Annotated[Bools, 2]
    # These are written to. The first two come in as a warm start, or as zeros.
    beamformers: Annotated[Complexes, 3]
    multipliers: Annotated[Reals, 1]
    link_power_w: Annotated[Reals, 2]
    watts: Annotated[Reals, 1]  # transmit, backhaul, static, and the floor on the first


_call, _unpack = calling(_Stage3)


@routine(*SOURCES)
def _stage3(address: Address) -> int:
    request = _unpack(address)
    radio, limits_w, links = (request.channels, request.noise_w), request.max_power_w, request.links
    channels, weight, cap = solver_arrays(*radio, request.amplifier_slope, limits_w, links.shape[1])
    settings = request.tolerance, request.schedule, False, new_workspace(WORKSPACE_SIZE)
    problem = Problem(channels, request.group, request.sinr, links, weight, cap, *settings)
    start = request.beamformers, request.multipliers
    has_beams, floor_w = solve_by(request.solver, problem, request.cutoff_w, *start)
    radiated_w = np.zeros(len(links))
    rules = request.channels, request.noise_w, request.group, request.sinr, limits_w, links, None
    is_served = has_beams and meets_constraints(
        *rules, request.beamformers, request.link_power_w, radiated_w
    )
    request.watts[0] = priced_w(request.amplifier_slope, radiated_w) if is_served else math.inf
    request.watts[1] = priced_w(request.fetch_cost_w, links)
    request.watts[2] = priced_w(request.station_cost_w, request.active)
    request.watts[3] = floor_w
    return DONE


@entry_over(release_gil=True)
def _run_stage3(stage3: Address, request: _Stage3) -> None:
    _call(stage3, request)


class Solve(Job):
    """A job that solves Stage III, verifies the beams and computes the watts.

    It is one compiled call, because Python between several would add a fifth to the time.
    """

    def __init__(
        self,
        instance: InstanceValue,
        active: Bools,
        links: Bools,
        warm: Result | None,
        cutoff_w: float,
        effort: Effort,
    ) -> None:
        active, links = np.ascontiguousarray(active, bool), np.ascontiguousarray(links, bool)
        if not instance.users:  # compiled code checks no bounds
            raise InputError(NOBODY_WAITS)
        if links.shape != instance.cached.shape:
            raise InputError(f"links must have shape [station, group], not {links.shape}")
        solver = proving_solver if effort.proves else unproven_solver
        solving = solver.address, effort.tolerance, effort.pace, float(cutoff_w)
        users = instance.channels, instance.noise_w, instance.group, instance.sinr
        prices = instance.amplifier_slope, instance.fetch_cost_w, instance.station_cost_w
        self._written = *starting_point(instance, warm), np.zeros(links.shape), np.empty(4)
        network = *users, instance.max_power_w, *prices
        self._instance = instance
        request = *solving, *network, active, links, *self._written
        super().__init__(_run_stage3, _stage3.address, request)

    def found(self) -> Found:
        self.run()
        beamformers, multipliers, link_power_w, watts = self._written
        transmit_w, backhaul_w, static_w, floor_w = watts.tolist()
        power = Power(transmit_w, backhaul_w, static_w, sleep_w(self._instance))
        return Found(power, floor_w, beamformers, link_power_w, multipliers)


@cache
def preload(effort: Effort) -> None:
    """Load, or compile, the solver for this effort now, so that no decision waits for it.

    It is not counted as a solve.
    """
    for needed in (proving_solver if effort.proves else unproven_solver, _stage3):
        needed.address  # noqa: B018
