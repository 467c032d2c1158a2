"""The kernel's two compiled entry points, and the request that both take."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.balance import balance
from lgsbf_env.beamforming.kernel.driver import Verdict, minimise
from lgsbf_env.beamforming.kernel.layout import Problem
from lgsbf_env.jit import allocating
from lgsbf_env.jit.routine import routine
from lgsbf_env.jit.structs import Address, calling

KERNEL = "beamforming.kernel"
_SERVED, _NOT_SERVED = 1, 2


class _Request(NamedTuple):
    """The arguments of one solve.

    The solver writes to `beams`, `multipliers` and `floor`. The first two come in as a warm start,
    or as zeros.
    """

    problem: Problem
    cutoff: float  # a floor above this ends the solve
    beams: Annotated[Complexes, 3]  # [group, station, antenna]
    multipliers: Annotated[Reals, 1]
    floor: Annotated[Reals, 1]  # one number


_call, _unpack = calling(_Request)


@allocating
def solve_by(
    solver: Address, problem: Problem, cutoff: float, beams: Complexes, multipliers: Reals
) -> tuple[bool, float]:
    """Call `proving_solver` or `unproven_solver`. Returns whether it found beams, and its floor."""
    floor = np.zeros(1)
    verdict = _call(solver, _Request(problem, cutoff, beams, multipliers, floor))
    return verdict == _SERVED, floor[0]


@routine(KERNEL, announced_as="the solver")
def proving_solver(request: Address) -> int:
    """Solve a `_Request` by the interior-point method, with a proven floor."""
    problem, cutoff, beams, multipliers, floor = _unpack(request)
    verdict, floor[0] = minimise(problem, cutoff, beams.reshape(len(beams), -1), multipliers)
    return _SERVED if verdict == Verdict.SERVED else _NOT_SERVED


@routine(KERNEL, announced_as="the solver for large networks")
def unproven_solver(request: Address) -> int:
    """Solve a `_Request` by `balance`, with no floor. Only large searches compile it."""
    problem, _, beams, multipliers, _ = _unpack(request)
    cost = balance(problem, beams.reshape(len(beams), -1), multipliers)
    return _SERVED if cost < math.inf else _NOT_SERVED
