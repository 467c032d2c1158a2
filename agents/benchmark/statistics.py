"""From a row per controller and episode to a row per controller, with intervals."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import bootstrap

from lgsbf_env import InputError

EXPERT = "lgsbf"
# No controller: a search that is shown the truth, for the best known cost.
CLAIRVOYANT = "clairvoyant"
Row = dict[str, Any]
_VALUES_AT_ONCE = 10**6
_SCORES = ("cost_w", "power_w", "dropped")
_MEANS = ("outage", "active_stations", "switches", "solves", "seconds")
_SPLIT = ("transmit_w", "backhaul_w", "static_w", "sleep_w")


class Estimate(NamedTuple):
    """A mean and its 95% interval. One sample has no interval."""

    mean: float
    low: float | None
    high: float | None

    def as_percent(self) -> "Estimate":
        low, high = (None if end is None else 100 * end for end in (self.low, self.high))
        return Estimate(100 * self.mean, low, high)

    def text(self, spec: str) -> str:
        interval = "" if self.low is None else f" [{self.low:{spec}}, {self.high:{spec}}]"
        return f"{self.mean:{spec}}{interval}"


def estimate(samples: ArrayLike) -> Estimate:
    """The mean. For a paired comparison, pass the differences."""
    return _bootstrapped(np.mean, samples)


def percent_above(samples: ArrayLike, base: ArrayLike) -> Estimate:
    """How far one mean is above another. Pairs are resampled, so the base's own spread counts."""
    return _bootstrapped(_above, samples, base)


def _bootstrapped(statistic: Callable[..., Any], *columns: ArrayLike) -> Estimate:
    """A seeded percentile bootstrap over the rows."""
    values = [np.asarray(column, float) for column in columns]
    mean = float(statistic(*values))
    if len(values[0]) < 2:
        return Estimate(mean, None, None)
    batch = max(1, _VALUES_AT_ONCE // len(values[0]))
    drawn = bootstrap(values, statistic, paired=True, method="percentile", batch=batch, rng=0)
    return Estimate(mean, *map(float, drawn.confidence_interval))


def score_key(row: Row) -> str:
    """What controllers are ranked by: cost under partial service, and else power."""
    return "cost_w" if "cost_w" in row else "power_w"


def summarise(
    rows: Sequence[Row], reference: Sequence[Row] = (), expert: str | None = EXPERT
) -> list[Row]:
    """`reference` holds a suite's shipped rows. They supply the expert, best known and floors.

    `expert` is its label among `rows`, if it is there.
    """
    by_controller: dict[str, list[Row]] = {}
    for row in rows:
        by_controller.setdefault(row["controller"], []).append(row)
    first = next(iter(by_controller.values()))
    known = [row for row in reference if int(row["episode"]) < len(first)]
    if any(int(row["fingerprint"]) != first[int(row["episode"])]["fingerprint"] for row in known):
        raise InputError(
            "this numpy draws other networks than the suite's reference results were made on;"
            " install the versions in constraints.txt"
        )
    key = score_key(first[0])
    best_w = np.full(len(first), np.inf)
    floor_w = np.zeros(len(first))
    expert_w = np.full(len(first), np.nan)
    for row in [*known, *rows]:
        episode = int(row["episode"])
        watts = float(row[key])
        best_w[episode] = min(best_w[episode], watts)
        floor_w[episode] = max(floor_w[episode], float(row["floor_w"] or 0))
    of_expert = [row for row in known if row["controller"] == EXPERT]
    for row in of_expert + by_controller.get(expert or "", []):
        expert_w[int(row["episode"])] = float(row[key])
    proven = bool(floor_w.all())
    # Without a thorough search, the best of a run means little.
    searched = (
        proven
        or any(row["controller"] == CLAIRVOYANT for row in [*known, *rows])
        or any(row["controller"] != EXPERT for row in known)
    )
    paired = not np.isnan(expert_w).any()
    summary = []
    for name, own in by_controller.items():
        score_w = np.array([row[key] for row in own])
        scores = [column for column in _SCORES if column in own[0]]
        summary.append(
            {
                "controller": name,
                **{column: estimate([row[column] for row in own]) for column in scores},
                "vs_lgsbf_w": estimate(score_w - expert_w) if paired else None,
                "vs_lgsbf_percent": percent_above(score_w, expert_w) if paired else None,
                "above_best_known_percent": _above(score_w, best_w) if searched else None,
                "above_floor_percent": _above(score_w, floor_w) if proven else None,
                **{key: float(np.mean([row[key] for row in own])) for key in _MEANS + _SPLIT},
                "errors": sum(bool(row["error"]) for row in own),
            }
        )
    return summary


def _above(power_w: np.ndarray, base_w: np.ndarray, axis: int = -1) -> Any:
    return 100 * (power_w.mean(axis) / base_w.mean(axis) - 1)
