"""Starting points: a fixed interior point, mixed with an earlier answer if there is one."""

from typing import NamedTuple

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.beamforming.kernel.algebra import add_to, factor_block, inner, squared
from lgsbf_env.beamforming.kernel.interior_point import Point
from lgsbf_env.beamforming.kernel.layout import Layout, Problem
from lgsbf_env.beamforming.kernel.reduction import Reduction, add_gradient, reduce
from lgsbf_env.jit.lean import inlined, step

# A warm start is mixed with some cold start, to keep it off the boundary. These are empirical.
_LEAST_COLD = 1e-3
_MOST_COLD = 0.5
_COLD_PER_WORST_LOSS = 0.2
_LEAST_REMAINDER = 1e-9  # of a difference that is positive but for rounding
_HOPELESS_SHIFT = 1e30  # only NaN keeps C + shift T from being positive by then


class _Cold(NamedTuple):
    """A cold start, in multiples of what each user would need without interference."""

    multiplier: float
    sharing: float  # a group's users divide their multipliers by this power of their number
    cap_price: float  # of the users' mean multiplier
    signal: float
    slack: float  # of the shift that makes C positive
    user_margin: float


_PLAIN = _Cold(2.0, 1.0, 1.0, 1.0, 2.0, 1.0)
# Found by random search on the number of steps, for drawn networks at 0 to 10 dB. It is followed by
# one round of the uplink's fixed point, after which the caps' prices start far lower.
_QUICK = _Cold(7.0, 0.85, 1.5, 1.9, 1.5, 0.45)
_REFINED = _Cold(1.07, 0.65, 0.1, 1.9, 1.5, 0.45)


@inlined
def _sharers(problem: Problem, m: int) -> float:
    count = 0.0
    for group in problem.group:
        count += group == m
    return count


@inlined
def _heard(layout: Layout, inverse: Complexes, m: int, k: int) -> float:
    """h_k^H R^-1 h_k."""
    heard = 0.0
    for i in range(layout.rows[m, 0], layout.rows[m, 1]):
        for j in range(layout.rows[m, 0], layout.rows[m, 1]):
            heard += inner(layout.own[i, k], inverse[i, j] * layout.own[j, k])
    return heard


@step
def _mix_multipliers(problem: Problem, layout: Layout, cold: float, by: _Cold, y: Reals) -> None:
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        gain = 0.0
        for a in range(layout.size[m]):
            weight = problem.weight[layout.station[m, a], m]
            gain += squared(problem.channels[k, layout.antenna[m, a]]) / weight
        shared = gain * _sharers(problem, m) ** by.sharing
        y[k] = (1.0 - cold) * y[k] + cold * by.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = (1.0 - cold) * y[i] + cold * by.cap_price * total / users


@step
def _refine_multipliers(problem: Problem, layout: Layout, inverse: Complexes, y: Reals) -> None:
    """What each user would need against the others' present multipliers."""
    users = len(problem.group)
    total = 0.0
    for k in range(users):
        m = problem.group[k]
        heard = _heard(layout, inverse, m, k)
        against_others = heard / max(1.0 - y[k] * heard, _LEAST_REMAINDER)
        shared = against_others * _sharers(problem, m) ** _REFINED.sharing
        y[k] = _REFINED.multiplier * problem.sinr[m] / shared
        total += y[k]
    for i in range(users, len(y)):
        y[i] = _REFINED.cap_price * total / users


@step
def start(
    problem: Problem,
    layout: Layout,
    reduction: Reduction,
    point: Point,
    leading: Complexes,
    penalty: Complexes,
    cold: float,
) -> bool:
    """Set `point` to `cold` parts cold start, and the rest its own multipliers and `leading`."""
    y, margins, signal, slack = point
    users = len(problem.group)
    metric = reduction.metric
    inverse = reduction.metric_inverse
    refine = problem.quick and cold == 1.0
    by = _QUICK if refine else _PLAIN
    _mix_multipliers(problem, layout, cold, by, y)
    if not reduce(problem, layout, y, reduction):
        return False
    if refine:
        _refine_multipliers(problem, layout, inverse, y)
        if not reduce(problem, layout, y, reduction):
            return False
    add_to(reduction.constraint, 1.0, penalty, layout.blocks)
    for m in range(len(problem.sinr)):
        first = layout.rows[m, 0]
        last = layout.rows[m, 1]
        sinr = problem.sinr[m]
        power = 0.0
        for k in range(users):
            if problem.group[k] == m:
                power = max(power, sinr / _heard(layout, inverse, m, k))
        shift = 0.5 * cold / (1.0 + sinr)
        while not factor_block(reduction.constraint, metric, shift, first, last, reduction.factor):
            shift *= 2.0
            if shift > _HOPELESS_SHIFT:
                return False
        for i in range(first, last):
            for j in range(first, last):
                warm = (1.0 - cold) * leading[i] * leading[j].conjugate()
                signal[i, j] = warm + cold * by.signal * power * inverse[i, j]
                slack[i, j] = reduction.constraint[i, j] + by.slack * shift * metric[i, j]
    for i in range(len(y)):
        margins[i] = 1.0 if i < users else -1.0
    add_gradient(problem, layout, reduction, signal, margins)
    for i in range(len(y)):
        margins[i] = (1.0 - cold) * max(0.0, -margins[i]) + cold * (
            by.user_margin if i < users else 1.0
        )
    return True


@step
def adopt(
    problem: Problem, layout: Layout, beams: Complexes, multipliers: Reals, leading: Complexes
) -> float:
    """Read an earlier answer's signals into `leading`. Returns how much cold start they need.

    That grows with the share of their signal that users lose on the links now missing.
    """
    for m in range(len(problem.sinr)):
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            leading[i] = 0.0
            for a in range(layout.size[m]):
                leading[i] += layout.basis[a, i].conjugate() * beams[m, layout.antenna[m, a]]
    lost = total = worst = 0.0
    for k in range(len(problem.group)):
        m = problem.group[k]
        before = 0j
        now = 0j
        for a in range(problem.channels.shape[1]):
            before += problem.channels[k, a].conjugate() * beams[m, a]
        for i in range(layout.rows[m, 0], layout.rows[m, 1]):
            now += layout.own[i, k].conjugate() * leading[i]
        share = min(1.0, abs(1.0 - squared(now) / (squared(before) + 1e-300)))
        lost += multipliers[k] * share
        total += multipliers[k]
        worst = max(worst, share)
    return min(_MOST_COLD, _LEAST_COLD + lost / total + _COLD_PER_WORST_LOSS * worst)
