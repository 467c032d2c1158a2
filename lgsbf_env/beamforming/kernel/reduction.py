"""Shrink each group's dual constraint from its antennas to the span of its own users.

With R = diag(price) + sum_k lambda_k h_k h_k^H on the group's antennas, the constraint is

    S = R - (1 + 1/sinr) sum_{k in group} lambda_k h_k h_k^H  >= 0.

Off the span B of the group's channels S is positive anyway, so only its Schur complement counts:

    C = T - (1 + 1/sinr) sum_{k in group} lambda_k e_k e_k^H  >= 0,
    T = (B^H R^-1 B)^-1,    e_k = B^H h_k.

C is concave in the multipliers, and is a single number for most groups. The best beam that delivers
the signal x = B^H v is v = U x, with U = R^-1 B T.

Every term of R is a multiplier times a a^H for an *atom* a: a user's channel or one antenna. Atom
columns are the users, padded, then the serving antennas of the priced stations. With
u_a = U^H a, dT = u_a u_a^H.
"""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.algebra import (
    block_row,
    factor_row,
    invert,
    multiply_rows,
    real_times,
    substitute,
)
from lgsbf_env.beamforming.kernel.layout import (
    Layout,
    Problem,
    antenna_price,
    cap_index,
    cap_price,
    extent,
)
from lgsbf_env.beamforming.kernel.workspace import complex_zeros
from lgsbf_env.jit.lanes import (
    LANES,
    adjoint_sum,
    aligned,
    load,
    minus_i_times,
    multiply_add,
    padded,
    scaled,
    splat,
    store,
    sum_of_parts,
    times,
)
from lgsbf_env.jit.lean import allocating, inlined, step


class Reduction(NamedTuple):
    metric: Complexes  # T, block-diagonal
    metric_inverse: Complexes
    constraint: Complexes  # C, block-diagonal
    response: Complexes  # [row, atom]: u_a
    signed: Complexes  # [row, atom]: u_a, times -1/sinr for the group's own users
    overlap: Complexes  # [row, atom]: B^H R^-1 a
    factors: Complexes  # [serving antenna, cluster by cluster; serving antenna]: R's, by Cholesky
    whitened: Complexes  # [serving antenna, cluster by cluster; atom]: R^-1/2 a
    conjugates: Complexes  # [user, antenna]
    by_antenna: Complexes  # [antenna, user]: the channels
    covariance: Complexes  # [antenna, antenna]: sum_k lambda_k h_k h_k^H, upper triangle
    factor: Complexes  # scratch for Cholesky factors
    by_atom: Complexes  # scratch [atom, atom]
    scratch: Complexes
    hessian_terms: Complexes  # this and the next are `hessian`'s scratch
    own_hessian_terms: Complexes
    shared: Complexes  # scratch [atom, lane]


@inlined
def most_atoms(problem: Problem, layout: Layout) -> int:
    per_station = problem.channels.shape[1] // len(problem.links)
    return padded(len(problem.group)) + layout.priced * per_station


@inlined
def atoms_of(problem: Problem, layout: Layout, m: int) -> int:
    """Return group m's number of atom columns: the users, padded, and its priced antennas."""
    return padded(len(problem.group)) + layout.size[m] - layout.unpriced[m]


@allocating
def new_reduction(problem: Problem, layout: Layout) -> Reduction:
    workspace = problem.workspace
    users, antennas = problem.channels.shape
    rows = len(layout.blocks)
    atoms = most_atoms(problem, layout)
    stacked = 0
    for cluster in range(len(layout.clusters)):
        stacked += layout.size[layout.members[layout.clusters[cluster, 0]]]
    conjugates = complex_zeros(workspace, users, antennas)
    by_antenna = complex_zeros(workspace, antennas, users)
    largest = max(users, antennas, 2)
    for k in range(users):
        for a in range(antennas):
            conjugates[k, a] = problem.channels[k, a].conjugate()
            by_antenna[a, k] = problem.channels[k, a]
    return Reduction(
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, rows),
        complex_zeros(workspace, rows, atoms),
        complex_zeros(workspace, rows, atoms),
        complex_zeros(workspace, rows, atoms),
        complex_zeros(workspace, stacked, antennas),
        complex_zeros(workspace, stacked, atoms),
        conjugates,
        by_antenna,
        complex_zeros(workspace, antennas, antennas),
        complex_zeros(workspace, largest, largest),
        complex_zeros(workspace, atoms, atoms),
        complex_zeros(workspace, largest, max(atoms, antennas)),
        complex_zeros(workspace, rows, atoms),
        complex_zeros(workspace, rows, atoms),
        complex_zeros(workspace, atoms, LANES),
    )


@step
def sum_covariance(conjugates: Complexes, weights: Reals, out: Complexes, strip: Complexes) -> None:
    """Upper triangle of sum_k weights[k] h_k h_k^H."""
    users = len(conjugates)
    for column in range(0, len(out), LANES):
        for k in range(users):  # one narrow strip at a time stays in the nearest cache
            store(strip, k, 0, scaled(load(conjugates, k, column), weights[k]))
        for a in range(min(column + LANES, len(out))):
            store(out, a, column, adjoint_sum(conjugates, a, strip, 0, 0, users))


@inlined
def gather(covariance: Complexes, antenna: Ints, size: int, out: Complexes) -> None:
    """Upper triangle of the covariance on the first `size` of these antennas, padded cleanly."""
    for a in range(size):
        store(out, a, aligned(a), splat(0.0))
        store(out, a, aligned(size - 1), splat(0.0))
        for b in range(a, size):
            if antenna[a] <= antenna[b]:
                out[a, b] = covariance[antenna[a], antenna[b]]
            else:  # priced antennas come last, whatever their index
                out[a, b] = covariance[antenna[b], antenna[a]].conjugate()


@inlined
def add_prices(problem: Problem, layout: Layout, y: Reals, m: int, out: Complexes) -> None:
    """Turn the covariance on group m's antennas into its R."""
    for a in range(layout.size[m]):
        out[a, a] += antenna_price(problem, layout, y, layout.station[m, a], m)


@inlined
def zeros_above(column: int, offset: int, unpriced: int) -> int:
    """Return how many leading rows of `whitened` are zero from this atom column on.

    The antennas' columns, which start at `offset`, are lower triangular.
    """
    return 0 if column < offset else unpriced + column - offset


@step
def factorise(
    problem: Problem, layout: Layout, multipliers: Reals, with_atoms: np.bool_, out: Reduction
) -> bool:
    """Factor each cluster's R and fill `metric_inverse`. False if R is not positive definite.

    This is the first part of `reduce`. Only `with_atoms` does it fill `whitened` and `overlap`.
    """
    top = 0
    offset = padded(len(problem.group))
    basis = out.scratch
    sum_covariance(out.conjugates, multipliers, out.covariance, out.shared)
    for cluster in range(len(layout.clusters)):
        m, first, last = extent(layout, cluster)
        size, unpriced = layout.size[m], layout.unpriced[m]
        factor, atoms = out.factors[top : top + size], out.whitened[top : top + size]
        gather(out.covariance, layout.antenna[m], size, factor)
        add_prices(problem, layout, multipliers, m, factor)
        top += size
        for a in range(size):
            by = factor_row(factor, a, size)
            if not by:
                return False
            substitute(layout.basis, a, basis, factor, a, by, first, last)
            if with_atoms:
                substitute(out.by_antenna, layout.antenna[m, a], atoms, factor, a, by, 0, offset)
            if with_atoms and a >= unpriced:
                diagonal = offset + a - unpriced
                for column in range(offset, diagonal + 1, LANES):
                    store(atoms, a, column, splat(0.0))
                atoms[a, diagonal] = 1.0
                substitute(atoms, a, atoms, factor, a, by, offset, diagonal + 1)
        for i in range(first, last):
            for column in range(0, atoms_of(problem, layout, m) if with_atoms else 0, LANES):
                below = zeros_above(column, offset, unpriced)
                store(out.overlap, i, column, adjoint_sum(basis, i, atoms, column, below, size))
            for column in range(aligned(layout.blocks[i, 0]), layout.blocks[i, 1], LANES):
                store(out.metric_inverse, i, column, adjoint_sum(basis, i, basis, column, 0, size))
    return True


@step
def reduce(problem: Problem, layout: Layout, multipliers: Reals, out: Reduction) -> bool:
    """Fill `out` at these multipliers. False if rounding has destroyed a factorisation."""
    users = len(problem.group)
    if not factorise(problem, layout, multipliers, np.True_, out):
        return False
    if not invert(out.metric_inverse, layout.blocks, out.metric, out.factor):
        return False
    columns = most_atoms(problem, layout)
    multiply_rows(out.metric, out.overlap, layout.blocks, columns, out.response)
    for i in range(len(layout.blocks)):
        for column in range(0, columns, LANES):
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
            out.signed[i, k] = real_times(-inverse_sinr, layout.own[i, k])
            weighted_own = real_times((1.0 + inverse_sinr) * multipliers[k], layout.own[i, k])
            for j in range(first, last):
                out.constraint[i, j] -= weighted_own * layout.own[j, k].conjugate()
    return True


@inlined
def both_parts(value: complex) -> float:
    """Return real + imag: a product of lanes leaves one term of an inner product in each."""
    return value.real + value.imag


@inlined
def station_of(layout: Layout, m: int, a: int) -> int:
    """Return the station of group m's a-th priced antenna."""
    return layout.station[m, layout.unpriced[m] + a]


@inlined
def _gradient(
    layout: Layout, reduction: Reduction, matrix: Complexes, column: int, first: int, last: int
) -> Any:
    """Return the gradient's terms for the atoms from `column`, summed over rows first to last."""
    total = splat(0.0)
    for i in range(first, last):
        block = layout.blocks[i, 0], layout.blocks[i, 1]
        product = block_row(matrix, i, reduction.response, column, block[0], block[1])
        total = multiply_add(load(reduction.signed, i, column), product, total)
    return total


@step
def add_gradient(
    problem: Problem, layout: Layout, reduction: Reduction, matrix: Complexes, out: Reals
) -> None:
    """out[i] += <dC/d multiplier i, matrix>."""
    users = len(problem.group)
    offset = padded(users)
    by_atom = reduction.scratch
    for column in range(0, offset, LANES):
        store(by_atom, 0, column, _gradient(layout, reduction, matrix, column, 0, len(matrix)))
    for k in range(users):
        out[k] += both_parts(by_atom[0, k])
    for cluster in range(len(layout.clusters) if layout.priced else 0):
        m, first, last = extent(layout, cluster)
        for column in range(offset, atoms_of(problem, layout, m), LANES):
            store(by_atom, 0, column, _gradient(layout, reduction, matrix, column, first, last))
        for kind in range(len(problem.cap)):
            for a in range(atoms_of(problem, layout, m) - offset):
                j = station_of(layout, m, a)
                power = both_parts(by_atom[0, offset + a])
                out[cap_index(problem, layout, kind, j)] += problem.cap[kind, j, m] * power


@step
def add_derivative(
    problem: Problem, layout: Layout, reduction: Reduction, change: Reals, out: Complexes
) -> None:
    """out += the derivative of C along `change`."""
    users = len(problem.group)
    offset = padded(users)
    by_atom = reduction.scratch  # in its first row, each atom's change as both parts
    store(by_atom, 0, offset - LANES, splat(0.0))
    for k in range(users):
        by_atom[0, k] = complex(change[k], change[k])
    for cluster in range(len(layout.clusters)):
        m, first, last = extent(layout, cluster)
        columns = atoms_of(problem, layout, m)
        if columns > offset:
            store(by_atom, 0, aligned(columns - 1), splat(0.0))
        for a in range(columns - offset):
            price = cap_price(problem, layout, change, station_of(layout, m, a), m)
            by_atom[0, offset + a] = complex(price, price)
        for i in range(first, last):
            real = splat(0.0)
            for column in range(0, columns, LANES):
                weighted = times(load(by_atom, 0, column), load(reduction.signed, i, column))
                store(by_atom, 1, column, weighted)
                real = multiply_add(weighted, load(reduction.response, i, column), real)
            out[i, i] += sum_of_parts(real)
            for j in range(layout.blocks[i, 0], i):
                real = imag = splat(0.0)
                for column in range(0, columns, LANES):
                    weighted = load(by_atom, 1, column)
                    response = load(reduction.response, j, column)
                    real = multiply_add(weighted, response, real)
                    imag = multiply_add(minus_i_times(splat(0.0), weighted), response, imag)
                entry = complex(sum_of_parts(real), sum_of_parts(imag))
                out[i, j] += entry
                out[j, i] += entry.conjugate()
