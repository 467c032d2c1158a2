"""`solve`, and the two lower levels that the paper's Stages I and II need."""

import math

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming import compiled
from lgsbf_env.beamforming.metering import record_solve
from lgsbf_env.beamforming.result import OPTIMAL_GAP, Beams, Result
from lgsbf_env.beamforming.verification import verified_powers
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.network.checks import frozen, number
from lgsbf_env.network.decision import Decision, check_fits, overloaded, serving_links
from lgsbf_env.network.instance import Instance
from lgsbf_env.network.power import Power, transmit_w, unserved_power

SOLVERS = ("compiled", "cvxpy")


def solve(
    instance: Instance,
    decision: Decision,
    solver: str = "compiled",
    *,
    warm_start: Result | None = None,
    cutoff_w: float = math.inf,
) -> Result:
    """Find the beamformers of least power for a decision. A pure function of its arguments.

    `solver="cvxpy"` selects the slow reference. `warm_start`, a result for the same instance, saves
    time. Once the decision is proven to cost more than `cutoff_w`, the solve may stop with status
    "unknown" and that proof in `bound_w`.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"instance must be an Instance, not {type(instance).__name__}")
    check_fits(instance, decision)
    check_solver(solver)
    if cutoff_w != math.inf:
        cutoff_w = number("cutoff_w", cutoff_w, 0, math.inf)
    if warm_start is not None:
        _check_warm_start(instance, warm_start)
    links = serving_links(instance, decision.active, decision.backhaul)
    if overloaded(instance, links).any():
        return Result("infeasible", unserved_power(instance, decision.active, links), math.inf)
    return solve_links(instance, decision.active, links, solver, warm_start, cutoff_w)


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)


def _check_warm_start(instance: Instance, warm_start: Result) -> None:
    if not isinstance(warm_start, Result) or (
        warm_start.beamformers is not None
        and (
            warm_start.beamformers.shape != (instance.groups, instance.stations, instance.antennas)
            or warm_start.multipliers is None
            or len(warm_start.multipliers) != instance.users + instance.stations
        )
    ):
        raise InputError("warm_start must be a Result for the same instance")


def solve_links(
    instance: Instance,
    active: Bools,
    links: Bools,
    solver: str = "compiled",
    warm_start: Result | None = None,
    cutoff_w: float = math.inf,
) -> Result:
    """Stage III on any set of links [station, group], whatever their backhaul load."""
    power = unserved_power(instance, active, links)
    fixed_w = power.backhaul + power.static
    if fixed_w >= cutoff_w:
        return Result("unknown", power, fixed_w)
    warm = None
    if warm_start is not None and warm_start.multipliers is not None:
        warm = Beams(warm_start.beamformers, 0.0, warm_start.multipliers)
    weight, cap = instance.link_slope, instance.link_power_share
    beams = minimise_weighted(instance, links, weight, cap, solver, warm, cutoff_w - fixed_w)
    if beams.floor == math.inf:
        return Result("infeasible", power, math.inf)
    if beams.beamformers is None or not (
        radiated := verified_powers(instance, links, beams.beamformers)
    ):
        return Result("unknown", power, fixed_w + beams.floor)
    transmit = transmit_w(instance, radiated[1])
    return Result(
        "optimal" if transmit <= beams.floor * (1 + OPTIMAL_GAP) else "feasible",
        Power(transmit, *power[1:]),
        fixed_w + min(beams.floor, transmit),
        frozen(beams.beamformers),
        radiated[0],
        frozen(beams.multipliers),
    )


def minimise_weighted(
    instance: Instance,
    links: Bools,
    weight: Reals,
    cap: Reals,
    solver: str = "compiled",
    warm: Beams | None = None,
    cutoff: float = math.inf,
) -> Beams:
    """Minimise the link powers times `weight` [station, group], with every SINR target met.

    For each kind and station, the link powers times `cap` [kind, station, group] sum to at most 1.
    The first kind is the power limit. This is the one place where solves are counted.
    """
    record_solve()
    if solver == "cvxpy":
        from lgsbf_env.beamforming import reference

        return reference.minimise(instance, links, weight, cap)
    return compiled.minimise(instance, links, weight, cap, cutoff, warm)
