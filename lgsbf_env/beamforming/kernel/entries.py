"""The kernel's two ways in, what they are asked, and what they report."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.balance import balance
from lgsbf_env.beamforming.kernel.driver import Verdict, minimise
from lgsbf_env.beamforming.kernel.layout import Problem
from lgsbf_env.jit import allocating, entry_over, record, slow_to_compile
from lgsbf_env.jit.routine import ROW, WORD, Routine, call, packing

KERNEL = "beamforming.kernel"
REPORT = record(("verdict", np.int64), ("floor", np.float64))


class Request(NamedTuple):
    """The last three are written to. Beams and multipliers come in as a warm start, or as zeros."""

    problem: Problem
    cutoff: float  # a floor above this ends the solve
    beams: Annotated[Complexes, 3]  # [group, station, antenna]
    multipliers: Annotated[Reals, 1]
    report: Annotated[NDArray[Any], 1, REPORT]  # one record


_pack, _unpack = packing(Request)


@allocating
def report_on(
    solver: int, problem: Problem, cutoff: float, beams: Complexes, multipliers: Reals
) -> tuple[bool, float]:
    """Call one of the two below by its address. Returns whether it found beams, and its floor."""
    row, report = np.empty(ROW, WORD), np.empty(1, REPORT)
    _pack(row, solver, Request(problem, cutoff, beams, multipliers, report))
    call(row)  # the caller holds its arguments until this function returns
    return report[0].verdict == Verdict.SERVED.value, report[0].floor


@entry_over(KERNEL)
def _fill(row: Ints, address: int, request: Request) -> int:
    return _pack(row, address, request)


@slow_to_compile("the solver")
@entry_over(KERNEL)
def _minimise(row: Ints) -> None:
    problem, cutoff, beams, multipliers, report = _unpack(row)
    verdict, floor = minimise(problem, cutoff, beams.reshape(len(beams), -1), multipliers)
    report[0].verdict = verdict.value
    report[0].floor = floor


@slow_to_compile("the solver for large networks")
@entry_over(KERNEL)
def _balance(row: Ints) -> None:
    """Apart from `_minimise`, so that only those who search large networks compile it."""
    problem, _, beams, multipliers, report = _unpack(row)
    served = balance(problem, beams.reshape(len(beams), -1), multipliers) < math.inf
    report[0].verdict = Verdict.SERVED.value if served else Verdict.UNDECIDED.value
    report[0].floor = 0.0


MINIMISE = Routine(_minimise, _fill)
BALANCE = Routine(_balance, _fill)
