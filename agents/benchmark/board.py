"""From a row per controller and episode to a row per controller, with intervals."""

from collections.abc import Sequence

import numpy as np

from agents.benchmark.statistics import Row, estimate, percent_above, score_key
from lgsbf_env import InputError
from lgsbf_env.arrays import Reals

EXPERT = "lgsbf"
STAND_IN = "lgsbf,bisect=true"  # the same power, where the expert as printed is too slow
# No controller: a search that is shown the truth, for the best known cost.
CLAIRVOYANT = "clairvoyant"
_SCORES = ("cost_w", "power_w", "dropped", "wait", "wait_p95")
_MEANS = ("outage", "active_stations", "switches", "solves", "seconds")
_SPLIT = ("transmit_w", "backhaul_w", "static_w", "sleep_w")


class Board:
    """`reference` holds a suite's shipped rows. They supply the expert, best known and floors.

    `expert` is its label among `rows`, if it is there.
    """

    def __init__(self, rows: Sequence[Row], reference: Sequence[Row], expert: str | None) -> None:
        self.by_controller: dict[str, list[Row]] = {}
        for row in rows:
            self.by_controller.setdefault(row["controller"], []).append(row)
        self.key = score_key(rows[0])
        episodes = {row["episode"]: row for row in rows}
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
        shipped = [row for row in known if row["controller"] in (EXPERT, STAND_IN)]
        of_expert = self.by_controller.get(expert or "") or shipped
        of_expert = sorted(of_expert, key=lambda row: int(row["episode"]))
        self.expert_w = np.array([float(row[self.key]) for row in of_expert]) if of_expert else None
        self.stand_in = STAND_IN if of_expert and of_expert[0]["controller"] == STAND_IN else None

    def _find_bounds(self, known: list[Row], rows: Sequence[Row]) -> None:
        best_w = np.full(self.count, np.inf)
        floor_w = np.zeros(self.count)
        for row in [*known, *rows]:
            episode = int(row["episode"])
            best_w[episode] = min(best_w[episode], float(row[self.key]))
            floor_w[episode] = max(floor_w[episode], float(row["floor_w"] or 0))
        self.floor_w = floor_w if floor_w.all() else None
        # Without a thorough search, the best of a run means little.
        searched = (
            self.floor_w is not None
            or CLAIRVOYANT in self.by_controller
            or any(row["controller"] not in (EXPERT, STAND_IN) for row in known)
        )
        self.best_w = best_w if searched else None

    def _column(self, name: str, column: str) -> Reals:
        """[run, episode]."""
        return np.reshape([row[column] for row in self.by_controller[name]], (self.count, -1)).T

    def summary(self) -> list[Row]:
        return [self._row(name) for name in self.by_controller]

    def _row(self, name: str) -> Row:
        own = self.by_controller[name]
        kinds = list(self.kinds.values())
        score_w = self._column(name, self.key)
        row: Row = {"controller": name}
        for column in (column for column in _SCORES if column in own[0]):
            row[column] = estimate(self._column(name, column), kinds)
        row["vs_lgsbf_w"] = row["vs_lgsbf_percent"] = None
        if self.expert_w is not None:
            row["vs_lgsbf_w"] = estimate(score_w - self.expert_w, kinds)
            row["vs_lgsbf_percent"] = percent_above(score_w, self.expert_w, kinds)
        row["above_best_known_percent"] = _above(score_w, self.best_w)
        row["above_floor_percent"] = _above(score_w, self.floor_w)
        row |= {column: float(self._column(name, column).mean()) for column in _MEANS + _SPLIT}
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

    def matrices(self) -> dict[str, Reals]:
        """[run, task], for rliable: the expert's score over each controller's, so more is better.

        A task is a kind of network, or one network if all are of a kind.
        """
        assert self.expert_w is not None
        tasks = list(self.kinds.values()) if len(self.kinds) > 1 else np.arange(self.count)[:, None]
        expert_w = np.array([self.expert_w[task].mean() for task in tasks])
        matrices = {}
        for name in self.by_controller:
            score_w = self._column(name, self.key)
            matrices[name] = expert_w / np.column_stack([score_w[:, t].mean(1) for t in tasks])
        return matrices


def _above(score_w: Reals, base_w: Reals | None) -> float | None:
    return None if base_w is None else float(100 * (score_w.mean() / base_w.mean() - 1))
