"""The paper's method on cvxpy and Clarabel: relaxation, randomisation, convex-concave procedure.

Slow, and meant to be read beside the paper. It shares no code with the compiled solver.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.network.instance import InstanceValue

_RANDOMISATIONS = 50
_ROUNDS = 60
_TOLERANCE = 1e-5
_RESERVE = 1e-6  # Clarabel is aimed this far inside the caps, since it misses them by less


@dataclass(frozen=True)
class _Problem:
    """The problem in units where the noise is 1, and each group's antennas have a cost near 1."""

    channels: list[Complexes]  # per group: [user, serving antenna]
    weight: list[Reals]  # per group: [serving antenna]
    cap: list[Reals]  # per group: [cap, serving antenna]
    member: Bools  # [user, group]
    sinr: Reals  # [user]

    def sign(self, m: int) -> Reals:
        """How group m's power at each user counts against that user's target."""
        return np.where(self.member[:, m], -1 / self.sinr, 1.0)

    def cost(self, beams: list[Complexes] | None) -> float:
        if beams is None:
            return np.inf
        return float(sum(w @ abs(v) ** 2 for w, v in zip(self.weight, beams, strict=True)))


def minimise(instance: InstanceValue, links: Bools, weight: Reals, cap: Reals) -> Beams:
    """Solve the problem that `stage3.solve_weighted` states."""
    no_multipliers = np.zeros(instance.users + cap[..., 0].size)
    reach = np.where(links, cap[0] ** -0.5, 0).T[instance.group]
    alone = (np.sqrt(instance.gain) * reach).sum(1) ** 2
    if (alone < instance.sinr[instance.group] * (1 - 1e-12)).any():
        return Beams(None, np.inf, no_multipliers)
    problem, amplitudes, unit = _scaled_problem(instance, links, weight, cap)
    ceiling = np.where(links, weight / cap[0], 0).max(1).sum() * (1 + 1e-6) / unit
    relaxed = _relax(problem, ceiling)
    if relaxed is None:
        return Beams(None, 0.0, no_multipliers)
    covariances, multipliers = relaxed
    floor = _proven_floor(problem, multipliers)
    if floor > ceiling:
        return Beams(None, np.inf, no_multipliers)
    starts = _randomise(problem, covariances)
    candidates = sorted((_scale_powers(problem, start) for start in starts), key=problem.cost)
    best = candidates[0]
    if problem.cost(best) > floor * (1 + 10 * _TOLERANCE):
        for start in [starts[0], best or starts[1]]:
            best = min(best, _convex_concave(problem, start, floor), key=problem.cost)
    if best is None:
        return Beams(None, floor * unit, no_multipliers)
    beamformers = np.zeros((instance.groups, instance.stations, instance.antennas), complex)
    for m, beam in enumerate(best):
        beamformers[m, links[:, m]] = (amplitudes[m] * beam).reshape(-1, instance.antennas)
    return Beams(beamformers, floor * unit, multipliers * unit)


def _scaled_problem(
    instance: InstanceValue, links: Bools, weight: Reals, cap: Reals
) -> tuple[_Problem, list[Reals], float]:
    """The problem, the amplitude that 1 stands for on each antenna, and the unit of cost."""
    member = instance.group[:, None] == np.arange(instance.groups)
    sinr = instance.sinr[instance.group]
    lone_cost = sinr / (instance.gain * (links / weight).T[instance.group]).sum(1)
    unit = float(lone_cost.sum())
    channels = []
    weights = []
    caps = []
    amplitudes = []
    for m in range(instance.groups):
        serving = np.repeat(links[:, m], instance.antennas)
        station = np.repeat(np.arange(instance.stations), instance.antennas)[serving]
        power = lone_cost[member[:, m]].max() / weight[station, m]
        rows = instance.unit_noise_channels[:, serving]
        # An antenna with a high gain to another group's user will carry very little power.
        cross_gain = (abs(rows[~member[:, m]]) ** 2).max(0, initial=0.0)
        power = power / np.sqrt(1 + power * cross_gain)
        on_station = np.arange(instance.stations)[:, None] == station
        channels.append(rows * np.sqrt(power))
        weights.append(weight[station, m] * power / unit)
        caps.append((cap[:, :, m, None] * on_station * power).reshape(-1, len(station)))
        amplitudes.append(np.sqrt(power))
    return _Problem(channels, weights, caps, member, sinr), amplitudes, unit


def _solved(problem: cp.Problem) -> bool:
    """Run Clarabel, and return whether all values are finite. The caller checks them itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, max_threads=1, accept_unknown=True)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a panic in Clarabel's Rust is not an Exception
            return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)


def _relax(problem: _Problem, ceiling: float) -> tuple[list[Complexes], Reals] | None:
    """The semidefinite relaxation P_0: W_m in place of v_m v_m^H. Returns W and the multipliers.

    One slack at a high price keeps it solvable, so that an infeasible network yields multipliers
    that prove it instead of a solver error. The price starts low, which Clarabel prefers.
    """
    # A Hermitian W = A + iB is the real symmetric [[A, -B], [B, A]].
    lifted = [cp.Variable((2 * len(w), 2 * len(w)), PSD=True) for w in problem.weight]
    shortfall = cp.Variable(nonneg=True)
    price = cp.Parameter(nonneg=True)
    cost = deficit = load = cp.Constant(0.0)
    for m, matrix in enumerate(lifted):
        h = problem.channels[m]
        size = len(problem.weight[m])
        real = np.hstack([h.real, h.imag]), np.hstack([-h.imag, h.real])
        received = sum(cp.sum(cp.multiply(rows @ matrix, rows), axis=1) for rows in real)
        power = cp.diag(matrix)[:size] + cp.diag(matrix)[size:]
        cost += problem.weight[m] @ power
        load += problem.cap[m] @ power
        deficit += cp.multiply(problem.sign(m), received)
    constraints = [deficit + 1 <= shortfall, load <= 1 - _RESERVE]
    relaxation = cp.Problem(cp.Minimize(cost + price * shortfall), constraints)
    answer = None
    for price.value in (min(1e3, 1e3 * ceiling), 10 * ceiling, 1e3 * ceiling, 1e5 * ceiling):
        if not _solved(relaxation):
            continue
        multipliers = np.concatenate([np.atleast_1d(c.dual_value) for c in constraints]).clip(0)
        answer = [_hermitian(np.asarray(matrix.value)) for matrix in lifted], multipliers
        if (
            float(np.asarray(shortfall.value)) < 1e-6
            or _proven_floor(problem, multipliers) > ceiling
        ):
            break
    return answer


def _hermitian(lifted: Reals) -> Complexes:
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(lifted, 2))
    return np.asarray(a + d + 1j * (c - b))


def _proven_floor(problem: _Problem, multipliers: Reals) -> float:
    """The dual value, after shrinking the multipliers until every S_m is positive semidefinite."""
    if not (multipliers >= 0).all():
        return 0.0
    lambdas, mus = np.split(multipliers, [len(problem.sinr)])
    violation = 0.0
    for m, h in enumerate(problem.channels):
        matrix = (h.T * (lambdas * problem.sign(m))) @ h.conj() + np.diag(mus @ problem.cap[m])
        root = np.sqrt(problem.weight[m])
        eigenvalues = np.linalg.eigvalsh(matrix / np.outer(root, root))
        violation = max(violation, -eigenvalues[0] + 1e-15 * abs(eigenvalues).max())
    return max(0.0, float(lambdas.sum() - mus.sum()) / max(1.0, violation))


def _randomise(problem: _Problem, covariances: list[Complexes]) -> list[list[Complexes]]:
    """The leading eigenvectors, then seeded draws whose covariance is W."""
    roots = []
    for covariance in covariances:
        values, vectors = np.linalg.eigh(covariance)
        roots.append(vectors * np.sqrt(values.clip(0)))
    rng = np.random.default_rng(0)
    return [[root[:, -1] for root in roots]] + [
        [root @ np.exp(2j * np.pi * rng.random(len(root))) for root in roots]
        for _ in range(_RANDOMISATIONS)
    ]


def _scale_powers(problem: _Problem, beams: list[Complexes]) -> list[Complexes] | None:
    """Keep the directions, and choose the least powers that meet every constraint."""
    groups = range(len(beams))
    received = np.column_stack([abs(problem.channels[m].conj() @ beams[m]) ** 2 for m in groups])
    deficit = received * np.column_stack([problem.sign(m) for m in groups])
    load = np.column_stack([problem.cap[m] @ abs(beams[m]) ** 2 for m in groups])
    if not np.isfinite(deficit).all():
        return None
    powers = linprog(np.ones(len(beams)), A_ub=deficit, b_ub=-np.ones(len(deficit))).x
    if powers is None or (margin := -(deficit @ powers).max()) <= 0:
        return None
    powers = powers / margin  # exact, whatever the linear program's tolerance
    if (load @ powers).max() > 1 + 5e-8:
        return None
    return [np.sqrt(powers[m]) * beams[m] for m in groups]


def _convex_concave(
    problem: _Problem, start: list[Complexes], floor: float
) -> list[Complexes] | None:
    """The paper's subproblem, repeated: each |h^H v|^2 of a wanted signal becomes its tangent.

    Slack at a rising price lets it begin from a start that is not feasible.
    """
    best = None
    beams = start
    price = 10 * max(floor, 1.0)
    before = np.inf
    for _ in range(_ROUNDS):
        variables = [cp.Variable(len(beam), complex=True) for beam in beams]
        slack = cp.Variable(len(problem.sinr), nonneg=True)
        cost = load = excess = cp.Constant(0.0)
        for m, v in enumerate(variables):
            rows = problem.channels[m].conj()
            own = problem.member[:, m]
            now = own * (rows @ beams[m])
            others = (rows * ~own[:, None]) @ v
            tangent = 2 * cp.real((now.conj()[:, None] * rows) @ v) - abs(now) ** 2
            excess += cp.square(cp.real(others)) + cp.square(cp.imag(others))
            excess -= cp.multiply(1 / problem.sinr, tangent)
            power = cp.square(cp.real(v)) + cp.square(cp.imag(v))
            cost += problem.weight[m] @ power
            load += problem.cap[m] @ power
        constraints = [excess + 1 <= slack, load <= 1 - _RESERVE]
        if not _solved(cp.Problem(cp.Minimize(cost + price * cp.sum(slack)), constraints)):
            break
        beams = [np.asarray(v.value) for v in variables]
        best = min(best, _scale_powers(problem, beams), key=problem.cost)
        if np.asarray(slack.value).max() > 1e-6:
            price = 3 * price
            before = np.inf
            if price > 1e7 * max(floor, 1.0):
                break
        elif before - problem.cost(beams) < _TOLERANCE * before:
            break
        else:
            before = problem.cost(beams)
    return best
