"""Figures over all requests and all hours, for runs with service targets or a spread day."""

from collections.abc import Callable, Sequence

import numpy as np

from agents.benchmark.statistics import Estimate, Row, percentile_of_counts, ratio_of_sums
from agents.scoring import PERCENTILE
from lgsbf_env import Scenario
from lgsbf_env._internal import HOURS
from lgsbf_env.arrays import Ints, Reals

_EPISODES_IN_A_STRATUM = 4  # with fewer, resampling would understate their spread too much


class Pool:
    """The episodes of one run. `rows` has one of each, in order."""

    def __init__(self, scenario: Scenario, rows: Sequence[Row]) -> None:
        self._scenario = scenario
        self.weights = np.ones(len(rows))  # [episode]: the time that each stands for
        self._strata: list[Ints] | None = None
        if scenario.spreads_hours:
            hours = np.array([float(row["hour"]) for row in rows])
            whole = hours.astype(int)
            self.weights = 1 / np.bincount(whole)[whole]
            # The hours differ by design, and not by chance, so only near ones are resampled.
            count = max(1, len(rows) // _EPISODES_IN_A_STRATUM)
            self._strata = np.array_split(np.argsort(hours), count)

    def mean(self, values: Reals, by: Reals | float = 1.0) -> Estimate:
        """The mean of `values` [run, episode], weighed `by` each episode's requests or energy."""
        weights = self.weights * by
        return ratio_of_sums(values * weights, weights, self._strata)

    def figures(self, rows: Sequence[Row], column: Callable[[str], Reals]) -> Row:
        """Of one controller's `rows`. `column` gives one of their columns as [run, episode]."""
        own, total_w = rows[0], column("total_w")
        figures: Row = {
            name: self.mean(column(name))
            for name in ("cost_w", "power_w", "total_w")
            if name in own
        }
        for name in [name for name in ("dropped", "wait") if name in own]:
            figures[name] = self.mean(column(name), by=column("requests"))
        if "waits" in own:
            counts = counts_in(rows, "waits").reshape(len(self.weights), len(total_w), -1)
            weighted = (counts * self.weights[:, None, None]).swapaxes(0, 1)
            figures["wait_p95"] = percentile_of_counts(weighted, PERCENTILE, self._strata)
            figures["mbit_per_j"] = self.mean(column("mbit_per_j"), by=total_w)
        if self._scenario.spreads_hours:
            figures["kwh_per_day"] = figures["total_w"].times(HOURS / 1000)
        return figures


def counts_in(rows: Sequence[Row], column: str) -> Reals:
    """[row, place]: the numbers in a column whose cells hold several. Short ones get zeros."""
    lists = [str(row[column]).split() for row in rows]
    longest = max(map(len, lists))
    return np.array([each + [0] * (longest - len(each)) for each in lists], float)


def meets_targets(scenario: Scenario, row: Row) -> bool:
    limits = {"dropped": scenario.max_dropped, "delay_ms": scenario.max_delay_ms}
    return all(limit is None or row[name].mean <= limit for name, limit in limits.items())
