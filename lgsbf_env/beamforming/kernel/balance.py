"""Beams for a large network by best response to interference prices. It proves nothing.

Each round fixes the multipliers. Group m then takes the cheapest beam, in the metric

    R = diag(price) + sum over the other groups' users of lambda_k h_k h_k^H,

that meets its users' targets against the interference that they receive. That beam is R^-1 H a,
with one weight a_k per user, and lambda_k = sinr a_k / (h_k^H v). A fixed point is a stationary
point of Stage III. It needs no Newton matrix, and no rounding.

No sum here may be reordered: the rounds amplify rounding errors enough to change a search's result.
"""

import math
from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.beamforming.kernel.algebra import cholesky, squared, substitute
from lgsbf_env.beamforming.kernel.certificate import out_of_reach
from lgsbf_env.beamforming.kernel.layout import (
    Layout,
    Problem,
    every_station,
    lay_out,
)
from lgsbf_env.beamforming.kernel.reduction import add_prices, gather, sum_covariance
from lgsbf_env.beamforming.kernel.workspace import complex_zeros
from lgsbf_env.jit import merged
from lgsbf_env.jit.lanes import (
    LANES,
    adjoint_sum,
    aligned,
    load,
    plus,
    splat,
    store,
    turned,
)
from lgsbf_env.jit.lean import allocating, step

_MARGIN = 1.02  # on the targets, so that they are met well before the rounds converge
_CAP_AIM = 0.9
# The rest are empirical, from training networks of 37 and 61 cells.
_ROUNDS = 40
_WARM_ROUNDS = 20
_RESPONSES = 2  # of every group, per round
_LAST_RESPONSES = 6  # once the multipliers have converged, to meet every target
_SWEEPS = 4  # over a group's users, per response
_CONVERGED = 0.04  # the multipliers' movement in a round, over their sum
_DIVERGED = 10.0  # a solve gives up at a multiplier this many times the largest full-power cost
_WARM_DIVERGED = 2.0  # likewise for a warm start, added to twice its largest multiplier
_GRACE_ROUNDS = 2  # at the start, in which that limit is not applied
# Beams that do not yet avoid a user would drive its power, and everybody's, without bound.
_GROWTH = 1.7  # per round, of a cap's price and of the interference that a user assumes
_KEPT = 0.2  # of a multiplier, from round to round
_SLOWEST_FALL = 0.8  # per round; a faster fall exposes a slack user, and the rounds oscillate


class _Work(NamedTuple):
    order: Ints  # users, cluster by cluster and group by group
    places: Ints  # [group, 2]: its range in `order`
    in_use: Ints  # [group, serving antenna]: its place among the antennas that serve anybody
    conjugates: Complexes  # [user, antenna in use]
    by_antenna: Complexes  # [antenna, user]: the conjugates again
    strip: Complexes  # [user, lane]
    covariance: Complexes  # of the antennas in use
    factors: Complexes  # [serving antenna, cluster by cluster; serving antenna]: U, with U^H U = R
    top: Ints  # [group]: its first row in `factors`
    whitened: Complexes  # [serving antenna, place]: U^-H h
    gains: Complexes  # [place, place]: H^H R^-1 H, block-diagonal
    weights: Complexes  # [place]: a
    signal: Complexes  # [place]: h^H v
    received: Reals  # [group, user]: the power of each beam at each user
    interference_limit: Reals  # [user]: the most interference and noise that a response assumes
    assumed_interference: Reals  # [user]: what the latest response assumed
    scratch: Complexes


@allocating
def _new_work(problem: Problem, layout: Layout) -> _Work:
    users, antennas = problem.channels.shape
    groups = len(problem.sinr)
    order = np.zeros(users, np.int64)
    places = np.zeros((groups, 2), np.int64)
    top = np.zeros(groups, np.int64)
    place = stacked = 0
    for first, last in layout.clusters:
        for m in layout.members[first:last]:
            top[m] = stacked
            places[m, 0] = place
            for k in range(users):
                if problem.group[k] == m:
                    order[place] = k
                    place += 1
            places[m, 1] = place
        stacked += layout.size[layout.members[first]]
    # As one block, malloc keeps them for the next solve. Apart, page faults cost a seventh of it.
    rest = complex_zeros(problem.workspace, 2 * (users + antennas + stacked), max(users, antennas))
    by_antenna, rest = rest[:antennas], rest[antennas:]
    conjugates, rest = rest[:users], rest[users:]
    covariance, rest = rest[:antennas], rest[antennas:]
    gains, rest = rest[:users], rest[users:]
    in_use = np.zeros(layout.antenna.shape, np.int64)
    counted = np.zeros(groups, np.int64)
    used = 0
    for a in range(antennas):
        is_used = False
        for m in range(groups):
            if problem.links[a * len(problem.links) // antennas, m]:
                in_use[m, counted[m]] = used
                counted[m] += 1
                is_used = True
        for k in range(users):
            conjugates[k, used] = by_antenna[a, k] = problem.channels[k, a].conjugate()
        used += is_used
    return _Work(
        order,
        places,
        in_use,
        conjugates,
        by_antenna,
        complex_zeros(problem.workspace, users, LANES),
        covariance[:used],
        rest[:stacked],
        top,
        rest[stacked:],
        gains,
        complex_zeros(problem.workspace, 1, users)[0],
        complex_zeros(problem.workspace, 1, users)[0],
        np.zeros((groups, users)),
        np.ones(users),
        np.ones(users),
        complex_zeros(problem.workspace, 2, max(users, antennas)),
    )


@step
def _factor_covariances(problem: Problem, layout: Layout, multipliers: Reals, work: _Work) -> bool:
    """Factor each cluster's R, with every user in it, and find each group's `gains`."""
    sum_covariance(work.conjugates, multipliers, work.covariance, work.strip)
    for cluster in range(len(layout.clusters)):
        m = layout.members[layout.clusters[cluster, 0]]
        size = layout.size[m]
        first = work.places[m, 0]
        last = work.places[layout.members[layout.clusters[cluster, 1] - 1], 1]
        factor = work.factors[work.top[m] : work.top[m] + size]
        whitened = work.whitened[work.top[m] : work.top[m] + size]
        gather(work.covariance, work.in_use[m], size, factor)
        add_prices(problem, layout, multipliers, m, factor)
        if not cholesky(factor, size):
            return False
        for a in range(size):
            for place in range(first, last):
                whitened[a, place] = problem.channels[work.order[place], layout.antenna[m, a]]
        for column in range(aligned(first), last, LANES):  # a strip stays in the nearest cache
            for a in range(size):
                by = 1.0 / factor[a, a].real
                substitute(whitened, a, whitened, factor, a, by, column, column + 1)
    for m in range(len(problem.sinr)):
        first, last, size = work.places[m, 0], work.places[m, 1], layout.size[m]
        whitened = work.whitened[work.top[m] : work.top[m] + size]
        for column in range(aligned(first), last, LANES):
            for i in range(first, last):
                store(work.gains, i, column, adjoint_sum(whitened, i, whitened, column, 0, size))
        _leave_own_users_out(multipliers, first, last, work)
    return True


@step
def _leave_own_users_out(multipliers: Reals, first: int, last: int, work: _Work) -> None:
    """Update a group's `gains` as if R lacked its own users, one by one (Sherman-Morrison)."""
    gains = work.gains
    row = work.scratch[0]
    for place in range(first, last):
        price = multipliers[work.order[place]]
        if price > 0.0:
            by = price / (1.0 - price * gains[place, place].real)
            for j in range(first, last):
                row[j] = gains[place, j]
            for i in range(first, last):
                scaled_entry = by * row[i].conjugate()
                for j in range(first, last):
                    gains[i, j] += scaled_entry * row[j]


@step
def _interference_noise(problem: Problem, received: Reals, k: int) -> float:
    """Return user k's interference plus noise, in units of the noise."""
    total = 1.0
    for m in range(len(received)):
        if m != problem.group[k]:
            total += received[m, k]
    return total


@step
def _update_weights(problem: Problem, m: int, max_multiplier: float, work: _Work) -> None:
    """Update group m's weights by coordinate ascent: each user adds the signal that it lacks.

    The addition is in phase with the signal that the user gets from the other weights.
    """
    first = work.places[m, 0]
    last = work.places[m, 1]
    needed = work.scratch[0]
    for i in range(first, last):
        k = work.order[i]
        work.assumed_interference[k] = min(
            _interference_noise(problem, work.received, k), work.interference_limit[k]
        )
        needed[i] = math.sqrt(_MARGIN * problem.sinr[m] * work.assumed_interference[k])
        work.signal[i] = 0.0
        for j in range(first, last):
            work.signal[i] += work.gains[i, j] * work.weights[j]
    for _ in range(1 if last == first + 1 else _SWEEPS):
        for i in range(first, last):
            gain = work.gains[i, i].real
            by_others = work.signal[i] - gain * work.weights[i]
            size = math.sqrt(squared(by_others))
            phase = by_others * (1.0 / size) if size > 1e-9 * needed[i].real else 1.0 + 0j
            lacking = max(0.0, needed[i].real - size) / gain
            change = (
                phase * min(lacking, max_multiplier * needed[i].real / problem.sinr[m])
                - work.weights[i]
            )
            if change != 0.0:
                work.weights[i] += change
                for j in range(first, last):
                    work.signal[j] += work.gains[i, j].conjugate() * change


@step
def _form_beam(layout: Layout, m: int, multipliers: Reals, work: _Work, beam: Complexes) -> None:
    """Write the beam U^-1 U^-H H (a + lambda s), where lambda s undoes the own users in U."""
    size = layout.size[m]
    factor = work.factors[work.top[m] : work.top[m] + size]
    whitened = work.whitened[work.top[m] : work.top[m] + size]
    mix = work.scratch[0]
    solved = work.scratch[1]
    for i in range(work.places[m, 0], work.places[m, 1]):
        mix[i] = work.weights[i] + multipliers[work.order[i]] * work.signal[i]
    for a in range(size - 1, -1, -1):
        entry = 0j
        for i in range(work.places[m, 0], work.places[m, 1]):
            entry += whitened[a, i] * mix[i]
        for b in range(a + 1, size):
            entry -= factor[a, b] * solved[b]
        solved[a] = beam[layout.antenna[m, a]] = entry * (1.0 / factor[a, a].real)


@step
def _update_received(layout: Layout, m: int, beam: Complexes, work: _Work) -> None:
    """Store the power of group m's beam at each user, and leave each h^H v in `scratch[0]`."""
    users = len(work.order)
    serving = layout.antenna[m, : layout.size[m]]
    for column in range(0, users, LANES):
        field = splat(0.0)
        for a in serving:
            field = plus(field, turned(load(work.by_antenna, a, column), beam[a]))
        store(work.scratch, 0, column, field)
    for k in range(users):
        work.received[m, k] = squared(work.scratch[0, k])


@step
def _best_responses(
    problem: Problem,
    layout: Layout,
    multipliers: Reals,
    max_multiplier: float,
    work: _Work,
    beams: Complexes,
) -> None:
    """Give each group in turn its cheapest beam against the others' interference."""
    for m in range(len(beams)):
        _update_weights(problem, m, max_multiplier, work)
        _form_beam(layout, m, multipliers, work, beams[m])
        _update_received(layout, m, beams[m], work)


@step
def _meets_targets(problem: Problem, received: Reals) -> bool:
    for k in range(len(problem.group)):
        m = problem.group[k]
        if not received[m, k] >= problem.sinr[m] * _interference_noise(problem, received, k):
            return False
    return True


@step
def _update_user_multipliers(problem: Problem, work: _Work, multipliers: Reals) -> float:
    """Move the users' multipliers towards the fixed point. Returns the relative change."""
    moved = total = 0.0
    for i, k in enumerate(work.order):
        target = _MARGIN * problem.sinr[problem.group[k]]
        price = math.sqrt(target * squared(work.weights[i]) / work.assumed_interference[k])
        before = multipliers[k]
        multipliers[k] = max(_SLOWEST_FALL * before, _KEPT * before + (1.0 - _KEPT) * price)
        work.interference_limit[k] = _GROWTH * work.assumed_interference[k]
        moved += abs(multipliers[k] - before)
        total += multipliers[k]
    return moved / total


@step
def _update_cap_multipliers(problem: Problem, beams: Complexes, prices: Reals) -> float:
    """Adjust each station's price to its load. Returns the cost, or infinity if a cap is broken."""
    per_station = beams.shape[1] // len(prices)
    cost = 0.0
    for j in range(len(prices)):
        radiated = 0.0
        for m in range(len(beams)):
            for a in range(j * per_station, (j + 1) * per_station):
                radiated += squared(beams[m, a])
        load = radiated * problem.cap[0, j, 0]
        whole = problem.weight[j, 0] / problem.cap[0, j, 0]
        prices[j] = max(0.0, (whole + prices[j]) * min(_GROWTH, load / _CAP_AIM) - whole)
        cost += radiated * problem.weight[j, 0] if load <= 1.0 else math.inf
    return cost


@step
def _load_warm_start(
    problem: Problem, layout: Layout, multipliers: Reals, work: _Work, beams: Complexes
) -> None:
    """Set the weights and interference limits from `beams`, and then clear `beams`.

    Only the links that remain in this problem count.
    """
    for m in range(len(beams)):
        _update_received(layout, m, beams[m], work)
        for i in range(work.places[m, 0], work.places[m, 1]):
            k = work.order[i]
            work.weights[i] = multipliers[k] / problem.sinr[m] * work.scratch[0, k]
    for k in range(len(problem.group)):
        work.interference_limit[k] = _interference_noise(problem, work.received, k)
    beams.fill(0.0)


@merged
def balance(problem: Problem, beams: Complexes, multipliers: Reals) -> float:
    """Find beams for Stage III's weights and caps. Returns their cost, or infinity without any.

    `beams` and `multipliers` come in and go out as for `driver.minimise`.
    """
    if out_of_reach(problem):
        return math.inf
    users = len(problem.group)
    layout = lay_out(problem, every_station(problem, np.True_), np.False_)
    work = _new_work(problem, layout)
    full_power_cost = 0.0
    for j in range(len(problem.links)):
        full_power_cost = max(full_power_cost, problem.weight[j, 0] / problem.cap[0, j, 0])
    largest = multipliers[:users].max()  # zero in a cold start
    diverged = (
        2.0 * largest + _WARM_DIVERGED * full_power_cost if largest else _DIVERGED * full_power_cost
    )
    _load_warm_start(problem, layout, multipliers, work, beams)
    converged = False
    for done in range(_WARM_ROUNDS if largest else _ROUNDS):
        if not _factor_covariances(problem, layout, multipliers, work):
            break
        for response in range(_RESPONSES + _LAST_RESPONSES):
            if response >= _RESPONSES:
                if not converged or _meets_targets(problem, work.received):
                    break
                for k in range(users):
                    work.interference_limit[k] *= _GROWTH
            _best_responses(problem, layout, multipliers, 2.0 * diverged, work, beams)
        cost = _update_cap_multipliers(problem, beams, multipliers[users:])
        converged = _update_user_multipliers(problem, work, multipliers) < _CONVERGED
        if converged and cost < math.inf and _meets_targets(problem, work.received):
            return cost
        if done >= _GRACE_ROUNDS and not multipliers[:users].max() < diverged:
            break
    return math.inf
