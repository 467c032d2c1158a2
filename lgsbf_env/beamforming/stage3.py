"""`solve`, and the lower levels that batches and the paper's Stages I and II need."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.compiled import Solve, minimise
from lgsbf_env.beamforming.effort import EXACT, Effort
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.beamforming.plug_in import Beamformer, beams_by
from lgsbf_env.beamforming.result import OPTIMAL_GAP, Beams, Found, Result
from lgsbf_env.beamforming.verification import verified_powers
from lgsbf_env.checks import frozen, number
from lgsbf_env.errors import InputError, unknown_name
from lgsbf_env.jit.threads import Job
from lgsbf_env.network.decision import Decision, check_fits, fit_links, serving_links
from lgsbf_env.network.instance import NOBODY_WAITS, InstanceValue
from lgsbf_env.network.power import Power, charged, fixed_w, papers_power, unserved_power

SOLVERS = ("compiled", "cvxpy")
SolverSource = str | Beamformer  # one of `SOLVERS`, or a user's function
Finished = TypeVar("Finished")


class Pending(NamedTuple, Generic[Finished]):
    """A solve that was set up. A batch may run `job` on another thread before calling `finish`."""

    job: Job | None
    finish: Callable[[], Finished]


def solve(
    instance: InstanceValue,
    decision: Decision,
    solver: SolverSource = "compiled",
    *,
    warm_start: Result | None = None,
    cutoff_w: float = math.inf,
) -> Result:
    """Find the beamformers of least power for a decision. A pure function of its arguments.

    `solver="cvxpy"` selects the slow reference. `warm_start`, a result for the same instance, saves
    time. Once the decision is proven to cost more than `cutoff_w`, the solve may stop with status
    "unknown" and that proof in `bound_w`.

    `solver` may also be your own function `(instance, decision)`, which returns beams
    [group, station, antenna] or None. Only their directions count: each gets the least power that
    meets every target, and they are verified. If there is no such power, the status is "unknown".
    """
    check_problem(instance, decision, solver)
    if cutoff_w != math.inf:
        cutoff_w = number("cutoff_w", cutoff_w, 0, math.inf)
    if not isinstance(warm_start, Result | None):
        raise InputError("warm_start must be a Result for the same instance")
    if warm_start is not None and callable(solver):
        warnings.warn("no effect on a beamformer of your own: warm_start", stacklevel=2)
    return begin(instance, decision, solver, warm_start, cutoff_w).finish()


def check_problem(instance: InstanceValue, decision: Decision, solver: SolverSource) -> None:
    if not isinstance(instance, InstanceValue):
        raise InputError(f"instance must be an Instance, not {type(instance).__name__}")
    check_fits(instance, decision)
    check_solver_or_function(solver)


def check_solver_or_function(solver: SolverSource) -> None:
    if isinstance(solver, str):
        check_solver(solver)
    elif not callable(solver):
        raise InputError(
            f"solver must be {', '.join(SOLVERS)} or a function (instance, decision) -> beams,"
            f" not {type(solver).__name__}"
        )


def check_solver(solver: str) -> None:
    """Raise `InputError` unless it is "compiled" or "cvxpy"."""
    if callable(solver):
        raise InputError(
            f"a search needs the proofs of the solver {' or '.join(SOLVERS)}; pass your own"
            " beamformer to solve, deliver, an environment or evaluate"
        )
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)


def begin(
    instance: InstanceValue,
    decision: Decision,
    solver: SolverSource,
    warm_start: Result | None = None,
    cutoff_w: float = math.inf,
) -> Pending[Result]:
    """Set up `solve` without checking the arguments. Overloaded backhaul is infeasible at once."""
    links, is_over_capacity = fit_links(instance, decision)
    if is_over_capacity:
        links = serving_links(instance, decision.active, decision.backhaul)
        power = unserved_power(instance, decision.active, links)
        return Pending(None, lambda: Result("infeasible", power, math.inf))
    return begin_links(instance, decision.active, links, solver, warm_start, cutoff_w)


def solve_links(
    instance: InstanceValue,
    active: Bools,
    links: Bools,
    solver: SolverSource = "compiled",
    warm_start: Result | None = None,
    cutoff_w: float = math.inf,
    effort: Effort = EXACT,
) -> Result:
    """Stage III on any set of links [station, group], whatever their backhaul load.

    `effort=ROUGH` is for searches. It stops within 2% of the transmit power, and tries less hard
    where the relaxation leaves a gap. Its beams and its floor are as valid as any.
    """
    return begin_links(instance, active, links, solver, warm_start, cutoff_w, effort).finish()


def begin_links(
    instance: InstanceValue,
    active: Bools,
    links: Bools,
    solver: SolverSource,
    warm_start: Result | None,
    cutoff_w: float,
    effort: Effort = EXACT,
) -> Pending[Result]:
    """Set up `solve_links`, so that the caller chooses where its job runs."""
    if instance.power_model is not None:  # floors are on the paper's watts
        cutoff_w = math.inf
    if cutoff_w < math.inf:
        spent_w = fixed_w(instance, active, links)
        if (cutoff_w := cutoff_w - spent_w) <= 0:
            power = unserved_power(instance, active, links)
            return Pending(None, lambda: Result("unknown", power, spent_w))
    record_solves(1)
    job = (
        Solve(instance, active, links, warm_start, cutoff_w, effort)
        if solver == "compiled"
        else None
    )
    found = job.found if job else partial(_in_python, instance, active, links, solver)
    return Pending(job, lambda: _result_of(instance, active, links, found()))


def _in_python(instance: InstanceValue, active: Bools, links: Bools, solver: SolverSource) -> Found:
    """Take the beams of a user's function or of the reference, and verify and price them."""
    if not instance.users:
        raise InputError(NOBODY_WAITS)
    beams: Any
    if callable(solver):
        beams = beams_by(solver, instance, active, links)
    else:
        from lgsbf_env.beamforming import reference

        beams = reference.minimise(instance, links, instance.link_slope, instance.link_power_share)
    power, link_power_w = unserved_power(instance, active, links), np.zeros(links.shape)
    if beams.beamformers is not None and (
        radiated := verified_powers(instance, links, beams.beamformers)
    ):
        link_power_w, radiated_w = radiated
        power = papers_power(instance, active, links, radiated_w)
    return Found(power, beams.floor, beams.beamformers, link_power_w, beams.multipliers)


def _result_of(instance: InstanceValue, active: Bools, links: Bools, found: Found) -> Result:
    power = found.power
    if power.transmit < math.inf:
        return as_charged(instance, active, links, served_result(*found))
    if found.floor_w == math.inf:
        return Result("infeasible", power, math.inf)
    bound_w = power.backhaul + power.static + found.floor_w
    return Result("unknown", power, bound_w if instance.power_model is None else 0.0)


def served_result(
    power: Power, floor_w: float, beamformers: Complexes, link_power_w: Reals, multipliers: Reals
) -> Result:
    """Build the `Result` of verified beams under the paper's power model.

    `floor_w` bounds the transmit power alone.
    """
    return Result(
        "optimal" if power.transmit <= floor_w * (1 + OPTIMAL_GAP) else "feasible",
        power,
        power.backhaul + power.static + min(floor_w, power.transmit),
        frozen(beamformers),
        frozen(link_power_w),
        frozen(multipliers),
    )


def as_charged(instance: InstanceValue, active: Bools, links: Bools, served: Result) -> Result:
    """Return `served` with the watts of the instance's own power model, if it has one.

    Other beams may cost less under that model, so the result claims no floor.
    """
    if instance.power_model is None:
        return served
    assert served.link_power_w is not None
    power = charged(instance, active, links, served.link_power_w.sum(1), served.power)
    return served._replace(status="feasible", power=power, bound_w=0.0)


def solve_weighted(
    instance: InstanceValue,
    links: Bools,
    weight: Reals,
    cap: Reals,
    solver: str = "compiled",
    warm: Beams | None = None,
) -> Beams:
    """Minimise the link powers times `weight` [station, group], with every SINR target met.

    For each kind and station, the link powers times `cap` [kind, station, group] sum to at most 1.
    The first kind is the power limit, `instance.link_power_share`.
    """
    check_solver(solver)
    record_solves(1)
    if solver == "cvxpy":
        from lgsbf_env.beamforming import reference

        return reference.minimise(instance, links, weight, cap)
    return minimise(instance, links, weight, cap, warm)
