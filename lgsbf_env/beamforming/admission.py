"""Partial service: drop the users whom a decision cannot serve, and serve the rest.

The rule names no multiplier or iterate, so either solver gives the same answer.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from lgsbf_env import checks
from lgsbf_env.beamforming.admission_trials import Answer
from lgsbf_env.beamforming.compiled import starting_point
from lgsbf_env.beamforming.compiled_admission import admission_job
from lgsbf_env.beamforming.effort import EXACT, ROUGH, Effort
from lgsbf_env.beamforming.kernel.certificate import SHORT_OF_TARGET
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import (
    Pending,
    SolverSource,
    as_charged,
    check_problem,
    served_result,
    solve_links,
)
from lgsbf_env.network.decision import (
    Decision,
    check_fits,
    links_that_fit,
)
from lgsbf_env.network.instance import InstanceValue, changed
from lgsbf_env.network.packed import patience_of
from lgsbf_env.network.power import Power, cost_w, sleep_w, unserved_power


def deliver(
    instance: InstanceValue, decision: Decision, solver: SolverSource = "compiled"
) -> Outcome:
    """Serve as many users as the decision allows, on the instance's channels as they are.

    1. A station over its backhaul capacity keeps the fetches of its strongest groups, as far as
       they fit. Those are paid for, even if their users are then dropped.
    2. If Stage III serves everybody, the outcome is that of `solve`.
    3. Otherwise the users are ranked by full-power SNR, summed over the links that serve their
       group; ties go to the lower index. In that order, each is admitted who can be served
       together with those admitted so far.

    In a queue, the least `instance.patience` ranks first, whatever the SNR. The outcome's cost
    knows of no later interval: it charges `drop_w` for every user who is not served.

    For aged channels, pass `instance.draw_truth(rng)`.

    `solver` is as for `solve`. Your own function is called for everybody in reach. If that fails,
    it is called again for each of them, on an instance that holds only some of the users.
    """
    check_problem(instance, decision, solver)
    return begin_delivery(instance, decision, solver).finish()


def deliver_roughly(
    instance: InstanceValue, decision: Decision, warm: Outcome | None = None
) -> Outcome:
    """`deliver` on rough solves, for searches. `warm` is an outcome on the same instance."""
    check_fits(instance, decision)
    start = warm.result if warm is not None and warm.served else None
    return begin_delivery(instance, decision, "compiled", effort=ROUGH, warm=start).finish()


def begin_delivery(
    instance: InstanceValue,
    decision: Decision,
    solver: SolverSource,
    effort: Effort = EXACT,
    warm: Result | None = None,
) -> Pending[Outcome]:
    """`deliver`, as one job."""
    if solver != "compiled":
        return Pending(None, lambda: _in_python(instance, decision, solver))
    answer = Answer.with_room(instance.users, instance.stations, instance.antennas, instance.groups)
    if warm is not None:
        answer.beamformers[:], answer.multipliers[:] = starting_point(instance, warm)
    job = admission_job(instance, decision, answer, effort, warm is not None)

    def finish() -> Outcome:
        job.run()
        record_solves(answer.tally["solves"].item())
        return outcome_of(instance, decision, answer)

    return Pending(job, finish)


def outcome_of(instance: InstanceValue, decision: Decision, answer: Answer) -> Outcome:
    """It shares no array with the answer."""
    users, stations, groups = instance.users, instance.stations, instance.groups
    transmit_w, backhaul_w, static_w, floor_w, _ = answer.tally.item()
    result = served_result(
        Power(transmit_w, backhaul_w, static_w, sleep_w(instance)),
        floor_w,
        answer.beamformers[:groups].copy(),
        answer.link_power_w[:, :groups].copy(),
        answer.multipliers[: users + stations].copy(),
    )
    if instance.power_model is not None:
        result = as_charged(instance, decision.active, links_that_fit(instance, decision), result)
    admitted = checks.frozen(answer.admitted[:users].copy())
    cost = cost_w(instance, result.power, users - int(np.count_nonzero(admitted)))
    return Outcome(instance, decision, result, admitted, result.power, cost)


def _in_python(instance: InstanceValue, decision: Decision, solver: SolverSource) -> Outcome:
    """The rule in plain Python, on cvxpy or on a user's beamformer."""
    active, links = decision.active, links_that_fit(instance, decision)
    on_paper = changed(type(instance), instance, {"power_model": None}, outdated=())
    snr = instance.gain * instance.max_power_w * links.T[instance.group]
    in_reach = np.sqrt(snr).sum(1) ** 2 >= instance.sinr[instance.group] * SHORT_OF_TARGET
    ranked = [user for user in np.lexsort((-snr.sum(1), patience_of(instance))) if in_reach[user]]

    @cache
    def trial(*users: int) -> Result:
        part = on_paper.only(np.isin(np.arange(instance.users), users))
        return solve_links(part, active, links[:, np.unique(instance.group[list(users)])], solver)

    admit = _admitted_one_by_one if callable(solver) else _admitted_by_bisection
    queue = admit(ranked, lambda users: not users or trial(*users).served)
    answer = Answer.with_room(instance.users, instance.stations, instance.antennas, instance.groups)
    transmit_w = floor_w = 0.0
    if queue:
        _, power, bound_w, beamformers, link_power_w, multipliers = trial(*queue)
        groups = np.unique(instance.group[queue])
        answer.admitted[queue] = True
        answer.beamformers[groups] = beamformers
        answer.link_power_w[:, groups] = link_power_w
        answer.multipliers[np.append(answer.admitted, np.ones_like(active))] = multipliers
        transmit_w, floor_w = power.transmit, bound_w - power.backhaul - power.static
    answer.tally[0] = transmit_w, *unserved_power(instance, active, links)[1:3], floor_w, 0
    return outcome_of(instance, decision, answer)


def _admitted_one_by_one(ranked: list[int], serves: Callable[[list[int]], bool]) -> list[int]:
    """Follow the rule literally: a user's beamformer may serve a set, and fail on a part of it."""
    if serves(ranked):
        return ranked
    admitted: list[int] = []
    for user in ranked:
        if serves([*admitted, user]):
            admitted.append(user)
    return admitted


def _admitted_by_bisection(ranked: list[int], serves: Callable[[list[int]], bool]) -> list[int]:
    """Refuse the last user of the shortest run that fails, until the rest can be served."""
    queue = list(ranked)
    fits = 0
    while not serves(queue):
        shortest = bisect_left(range(len(queue)), True, fits, key=lambda n: not serves(queue[:n]))
        fits = shortest - 1
        del queue[fits]
    return queue
