"""Partial service: drop the users whom a decision cannot serve, and serve the rest.

The rule names no multiplier or iterate, so either solver gives the same answer.
"""

import math

import numpy as np

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.effort import EXACT, ROUGH, Effort
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending, begin_links, check_problem
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, fetches_that_fit, overloaded, serving_links
from lgsbf_env.network.power import cost_w, unserved_power

_SHORT_OF_TARGET = 1 - 1e-12  # by more than rounding


def deliver(instance: Instance, decision: Decision, solver: str = "compiled") -> Outcome:
    """Serve as many users as the decision allows, on the instance's channels as they are.

    1. A station over its backhaul capacity keeps the fetches of its strongest groups, as far as
       they fit. Those are paid for, even if their users are then dropped.
    2. If Stage III serves everybody, the outcome is that of `solve`.
    3. Otherwise the users are ranked by full-power SNR, summed over the links that serve their
       group; ties go to the lower index. In that order, each is admitted who can be served
       together with those admitted so far.

    For aged channels, pass `instance.draw_truth(rng)`.
    """
    check_problem(instance, decision, solver)
    return begin_delivery(instance, decision, solver).finish()


def deliver_roughly(instance: Instance, decision: Decision, warm: Outcome | None = None) -> Outcome:
    """`deliver` on rough solves, for searches. `warm` is an outcome on the same instance."""
    return _Admission(instance, decision, "compiled", effort=ROUGH, warm=warm).begin().finish()


def begin_delivery(instance: Instance, decision: Decision, solver: str) -> Pending[Outcome]:
    """The job is the first solve, which is usually the only one."""
    return _Admission(instance, decision, solver).begin()


class _Admission:
    def __init__(
        self,
        instance: Instance,
        decision: Decision,
        solver: str,
        effort: Effort = EXACT,
        warm: Outcome | None = None,
    ) -> None:
        self.instance = instance
        self.decision = decision
        self.solver = solver
        self.effort = effort
        self.warm = warm.result if warm is not None and warm.served else None
        self.links = serving_links(instance, decision.active, decision.backhaul)
        if overloaded(instance, self.links).any():
            kept = fetches_that_fit(instance, self.links, instance.group_gain)
            self.links = serving_links(instance, decision.active, kept)

    def begin(self) -> Pending[Outcome]:
        ranked = self._ranked_users()
        if not ranked:
            return Pending(None, lambda: self._outcome([], None))
        job, first = self._begin_solve(ranked)
        return Pending(job, lambda: self._admit(ranked, first()))

    def _ranked_users(self) -> list[int]:
        """Strongest first, without those who would miss their target even alone."""
        instance = self.instance
        snr = instance.gain * instance.max_power_w * self.links.T[instance.group]
        in_reach = np.sqrt(snr).sum(1) ** 2 >= instance.sinr[instance.group] * _SHORT_OF_TARGET
        order = np.argsort(-snr.sum(1), kind="stable")
        return order[in_reach[order]].tolist()

    def _admit(self, waiting: list[int], result: Result) -> Outcome:
        """Admit the longest run that fits, refuse the next user, and go on with the rest.

        Any part of a set that can be served can be served too, so this equals trying each user in
        turn. `result` is always for the admitted users together with all who are waiting.
        """
        admitted: list[int] = []
        served = None
        while not result.served:
            count, longest = self._longest_run(admitted, waiting)
            served = longest or served
            admitted += waiting[:count]
            waiting = waiting[count + 1 :]
            if not waiting:
                return self._outcome(admitted, served)
            result = self._begin_solve(admitted + waiting).finish()
        return self._outcome(admitted + waiting, result)

    def _longest_run(self, admitted: list[int], waiting: list[int]) -> tuple[int, Result | None]:
        """It is not the whole. The weakest are mostly at fault, so the search gallops from them."""
        fits, fails = 0, len(waiting)
        stride = 1
        served = None
        while fails - fits > 1:
            count = max(fails - stride, (fits + fails) // 2)
            result = self._begin_solve(admitted + waiting[:count]).finish()
            if result.served:
                fits, served = count, result
            else:
                fails = count
                stride *= 2
        return fits, served

    def _begin_solve(self, users: list[int]) -> Pending[Result]:
        instance, links, warm = self.instance, self.links, self.warm
        if len(users) < instance.users:
            links = links[:, np.unique(instance.group[users])]
            instance = instance.only(self._as_bits(users))
            warm = None
        active = self.decision.active
        return begin_links(instance, active, links, self.solver, warm, math.inf, self.effort)

    def _as_bits(self, users: list[int]) -> Bools:
        bits = np.zeros(self.instance.users, bool)
        bits[users] = True
        return bits

    def _outcome(self, users: list[int], result: Result | None) -> Outcome:
        admitted = frozen(self._as_bits(users))
        if result is None or not admitted.all():
            result = self._over_all_groups(admitted, result)
        cost = cost_w(self.instance, result.power, admitted)
        return Outcome(self.instance, self.decision, result, admitted, result.power, cost)

    def _over_all_groups(self, admitted: Bools, part: Result | None) -> Result:
        """The admitted users' result, with zeros for the others and every fetch paid for."""
        instance = self.instance
        power = unserved_power(instance, self.decision.active, self.links)._replace(transmit=0.0)
        beamformers = np.zeros((instance.groups, instance.stations, instance.antennas), complex)
        link_power_w = np.zeros(self.links.shape)
        multipliers = np.zeros(instance.users + instance.stations)
        gap_w = 0.0
        if part is not None:
            groups = np.unique(instance.group[admitted])
            beamformers[groups] = part.beamformers
            link_power_w[:, groups] = part.link_power_w
            multipliers[np.append(admitted, np.ones(instance.stations, bool))] = part.multipliers
            power = power._replace(transmit=part.power.transmit)
            gap_w = part.power.total - part.bound_w
        arrays = map(frozen, (beamformers, link_power_w, multipliers))
        return Result(
            "optimal" if part is None else part.status, power, power.total - gap_w, *arrays
        )
