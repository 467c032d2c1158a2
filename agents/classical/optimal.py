"""Branch and bound on the solver's floors: first over stations, then over each group's fetches."""

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.classical.fetch_sets import Failures, FetchSets, transmit_floor_w
from agents.classical.greedy import local_search
from lgsbf_env import Decision, Instance, Result, checks
from lgsbf_env.arrays import Bools
from lgsbf_env.toolkit import (
    BudgetSpentError,
    Trials,
    UnservableError,
    backhaul_w,
    check_solver,
    on_the_fit,
    overloaded,
    serving_links,
    shedding,
    static_w,
)


class Proof(NamedTuple):
    decision: Decision
    power_w: float  # of the decision; infinite if none was found
    floor_w: float  # no decision costs less, whether or not the budget sufficed


@dataclass(frozen=True, kw_only=True)
class Optimal:
    """Searches until its best decision is proven within `gap`, or `budget` solves are spent."""

    budget: int = 30_000
    gap: float = 5e-4
    solver: str = "compiled"

    def __post_init__(self) -> None:
        checks.integer("budget", self.budget, 1, 10**12)
        checks.number("gap", self.gap, 0, 1)
        check_solver(self.solver)

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        proof = self.prove(instance)
        if proof.power_w == math.inf:
            raise UnservableError("no decision was found that serves every user")
        return proof.decision

    def prove(self, instance: Instance) -> Proof:
        trials = Trials(instance, self.solver, self.budget)
        tree = _Tree(trials, self.gap)
        with suppress(BudgetSpentError):
            tree.push_root()
            # Local search may take half the budget; the rest is kept for the floor.
            kept = trials.left // 2
            trials.left = trials.left - trials.left // 2
            with suppress(BudgetSpentError):
                local_search(trials)
            trials.left += kept
            tree.expand()
        decision = Decision.all_on(instance)
        with suppress(UnservableError):
            decision = trials.decision()
        # The tree's floors rest on the paper's watts.
        floor_w = min(tree.floor_w(), trials.best_w) if instance.power_model is None else 0.0
        return Proof(decision, trials.best_w, floor_w)


class _Tree:
    """A best-first search tree. Each node has a lower bound, and a function that branches on it."""

    def __init__(self, trials: Trials, gap: float) -> None:
        self.trials = trials
        self.instance = trials.instance
        self.gap = gap
        self.open: list[tuple[float, int, Callable[[float], None]]] = []
        self.closed_floor_w = math.inf  # the least floor among the nodes that need no more work
        self.working_floor_w = 0.0  # of the node in hand, in case the budget ends there
        self.tie_breaker = itertools.count(0, -1)  # among equal floors, the newest goes first
        self.failures: Failures = {}
        self.least_fetch_w = np.zeros(self.instance.groups)

    @property
    def cutoff_w(self) -> float:
        return self.trials.best_w * (1 - self.gap)

    def floor_w(self) -> float:
        opened = self.open[0][0] if self.open else math.inf
        return min(opened, self.closed_floor_w, self.working_floor_w)

    def push(self, floor_w: float, work: Callable[[float], None]) -> None:
        if floor_w < self.cutoff_w:
            heapq.heappush(self.open, (floor_w, next(self.tie_breaker), work))
        else:
            self.close(floor_w)

    def close(self, floor_w: float) -> None:
        self.closed_floor_w = min(self.closed_floor_w, floor_w)

    def push_root(self) -> None:
        active = np.ones(self.instance.stations, bool)
        full = self._solve_full(active, None)
        self.push(transmit_floor_w(full), partial(self._root, active, full))
        self.working_floor_w = math.inf

    def expand(self) -> None:
        while self.open and self.open[0][0] < self.cutoff_w:
            self.working_floor_w, _, work = heapq.heappop(self.open)
            work(self.working_floor_w)
        self.working_floor_w = math.inf

    def _solve_full(self, active: Bools, warm: Result | None) -> Result:
        links = np.repeat(active[:, None], self.instance.groups, axis=1)
        return self.trials.attempt(active, links, warm)

    def _root(self, active: Bools, full: Result, floor_w: float) -> None:
        for group in range(self.instance.groups):
            sets = FetchSets(self.trials, active, group, full, self.failures)
            sets.find(0, self.cutoff_w)
            self.least_fetch_w[group] = sets.cost_floor_w(0)
        # The busiest stations come first: they are soon proven necessary, and then they count.
        load = np.zeros(len(active)) if full.link_power_w is None else full.link_power_w.sum(1)
        self.station_order = np.argsort(-load, kind="stable")
        self._push_stations(floor_w, active, 0, full)

    def _push_stations(self, floor_w: float, active: Bools, decided: int, full: Result) -> None:
        settled = active.copy()
        settled[self.station_order[decided:]] = False
        own_w = static_w(self.instance, settled) + self.least_fetch_w.sum() + transmit_floor_w(full)
        self.push(max(floor_w, own_w), partial(self._branch_station, active, decided, full))

    def _branch_station(self, active: Bools, decided: int, full: Result, floor_w: float) -> None:
        if decided == len(active):
            self._open_fetches(active, full, floor_w)
            return
        fewer = active.copy()
        fewer[self.station_order[decided]] = False
        self._push_stations(floor_w, fewer, decided + 1, self._solve_full(fewer, full))
        self._push_stations(floor_w, active, decided + 1, full)

    def _open_fetches(self, active: Bools, full: Result, floor_w: float) -> None:
        """The stations are settled. Sharpen each group's least backhaul, then branch on groups."""
        instance = self.instance
        least_w = self.least_fetch_w.copy()
        choices = []
        base_w = static_w(instance, active) + transmit_floor_w(full)
        for group in np.flatnonzero(~instance.cached[active].all(0)):
            sets = FetchSets(self.trials, active, int(group), full, self.failures)
            found = sets.find(0, self.cutoff_w - base_w - least_w.sum() + least_w[group])
            least_w[group] = max(least_w[group], sets.cost_floor_w(0))
            if found is None:
                self.close(max(floor_w, base_w + least_w.sum()))
                return
            choices.append(sets)
        # The hardest groups come first, so that floors rise near the root.
        choices.sort(key=lambda sets: -sets.passed[0].cost_w - sets.passed[0].transmit_floor_w)
        links = np.repeat(active[:, None], instance.groups, axis=1)
        self._push_fetches(floor_w, _Fetches(active, links, choices, full), 0)

    def _push_fetches(self, floor_w: float, node: "_Fetches", index: int) -> None:
        """Queue the decisions in which the next group takes its `index`-th set or a later one."""
        if not node.choices:
            self.push(max(floor_w, node.result.bound_w), partial(self._settle, node))
            return
        own_w = self._others_w(node) + node.choices[0].cost_floor_w(index)
        own_w += transmit_floor_w(node.result)
        self.push(max(floor_w, own_w), partial(self._branch_fetch, node, index))

    def _others_w(self, node: "_Fetches") -> float:
        """Static power, the settled fetches, and the least for the groups after the next."""
        later_w = sum(sets.passed[0].cost_w for sets in node.choices[1:])
        settled_w = backhaul_w(self.instance, node.settled(node.links, 0))
        return static_w(self.instance, node.active) + settled_w + later_w

    def _branch_fetch(self, node: "_Fetches", index: int, floor_w: float) -> None:
        sets = node.choices[0]
        others_w = self._others_w(node)
        # Test only the sets of the current cost: dearer ones may never be needed.
        chosen = sets.find(index, np.nextafter(sets.cost_floor_w(index), np.inf))
        if chosen is None:
            self._push_fetches(floor_w, node, index)
            return
        links = node.links.copy()
        links[:, sets.group] = chosen.column
        fixed_w = others_w + chosen.cost_w
        if fixed_w + chosen.transmit_floor_w >= self.cutoff_w:
            self.close(fixed_w + chosen.transmit_floor_w)
        elif not overloaded(self.instance, node.settled(links, 1)).any():
            unsettled_w = static_w(self.instance, node.active) + backhaul_w(self.instance, links)
            cutoff_w = self.cutoff_w - fixed_w + unsettled_w
            result = self.trials.attempt(node.active, links, node.result, cutoff_w)
            self._push_fetches(floor_w, _Fetches(node.active, links, node.choices[1:], result), 0)
        self._push_fetches(floor_w, node, index + 1)

    def _settle(self, node: "_Fetches", floor_w: float) -> None:
        """One decision is left. Any gap between its beams and its floor stays in the proof."""
        links = serving_links(self.instance, node.active, node.links)
        if (links != node.links).any():  # floors ignore the limit on a group's stations
            result = self.trials.attempt(node.active, links, node.result, self.cutoff_w)
            floor_w = max(floor_w, result.bound_w)
        self.close(floor_w)


class _Fetches(NamedTuple):
    active: Bools
    links: Bools  # the groups in `choices` still have all theirs
    choices: list[FetchSets]
    result: Result  # for `links`

    def settled(self, links: Bools, also: int) -> Bools:
        """`links`, for the settled groups and the next `also` ones only."""
        kept = links.copy()
        kept[:, [sets.group for sets in self.choices[also:]]] = False
        return kept
