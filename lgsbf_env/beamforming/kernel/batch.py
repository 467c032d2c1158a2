"""The kernel's entry point: threads take problems from a shared table, without the GIL.

A thread that went back to Python after each solve would spend longer waiting for the GIL than
solving. So a problem is a row of integers, its sizes and its arrays' addresses, and threads claim
rows with an atomic counter. The caller keeps the arrays alive.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.balance import balance
from lgsbf_env.beamforming.kernel.driver import minimise
from lgsbf_env.beamforming.kernel.layout import Problem
from lgsbf_env.jit import entry, source_digest

ROW = 15  # whether it is done, five sizes and nine addresses


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@intrinsic
def _fetch_add(_: Any, counter: Any, amount: Any) -> Any:
    """Add to counter[0] atomically, and return its old value. It also orders other memory."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, arguments[1], "seq_cst")

    return types.int64(counter, types.int64), emit


@entry
def describe(
    row: Ints,
    channels: Complexes,
    group: Ints,
    sinr: Reals,
    links: Bools,
    weight: Reals,
    cap: Reals,
    beams: Complexes,
    multipliers: Reals,
    outcome: Reals,
) -> None:
    """Fill a row for these C-contiguous arrays.

    `outcome` is the cutoff, the cost, the floor, the tolerance, and whether to be quick.
    """
    row[1], row[2] = channels.shape
    row[3], row[4], row[5] = cap.shape
    row[6] = channels.ctypes.data
    row[7] = group.ctypes.data
    row[8] = sinr.ctypes.data
    row[9] = links.ctypes.data
    row[10] = weight.ctypes.data
    row[11] = cap.ctypes.data
    row[12] = beams.ctypes.data
    row[13] = multipliers.ctypes.data
    row[14] = outcome.ctypes.data


def _entry_point(digest: str) -> Callable[[Ints, Ints, int], bool]:
    def work(table: Ints, claimed: Ints, wanted: int) -> bool:
        """Solve unclaimed rows until row `wanted` is done (true), or until none is left (false)."""
        _ = digest  # numba keys its cache on the closure
        while wanted < 0 or not _fetch_add(table[wanted], 0):
            index = _fetch_add(claimed, 1)
            if index >= len(table):
                return False
            row = table[index]
            users = row[1]
            antennas = row[2]
            kinds = row[3]
            stations = row[4]
            groups = row[5]
            outcome = carray(_pointer(row[14]), (5,), np.float64)
            problem = Problem(
                carray(_pointer(row[6]), (users, antennas), np.complex128),
                carray(_pointer(row[7]), (users,), np.int64),
                carray(_pointer(row[8]), (groups,), np.float64),
                carray(_pointer(row[9]), (stations, groups), np.bool_),
                carray(_pointer(row[10]), (stations, groups), np.float64),
                carray(_pointer(row[11]), (kinds, stations, groups), np.float64),
                outcome[3],
                outcome[4] > 0.0,
                kinds,
            )
            beams = carray(_pointer(row[12]), (groups, antennas), np.complex128)
            multipliers = carray(_pointer(row[13]), (users + kinds * stations,), np.float64)
            outcome[1], outcome[2] = minimise(problem, outcome[0], beams, multipliers)
            _fetch_add(row, 1)
        return True

    return entry(work, release_gil=True)


def _balancing_entry_point(digest: str) -> Callable[..., None]:
    """Apart from `work`, so that only those who search large networks compile it."""

    def run(
        channels: Complexes,
        group: Ints,
        sinr: Reals,
        links: Bools,
        weight: Reals,
        cap: Reals,
        beams: Complexes,
        multipliers: Reals,
        outcome: Reals,
    ) -> None:
        _ = digest
        problem = Problem(channels, group, sinr, links, weight, cap, 0.0, True, 1)
        outcome[1] = balance(problem, beams.reshape(len(sinr), -1), multipliers)
        outcome[2] = 0.0

    return entry(run)


_DIGEST = source_digest(Path(__file__).parent)
work = _entry_point(_DIGEST)
run_balancing = _balancing_entry_point(_DIGEST)
