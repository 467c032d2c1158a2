"""The Newton matrix: the barrier's Hessian (HKM) plus the curvature of C.

With X the signal covariance, Z the slack of C and s the atoms' signs, atoms a and b of a group add

    Re[(u_a^H X u_b) conj(u_a^H p_b + 2 a^H R^-1 b)],    p_b = s_a s_b Z^-1 u_b - 2 T^-1 u_b.

`reduction` explains the other symbols.
"""

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import block_row, multiply_rows, squared
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, cap_index, extent
from lgsbf_env.beamforming.kernel.reduction import (
    Reduction,
    atoms_of,
    both_parts,
    most_atoms,
    station_of,
    zeros_above,
)
from lgsbf_env.jit.lanes import (
    LANES,
    adjoint_sum,
    load,
    minus_i_times,
    multiply_add,
    padded,
    plus,
    scaled,
    splat,
    store,
    times,
)
from lgsbf_env.jit.lean import inlined, step


@inlined
def _tabulate_p(
    problem: Problem, layout: Layout, reduction: Reduction, slack_inverse: Complexes
) -> None:
    """Tabulate p_b twice: for an atom a outside the group's own users, and for one among them."""
    for m in range(len(problem.sinr)):
        first, last = layout.rows[m, 0], layout.rows[m, 1]
        own_sign = splat(-1.0 / problem.sinr[m])
        for i in range(first, last):
            for column in range(0, atoms_of(problem, layout, m), LANES):
                barrier = block_row(slack_inverse, i, reduction.signed, column, first, last)
                spanned = scaled(load(reduction.overlap, i, column), -2.0)
                store(
                    reduction.hessian_terms, i, column, multiply_add(splat(1.0), barrier, spanned)
                )
                store(
                    reduction.own_hessian_terms, i, column, multiply_add(own_sign, barrier, spanned)
                )


@inlined
def _is_own(problem: Problem, m: int, a: int) -> bool:
    return a < len(problem.group) and problem.group[a] == m


@inlined
def _add_row(
    problem: Problem, reduction: Reduction, m: int, row: int, column: int, count: int
) -> None:
    """`_add_group` for a group of one row, where u_a's phase cancels in the first term."""
    by_signal = load(reduction.scratch, row, column)
    rotated = minus_i_times(splat(0.0), by_signal)
    for a in range(count):
        response = reduction.response[row, a]
        hessian_terms = (
            reduction.own_hessian_terms if _is_own(problem, m, a) else reduction.hessian_terms
        )
        second_term = times(by_signal, load(hessian_terms, row, column))
        total = multiply_add(
            splat(squared(response)), second_term, load(reduction.by_atom, a, column)
        )
        signal_term = multiply_add(splat(response.imag), rotated, scaled(by_signal, response.real))
        total = multiply_add(signal_term, load(reduction.shared, a, 0), total)
        store(reduction.by_atom, a, column, total)


@inlined
def _add_group(
    problem: Problem, layout: Layout, reduction: Reduction, m: int, column: int, count: int
) -> None:
    """Add group m's terms to `by_atom`, for the first `count` atoms a and the b from `column`."""
    response, by_signal, by_atom = reduction.response, reduction.scratch, reduction.by_atom
    first, last = layout.rows[m, 0], layout.rows[m, 1]
    if last == first + 1:
        _add_row(problem, reduction, m, first, column, count)
        return
    for a in range(count):
        hessian_terms = (
            reduction.own_hessian_terms if _is_own(problem, m, a) else reduction.hessian_terms
        )
        second_term = adjoint_sum(response, a, hessian_terms, column, first, last)
        factor = plus(second_term, load(reduction.shared, a, 0))
        signal_term = adjoint_sum(response, a, by_signal, column, first, last)
        store(by_atom, a, column, multiply_add(signal_term, factor, load(by_atom, a, column)))


@step
def _scatter(problem: Problem, layout: Layout, m: int, by_atom: Complexes, out: Reals) -> None:
    """Add the antennas' part of a cluster's matrix over atoms to the caps' rows."""
    users = len(problem.group)
    offset = padded(users)
    for kind in range(len(problem.cap)):
        for b in range(atoms_of(problem, layout, m) - offset):
            station = station_of(layout, m, b)
            weight = problem.cap[kind, station, m]
            row = out[cap_index(problem, layout, kind, station)]
            for k in range(users):
                row[k] += weight * both_parts(by_atom[k, offset + b])
            for other in range(len(problem.cap)):
                for a in range(b + 1):
                    j = station_of(layout, m, a)
                    entry = weight * problem.cap[other, j, m]
                    entry *= both_parts(by_atom[offset + a, offset + b])
                    row[cap_index(problem, layout, other, j)] += 0.5 * entry if a == b else entry


@step
def newton_matrix(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    signal: Complexes,
    slack_inverse: Complexes,
    out: Reals,
) -> None:
    """Write the Newton matrix into the upper triangle of `out`."""
    users = len(problem.group)
    offset = padded(users)
    by_atom = reduction.by_atom
    widest = most_atoms(problem, layout)
    multiply_rows(signal, reduction.response, layout.blocks, widest, reduction.scratch)
    _tabulate_p(problem, layout, reduction, slack_inverse)
    out.fill(0.0)
    top = 0
    for cluster in range(len(layout.clusters)):
        lead, _, _ = extent(layout, cluster)
        size = layout.size[lead]
        atoms = reduction.whitened[top : top + size]
        top += size
        columns = atoms_of(problem, layout, lead)
        for column in range(0, columns, LANES):
            count = min(column + LANES, users if column < offset else columns)
            zeros = zeros_above(column, offset, layout.unpriced[lead])
            for a in range(count):
                shared = adjoint_sum(atoms, a, atoms, column, zeros, size)
                store(reduction.shared, a, 0, scaled(shared, 2.0))
                # The users' part is summed over clusters here, and the antennas' by `_scatter`.
                if cluster == 0 or column >= offset:
                    store(by_atom, a, column, splat(0.0))
            for member in range(layout.clusters[cluster, 0], layout.clusters[cluster, 1]):
                _add_group(problem, layout, reduction, layout.members[member], column, count)
        if columns > offset:
            _scatter(problem, layout, lead, by_atom, out)
    for j in range(len(out)):
        for i in range(j, users):
            out[j, i] = both_parts(by_atom[j, i])
        for i in range(max(j, users), len(out)):
            out[j, i] += out[i, j]
