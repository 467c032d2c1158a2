"""Enumerate the sets of stations that could fetch one group's file, cheapest first.

A set that fails while every other group keeps all its links fails in any decision. So the cheapest
set that passes is a floor on that group's backhaul power, and such floors add up over the groups.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lgsbf_env import Result
from lgsbf_env.arrays import Bools
from lgsbf_env.toolkit import Trials

# For (group, fetching stations): the sets of awake stations, as bit masks, under which it failed.
Failures = dict[tuple[int, frozenset[int]], list[int]]


class FetchSet(NamedTuple):
    cost_w: float
    column: Bools  # [station]: the group's links, cached ones included
    transmit_floor_w: float  # with the other groups on all their links


def transmit_floor_w(result: Result) -> float:
    return result.bound_w - result.power.backhaul - result.power.static


def _subsets_by_cost(costs: list[float], largest: int) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Subsets of the indices of ascending `costs`, by ascending sum."""
    heap: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while heap:
        cost, subset = heapq.heappop(heap)
        yield cost, subset
        following = subset[-1] + 1 if subset else 0
        if following < len(costs):
            successors = [(*subset, following)] if len(subset) < largest else []
            for successor in successors + ([(*subset[:-1], following)] if subset else []):
                heapq.heappush(heap, (sum(costs[i] for i in successor), successor))


class FetchSets:
    """One group's sets under one choice of awake stations, each tested when it is first needed."""

    def __init__(
        self, trials: Trials, active: Bools, group: int, full: Result, failures: Failures
    ) -> None:
        instance = trials.instance
        self.trials = trials
        self.active = active
        self.group = group
        self.full = full
        self.failures = failures
        self.awake = sum(1 << int(j) for j in np.flatnonzero(active))
        cost_w = instance.fetch_cost_w[:, group]
        gain = instance.group_gain[:, group]
        able = active & ~instance.cached[:, group]
        able &= instance.backhaul_capacity_bps * (1 + 1e-12) >= instance.rate_bps[group]
        self.stations = sorted(np.flatnonzero(able).tolist(), key=lambda j: (cost_w[j], -gain[j]))
        largest = instance.max_stations_per_group or instance.stations
        self.untested = _subsets_by_cost(cost_w[self.stations].tolist(), largest)
        self.upcoming = next(self.untested, None)
        self.passed: list[FetchSet] = []

    def cost_floor_w(self, index: int) -> float:
        """A floor on the cost of the `index`-th set that passes, from the tests made so far."""
        if index < len(self.passed):
            return self.passed[index].cost_w
        return np.inf if self.upcoming is None else self.upcoming[0]

    def find(self, index: int, below_w: float) -> FetchSet | None:
        """The `index`-th set that passes, unless it would cost `below_w` or more."""
        while len(self.passed) <= index and self.upcoming and self.upcoming[0] < below_w:
            cost_w, subset = self.upcoming
            self._test(cost_w, frozenset(self.stations[i] for i in subset))
            self.upcoming = next(self.untested, None)
        return self.passed[index] if index < len(self.passed) else None

    def _test(self, cost_w: float, fetching: frozenset[int]) -> None:
        instance = self.trials.instance
        failed = self.failures.setdefault((self.group, fetching), [])
        if any(self.awake & ~awake == 0 for awake in failed):
            return
        column = self.active & instance.cached[:, self.group]
        column[list(fetching)] = True
        if not column.any():
            return
        links = np.repeat(self.active[:, None], instance.groups, axis=1)
        links[:, self.group] = column
        result = self.trials.attempt(self.active, links, self.full)
        if result.status == "infeasible":
            failed.append(self.awake)
        else:
            self.passed.append(FetchSet(cost_w, column, transmit_floor_w(result)))
