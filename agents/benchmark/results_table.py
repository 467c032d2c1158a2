"""Summarise the rows per controller and episode into one per controller, with 95% intervals."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from agents.benchmark.pooling import Pool, meets_targets
from agents.benchmark.statistics import Row, estimate, percent_above, score_key
from lgsbf_env import InputError, Scenario
from lgsbf_env.arrays import Reals

EXPERT = "lgsbf"
FAST_EXPERT = "lgsbf,bisect=true"  # the same power, where the expert as printed is too slow
# A reference, not a competitor: a search that sees the true channels, for the best known cost.
CLAIRVOYANT = "clairvoyant"
# Also a reference: `look-ahead` with stations that wake at once, and still pay the energy.
NO_DELAY = "no-delay"
REFERENCES = (CLAIRVOYANT, NO_DELAY)
_SCORES = ("cost_w", "power_w", "total_w", "dropped", "wait", "wait_p95", "mbit_per_j")
_MEANS = ("outage", "active_stations", "switches", "solves", "seconds")
_SPLIT = ("transmit_w", "backhaul_w", "static_w", "sleep_w")


def with_total(row: Row) -> Row:
    """Return the row with `total_w`, which includes the power of sleeping stations.

    With sleep depths, `power_w` includes that already.
    """
    asleep_w = 0.0 if "wake_w" in row else float(row["sleep_w"])
    return row | {"total_w": float(row["power_w"]) + asleep_w}


def _by_controller(rows: Sequence[Row]) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: int(row["episode"])):
        grouped.setdefault(row["controller"], []).append(with_total(row))
    return grouped


class ResultsTable:
    """Compares each controller with the expert, the baseline and the best known scores.

    `reference` holds a suite's shipped rows. They supply the expert, best known and floors.

    `expert` is its label among `rows`, if it is there. The `baseline` is the cheapest of the
    `candidates` that have rows of either kind, or else the expert. Under the `scenario`'s service
    targets, a controller that misses one is compared with nobody, and is no candidate.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        reference: Sequence[Row],
        expert: str | None,
        candidates: Sequence[str],
        scenario: Scenario,
    ) -> None:
        self.by_controller = _by_controller(rows)
        self._scenario = scenario
        self._has_targets = scenario.has_targets and "dropped" in rows[0]
        self.key = "total_w" if self._has_targets else score_key(rows[0])
        episodes = {row["episode"]: row for row in rows}
        is_pooled = self._has_targets or scenario.spreads_hours
        self._pool = Pool(scenario, list(episodes.values())) if is_pooled else None
        self._figures = cache(self._figures_of)
        self.count = len(episodes)
        known = [row for row in reference if int(row["episode"]) < self.count]
        if any(int(r["fingerprint"]) != episodes[int(r["episode"])]["fingerprint"] for r in known):
            raise InputError(
                "this numpy draws other networks than the suite's reference results were made on;"
                " install the versions in constraints.txt"
            )
        kind_of = np.array([row.get("kind", "") for row in episodes.values()])
        self.kinds = {str(kind): np.flatnonzero(kind_of == kind) for kind in dict.fromkeys(kind_of)}
        self._find_bounds(known, rows)
        shipped = _by_controller(known)
        self._rows = shipped | self.by_controller
        experts = [expert] if expert in self.by_controller else []
        self.expert = next(iter(experts + [n for n in (EXPERT, FAST_EXPERT) if n in shipped]), None)
        self.expert_w = None if self.expert is None else self._column(self.expert, self.key)[0]
        self.substitute = FAST_EXPERT if self.expert == FAST_EXPERT else None
        if self.expert is not None and not self._is_ranked(self.expert):
            self.expert = self.expert_w = None
        present = [name for name in candidates if name in self._rows and self._is_ranked(name)]
        self.baseline = min(
            present, key=lambda name: self._column(name, self.key).mean(), default=self.expert
        )

    def _is_ranked(self, name: str) -> bool:
        return not self._has_targets or self._figures(name)["meets_targets"]

    def _find_bounds(self, known: list[Row], rows: Sequence[Row]) -> None:
        best_w = np.full(self.count, np.inf)
        floor_w = np.zeros(self.count)
        for row in map(with_total, [*known, *rows]):
            episode = int(row["episode"])
            best_w[episode] = min(best_w[episode], float(row[self.key]))
            floor_w[episode] = max(floor_w[episode], float(row["floor_w"] or 0))
        self.floor_w = floor_w if floor_w.all() else None
        # Without a thorough search, the best of a run means little.
        searched = (
            self.floor_w is not None
            or any(name in self.by_controller for name in REFERENCES)
            or any(row["controller"] not in (EXPERT, FAST_EXPERT) for row in known)
        )
        self.best_w = best_w if searched and not self._has_targets else None

    @property
    def left_percent(self) -> float | None:
        """How far the best known scores are above the proven floors, if there are any."""
        return None if self.best_w is None else _above(self.best_w, self.floor_w)

    def _column(self, name: str, column: str) -> Reals:
        """Return one column of a controller's rows, as [run, episode]."""
        return np.reshape([float(row[column]) for row in self._rows[name]], (self.count, -1)).T

    def summary(self) -> list[Row]:
        return [self._row(name) for name in self.by_controller]

    def shipped(self) -> list[Row]:
        """The rows of the expert and the baseline, where only the suite's reference has them."""
        names = dict.fromkeys(name for name in (self.expert, self.baseline) if name)
        return [self._row(name) for name in names if name not in self.by_controller]

    def _figures_of(self, name: str) -> Row:
        """Those that compare it with nobody."""
        own, column = self._rows[name], partial(self._column, name)
        if self._pool is not None:
            figures = self._pool.figures(own, column)
        else:
            known = [key for key in _SCORES if all(each.get(key) is not None for each in own)]
            figures = {key: estimate(column(key), list(self.kinds.values())) for key in known}
        if "wait" in figures:
            interval_ms = 1000 * self._scenario.interval_s
            figures["delay_ms"] = figures["wait"].times(interval_ms)
            figures["delay_p95_ms"] = figures["wait_p95"].times(interval_ms)
        if self._has_targets:
            figures["meets_targets"] = meets_targets(self._scenario, figures)
        return figures

    def _row(self, name: str) -> Row:
        own = self._rows[name]
        kinds = list(self.kinds.values())
        score_w = self._column(name, self.key)
        row: Row = {"controller": name} | self._figures(name)
        weights = 1.0 if self._pool is None else self._pool.weights
        row["vs_lgsbf_w"] = row["vs_lgsbf_percent"] = None
        if self.expert_w is not None and self._is_ranked(name):
            above_w = score_w - self.expert_w
            row["vs_lgsbf_w"] = self._pool.mean(above_w) if self._pool else estimate(above_w, kinds)
            row["vs_lgsbf_percent"] = percent_above(
                weights * score_w, weights * self.expert_w, kinds
            )
        for column, compared in ((self.key, "vs_baseline"), ("total_w", "total_vs_baseline")):
            if self.baseline is not None and self._is_ranked(name):
                base_w = weights * self._column(self.baseline, column).mean(0)
                own_w = weights * self._column(name, column)
                row[f"{compared}_percent"] = percent_above(own_w, base_w, kinds)
        row["above_best_known_percent"] = _above(score_w, self.best_w)
        row["above_floor_percent"] = _above(score_w, self.floor_w)
        of_depths = [column for column in own[0] if column.startswith(("wake_", "depth_"))]
        means = (*_MEANS, *_SPLIT, *of_depths)
        row |= {column: float(self._column(name, column).mean()) for column in means}
        row["errors"] = sum(bool(each["error"]) for each in own)
        if "run" in own[0]:
            row["runs"] = len(score_w)
        if "kind" in own[0] and self.expert_w is not None:
            by_kind = {
                kind: percent_above(score_w[:, episodes], self.expert_w[episodes])
                for kind, episodes in self.kinds.items()
            }
            worst = max(by_kind, key=lambda kind: by_kind[kind].mean)
            row |= {"worst_kind": worst, "worst_kind_percent": by_kind[worst], "by_kind": by_kind}
        return row

    def matrices(self, by_network: bool = False) -> dict[str, Reals]:
        """[run, task], for rliable: the expert's score over each controller's, so more is better.

        A task is a kind of network; or `by_network`, one network if all are of a kind.
        """
        assert self.expert_w is not None
        each = by_network and len(self.kinds) == 1
        tasks = np.arange(self.count)[:, None] if each else list(self.kinds.values())
        expert_w = np.array([self.expert_w[task].mean() for task in tasks])
        matrices = {}
        for name in self.by_controller:
            score_w = self._column(name, self.key)
            matrices[name] = expert_w / np.column_stack([score_w[:, t].mean(1) for t in tasks])
        return matrices


def _above(score_w: Reals, base_w: Reals | None) -> float | None:
    return None if base_w is None else float(100 * (score_w.mean() / base_w.mean() - 1))
