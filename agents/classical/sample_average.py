"""Sample average approximation for aged channels: local search on the mean cost over draws."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agents.classical.greedy import Greedy
from lgsbf_env import Decision, Instance, Outcome, checks
from lgsbf_env.arrays import Bools
from lgsbf_env.toolkit import (
    decision_of,
    deliver_roughly,
    expected_snr,
    fingerprint,
    fixed_w,
    on_the_fit,
    serving_links,
)

_FIRST_FETCHERS = 3  # per user, at the start
_OFFERED = 3  # stations that a group may turn to in one move
_WORTHWHILE_W = 0.01  # of mean cost; rough solves cannot tell less


@dataclass(frozen=True, kw_only=True)
class SampleAverage:
    """Drops, adds and moves fetches, and puts stations to sleep, while the mean cost falls.

    Every decision is tried on the same `truths`, drawn from `seed` and the instance. With exact
    channels there is one truth, and the search starts from `greedy`.
    """

    truths: int = 32
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self)["truths"] = checks.integer("truths", self.truths, 1, 10**5)
        vars(self)["seed"] = checks.integer("seed", self.seed, 0, 2**53)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        if instance.csi_correlation == 1:
            return _Search(instance, [instance], Greedy().decide(instance)).run()
        rng = np.random.default_rng([self.seed, fingerprint(instance)])
        truths = [instance.draw_truth(rng) for _ in range(self.truths)]
        return _Search(instance, truths, _initial_decision(instance)).run()


def _initial_decision(instance: Instance) -> Decision:
    """All awake, and each user's file at its few strongest stations."""
    snr = expected_snr(instance)
    strongest = np.argsort(-snr, axis=1, kind="stable")[:, :_FIRST_FETCHERS]
    backhaul = np.zeros_like(instance.cached)
    backhaul[strongest, instance.group[:, None]] = True
    return decision_of(instance, np.ones(instance.stations, bool), backhaul)


class _Search:
    def __init__(self, instance: Instance, truths: list[Instance], start: Decision) -> None:
        self.instance = instance
        self.snr = expected_snr(instance)
        self.best = start
        self.outcomes = [deliver_roughly(truth, start) for truth in truths]
        self.tried: set[Decision] = {start}
        # What each truth costs in beams and drops with everything on. Nothing can cost less.
        unlimited = [truth.replace(backhaul_capacity_bps=math.inf) for truth in truths]
        everything = Decision.all_on(instance)
        self.least_w = np.array([_radio_w(deliver_roughly(t, everything)) for t in unlimited])

    def run(self) -> Decision:
        improved = True
        while improved:
            kinds = (self._drops(), self._sleeps(), self._additions(), self._wakings())
            improved = sum(self._keep_if_better(move) for moves in kinds for move in moves) > 0
        return self.best

    def _keep_if_better(self, decision: Decision) -> bool:
        """Adopt the decision if it lowers the mean cost, and return whether it did.

        The channel draws are solved one by one, until the rest could not make up the difference.
        """
        if decision in self.tried:
            return False
        self.tried.add(decision)
        links = self._links(decision)
        radio_w = np.array([_radio_w(outcome) for outcome in self.outcomes])
        only_takes_away = (links <= self._links(self.best)).all()
        least_w = radio_w if only_takes_away else np.minimum(radio_w, self.least_w)
        spent_w = fixed_w(self.instance, decision.active, links)
        now_w = sum(outcome.cost_w - _WORTHWHILE_W for outcome in self.outcomes)
        slack_w = now_w - (spent_w + least_w).sum()
        outcomes = list(self.outcomes)
        for index in np.argsort(-radio_w, kind="stable").tolist():  # the telling ones first
            if slack_w <= 0:
                return False
            before = outcomes[index]
            outcomes[index] = deliver_roughly(before.instance, decision, before)
            slack_w -= outcomes[index].cost_w - spent_w - least_w[index]
        if slack_w <= 0:
            return False
        self.best = decision
        self.outcomes = outcomes
        return True

    def _links(self, decision: Decision) -> Bools:
        return serving_links(self.instance, decision.active, decision.backhaul)

    def _changed(
        self, active: Bools, off: list[tuple[int, int]], on: list[tuple[int, int]]
    ) -> Decision:
        backhaul = self.best.backhaul.copy()
        for link in off:
            backhaul[link] = False
        for link in on:
            backhaul[link] = True
        return decision_of(self.instance, active, backhaul)

    def _offers(self, group: int, active: Bools) -> list[int]:
        """The awake stations that lack the group's file, by how much they would add for a user."""
        snr = self.snr[self.instance.group == group]
        holds = self._links(self.best)[:, group] & active
        added = (snr / (snr @ holds + 1)[:, None]).max(0)
        order = np.argsort(-added, kind="stable")
        return order[(active & ~holds)[order]][:_OFFERED].tolist()

    def _drops(self) -> Iterator[Decision]:
        """Yield the best decision without each fetch in turn, the least used first."""
        used_w = np.sum([outcome.link_power_w for outcome in self.outcomes], axis=0)  # type: ignore[arg-type]
        share = used_w / (used_w.sum(0) + 1e-300)
        for station, group in sorted(
            map(tuple, np.argwhere(self.best.backhaul)), key=lambda link: share[link]
        ):
            yield self._changed(self.best.active, [(station, group)], [])

    def _sleeps(self) -> Iterator[Decision]:
        """Yield decisions with one more station asleep, the most costly first.

        Its fetches move to the next best stations, or are dropped.
        """
        for station in np.argsort(-self.instance.station_cost_w, kind="stable").tolist():
            for handed_to in (1, 2, 0):
                if not self.best.active[station]:
                    break
                active = self.best.active.copy()
                active[station] = False
                groups = np.flatnonzero(self.best.backhaul[station]).tolist()
                moved = [(to, m) for m in groups for to in self._offers(m, active)[:handed_to]]
                yield self._changed(active, [], moved)

    def _additions(self) -> Iterator[Decision]:
        """Yield decisions with another fetch for a group, added or in place of a present one."""
        for group in np.flatnonzero(~self.instance.cached.all(0)).tolist():
            for offer in self._offers(group, self.best.active):
                for station in np.flatnonzero(self.best.backhaul[:, group]).tolist():
                    yield self._changed(self.best.active, [(station, group)], [(offer, group)])
                yield self._changed(self.best.active, [], [(offer, group)])

    def _wakings(self) -> Iterator[Decision]:
        """Yield decisions that wake one station, with the files of the users who hear it best."""
        for station in np.flatnonzero(~self.best.active).tolist():
            active = self.best.active.copy()
            active[station] = True
            groups = self.instance.group[(self.snr * active).argmax(1) == station].tolist()
            yield self._changed(active, [], [(station, group) for group in groups])


def _radio_w(outcome: Outcome) -> float:
    """The part of the cost that depends on the truth: beams and drops."""
    return outcome.cost_w - outcome.power.static - outcome.power.backhaul
