"""Shrink each group's dual constraint from its antennas to the span of its own users.

With R = diag(price) + sum_k lambda_k h_k h_k^H on the group's antennas, the constraint is

    S = R - (1 + 1/sinr) sum_{k in group} lambda_k h_k h_k^H  >= 0.

Off the span B of the group's channels S is positive anyway, so only its Schur complement counts:

    C = T - (1 + 1/sinr) sum_{k in group} lambda_k e_k e_k^H  >= 0,
    T = (B^H R^-1 B)^-1,    e_k = B^H h_k.

C is concave in the multipliers, and is a single number for most groups. The best beam that delivers
the signal x = B^H v is v = U x, with U = R^-1 B T.

Every term of R is a multiplier times a a^H for an *atom* a: a user's channel or one antenna. Atom
columns are the users, padded, then the serving antennas. With u_a = U^H a, dT = u_a u_a^H.
"""

from typing import NamedTuple

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import (
    cholesky,
    eliminate,
    inner,
    invert,
    multiply_rows,
)
from lgsbf_env.beamforming.kernel.lanes import (
    LANES,
    adjoint_sum,
    aligned,
    load,
    multiply_add,
    padded,
    scaled,
    splat,
    store,
)
from lgsbf_env.beamforming.kernel.layout import Layout, Problem, antenna_price, complex_zeros
from lgsbf_env.jit import allocating, step


class Reduction(NamedTuple):
    metric: Complexes  # T, block-diagonal
    metric_inverse: Complexes
    constraint: Complexes  # C, block-diagonal
    response: Complexes  # [row, atom]: u_a
    signed: Complexes  # [row, atom]: u_a, times -1/sinr for the group's own users
    overlap: Complexes  # [row, atom]: B^H R^-1 a
    whitened: Complexes  # [serving antenna, cluster by cluster; atom]: R^-1/2 a
    conjugates: Complexes  # [user, antenna]
    covariance: Complexes  # [antenna, antenna]: sum_k lambda_k h_k h_k^H, upper triangle
    factor: Complexes  # scratch for Cholesky factors
    by_atom: Complexes  # scratch [atom, atom]
    scratch: Complexes
    more_scratch: Complexes


@allocating
def new_reduction(problem: Problem, layout: Layout) -> Reduction:
    users, antennas = problem.channels.shape
    rows = len(layout.blocks)
    atoms = padded(users) + antennas
    stacked = 0
    for cluster in range(len(layout.clusters)):
        stacked += layout.size[layout.members[layout.clusters[cluster, 0]]]
    conjugates = complex_zeros(users, antennas)
    largest = max(users, antennas)
    for k in range(users):
        for a in range(antennas):
            conjugates[k, a] = problem.channels[k, a].conjugate()
    return Reduction(
        complex_zeros(rows, rows),
        complex_zeros(rows, rows),
        complex_zeros(rows, rows),
        complex_zeros(rows, atoms),
        complex_zeros(rows, atoms),
        complex_zeros(rows, atoms),
        complex_zeros(stacked, atoms),
        conjugates,
        complex_zeros(antennas, antennas),
        complex_zeros(largest, largest),
        complex_zeros(atoms, atoms),
        complex_zeros(largest, atoms),
        complex_zeros(rows, atoms),
    )


@step
def sum_covariance(conjugates: Complexes, weights: Reals, out: Complexes, work: Complexes) -> None:
    """Upper triangle of sum_k weights[k] h_k h_k^H."""
    users = len(conjugates)
    antennas = len(out)
    for k in range(users):
        for column in range(0, antennas, LANES):
            store(work, k, column, scaled(load(conjugates, k, column), weights[k]))
    for a in range(antennas):
        for column in range(aligned(a), antennas, LANES):
            store(out, a, column, adjoint_sum(conjugates, a, work, column, 0, users))


@step
def gather(covariance: Complexes, layout: Layout, m: int, out: Complexes) -> None:
    """Upper triangle of the covariance on group m's antennas, with clean padding."""
    size = layout.size[m]
    antenna = layout.antenna[m]
    for a in range(size):
        store(out, a, aligned(a), splat(0.0))
        store(out, a, aligned(size - 1), splat(0.0))
        for b in range(a, size):
            out[a, b] = covariance[antenna[a], antenna[b]]


@step
def reduce(problem: Problem, layout: Layout, multipliers: Reals, out: Reduction) -> bool:
    """Fill `out` at these multipliers. False if rounding has destroyed a factorisation."""
    users = len(problem.group)
    top = 0
    offset = padded(users)
    factor = out.factor
    basis = out.scratch
    sum_covariance(out.conjugates, multipliers, out.covariance, out.scratch)
    for cluster in range(len(layout.clusters)):
        m = layout.members[layout.clusters[cluster, 0]]
        first = layout.rows[m, 0]
        size = layout.size[m]
        last = layout.rows[layout.members[layout.clusters[cluster, 1] - 1], 1]
        gather(out.covariance, layout, m, factor)
        for a in range(size):
            factor[a, a] += antenna_price(problem, multipliers, layout.station[m, a], m)
        if not cholesky(factor, size):
            return False
        atoms = out.whitened[top : top + size]
        top += size
        for a in range(size):
            for k in range(users):
                atoms[a, k] = problem.channels[k, layout.antenna[m, a]]
            for column in range(offset, offset + a + 1, LANES):
                store(atoms, a, column, splat(0.0))
            atoms[a, offset + a] = 1.0
            for column in range(aligned(first), last, LANES):
                store(basis, a, column, load(layout.basis, a, column))
            eliminate(atoms, factor, a, 0, offset + a + 1, 1.0 / factor[a, a].real)
            eliminate(basis, factor, a, first, last, 1.0 / factor[a, a].real)
        for i in range(first, last):
            for column in range(0, offset + size, LANES):
                store(out.overlap, i, column, adjoint_sum(basis, i, atoms, column, 0, size))
            for column in range(aligned(layout.blocks[i, 0]), layout.blocks[i, 1], LANES):
                store(out.metric_inverse, i, column, adjoint_sum(basis, i, basis, column, 0, size))
    if not invert(out.metric_inverse, layout.blocks, out.metric, factor):
        return False
    multiply_rows(out.metric, out.overlap, layout.blocks, out.response)
    for i in range(len(layout.blocks)):
        for column in range(0, out.response.shape[1], LANES):
            store(out.signed, i, column, load(out.response, i, column))
        for j in range(layout.blocks[i, 0], layout.blocks[i, 1]):
            out.constraint[i, j] = out.metric[i, j]
    for k in range(users):
        m = problem.group[k]
        first = layout.rows[m, 0]
        last = layout.rows[m, 1]
        inverse_sinr = 1.0 / problem.sinr[m]
        for i in range(first, last):
            out.response[i, k] = layout.own[i, k]
            out.signed[i, k] = -inverse_sinr * layout.own[i, k]
            pull = (1.0 + inverse_sinr) * multipliers[k] * layout.own[i, k]
            for j in range(first, last):
                out.constraint[i, j] -= pull * layout.own[j, k].conjugate()
    return True


@step
def add_gradient(
    problem: Problem, layout: Layout, reduction: Reduction, matrix: Complexes, out: Reals
) -> None:
    """out[i] += <dC/d multiplier i, matrix>."""
    users = len(problem.group)
    stations = len(problem.links)
    offset = padded(users)
    signed = reduction.signed
    product = reduction.scratch
    multiply_rows(matrix, reduction.response, layout.blocks, product)
    for m in range(len(problem.sinr)):
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            for k in range(users):
                out[k] += inner(signed[i, k], product[i, k])
            for kind in range(problem.kinds):
                for a in range(layout.size[m]):
                    j = layout.station[m, a]
                    power = inner(signed[i, offset + a], product[i, offset + a])
                    out[users + kind * stations + j] += problem.cap[kind, j, m] * power


@step
def add_derivative(
    problem: Problem, layout: Layout, reduction: Reduction, change: Reals, out: Complexes
) -> None:
    """out += the derivative of C along `change`."""
    users = len(problem.group)
    stations = len(problem.links)
    offset = padded(users)
    weighted = reduction.scratch[0]
    for m in range(len(problem.sinr)):
        first = layout.rows[m, 0]
        size = layout.size[m] if problem.kinds else 0
        for i in range(first, layout.rows[m, 1]):
            for k in range(offset):
                weighted[k] = change[k] * reduction.signed[i, k] if k < users else 0j
            for a in range(size):
                j = layout.station[m, a]
                price = 0.0
                for kind in range(problem.kinds):
                    price += change[users + kind * stations + j] * problem.cap[kind, j, m]
                weighted[offset + a] = price * reduction.signed[i, offset + a]
            for j in range(first, i + 1):
                entry = 0j
                for a in range(offset + size):
                    entry += weighted[a] * reduction.response[j, a].conjugate()
                if j == i:
                    out[i, i] += entry.real
                else:
                    out[i, j] += entry
                    out[j, i] += entry.conjugate()


@step
def _scatter(problem: Problem, layout: Layout, m: int, by_atom: Complexes, out: Reals) -> None:
    """Add the antennas' part of a cluster's matrix over atoms to the multipliers' entries."""
    users = len(problem.group)
    stations = len(problem.links)
    kinds = problem.kinds
    offset = padded(users)
    size = layout.size[m]
    station = layout.station[m]
    for kind in range(kinds):
        for b in range(size):
            weight = problem.cap[kind, station[b], m]
            row = out[users + kind * stations + station[b]]
            for k in range(users):
                row[k] += weight * (by_atom[k, offset + b].real + by_atom[k, offset + b].imag)
            for other in range(kinds):
                for a in range(b + 1):
                    pair = by_atom[offset + a, offset + b]
                    j = station[a]
                    entry = weight * problem.cap[other, j, m] * (pair.real + pair.imag)
                    row[users + other * stations + j] += 0.5 * entry if a == b else entry


@step
def newton_matrix(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    signal: Complexes,
    slack_inverse: Complexes,
    out: Reals,
) -> None:
    """The barrier's Hessian (HKM) plus the curvature of C, in the lower triangle of `out`.

    With X the signal covariance, Z the slack of C and s the atoms' signs, atoms a and b of a group
    add  Re[(u_a^H X u_b) conj(s_a s_b u_a^H Z^-1 u_b + 2 a^H R^-1 b - 2 u_a^H T^-1 u_b)].
    """
    users = len(problem.group)
    top = 0
    offset = padded(users)
    response = reduction.response
    signed = reduction.signed
    by_signal = reduction.scratch
    by_slack = reduction.more_scratch
    overlap = reduction.overlap
    multiply_rows(signal, response, layout.blocks, by_signal)
    multiply_rows(slack_inverse, signed, layout.blocks, by_slack)
    by_atom = reduction.by_atom
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = 0.0
    for cluster in range(len(layout.clusters)):
        members = layout.members[layout.clusters[cluster, 0] : layout.clusters[cluster, 1]]
        size = layout.size[members[0]]
        atoms = reduction.whitened[top : top + size]
        top += size
        columns = offset + size if problem.kinds else offset
        for a in range(columns):
            if users <= a < offset:
                continue
            for column in range(aligned(a), columns, LANES):
                # The antennas' columns are triangular.
                shared = adjoint_sum(atoms, a, atoms, column, max(0, column - offset), size)
                # The users' part is summed over clusters here, and the antennas' by `_scatter`.
                total = load(by_atom, a, column) if cluster and column < offset else splat(0.0)
                for member in range(len(members)):
                    first, last = layout.rows[members[member], 0], layout.rows[members[member], 1]
                    spanned = adjoint_sum(response, a, overlap, column, first, last)
                    barrier = adjoint_sum(signed, a, by_slack, column, first, last)
                    curvature = multiply_add(splat(-1.0), spanned, shared)
                    total = multiply_add(
                        adjoint_sum(response, a, by_signal, column, first, last),
                        multiply_add(splat(2.0), curvature, barrier),
                        total,
                    )
                store(by_atom, a, column, total)
        _scatter(problem, layout, members[0], by_atom, out)
    for i in range(len(out)):
        for j in range(i + 1):
            if i < users:
                out[i, j] = by_atom[j, i].real + by_atom[j, i].imag
            else:
                out[i, j] += out[j, i]
