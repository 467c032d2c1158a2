"""Scenarios near a given one, so that one set of weights learns to serve them all."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from lgsbf_env import Scenario
from lgsbf_env.bursts import BURSTY_FILES, bursty

_CHANGED_SHARE = 0.3  # of the settings, in one variation
_CORRELATIONS = (1.0, 1.0, 0.7, 0.0, None)  # exact channels are the hardest to learn; None is any
_LOAD_FACTORS = (0.3, 3.0)
_PATIENCE_FACTORS = (0.7, 1.0, 1.0, 1.0, 1.5, 2.0, 2.0)
_HURRIED_SHARES = (0.1, 0.5)  # of the files
_STATIONS = (3, 5, 10, 12, 19)
_MOST_ANTENNAS = 40  # over all stations; larger networks cost more to solve than they teach


def any_correlation(rng: np.random.Generator) -> float:
    chosen = _CORRELATIONS[rng.integers(len(_CORRELATIONS))]
    return float(np.sqrt(rng.random())) if chosen is None else chosen


def varied(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The scenario with some of its load, target, caches, size and costs redrawn."""
    options: list[dict[str, Any]] = [
        {"users": max(1, round(scenario.users * rng.uniform(0.2, 1.35)))},
        {"sinr_db": rng.uniform(-2, 9)},
        {"cache_size": int(rng.choice([0, 3, 20, 50])), "placement": None},
        {"caching": "probabilistic", "placement": None} if rng.random() < 0.5 else {},
        {"backhaul_capacity_bps": rng.uniform(40e6, 120e6)} if rng.random() < 0.5 else {},
        {"static_w": rng.uniform(3, 25, scenario.stations).tolist(), "wake_j": rng.uniform(0, 3e4)},
        {"drop_w": rng.uniform(30, 100)} if rng.random() < 0.5 else {},
    ]
    if scenario.channels is None:
        options += [
            {"radius_m": scenario.radius_m * rng.uniform(0.7, 2.6)},
            {"shadowing_db": rng.uniform(4, 20)},
            {"antennas": int(rng.choice([1, 4]))} if rng.random() < 0.3 else {},
        ]
    changes = {
        key: v for option in options if rng.random() < _CHANGED_SHARE for key, v in option.items()
    }
    if _is_regular(scenario) and rng.random() < _CHANGED_SHARE:
        changes = _resized(scenario, changes, int(rng.choice(_STATIONS)))
    if changes.get("antennas", scenario.antennas) < scenario.antennas:
        changes["users"] = max(1, changes.get("users", scenario.users) // scenario.antennas)
    if scenario.channels is not None and "users" in changes:
        changes["users"] = min(changes["users"], len(scenario.channels.covered))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no effect")
        return scenario.replace(**changes)


def varied_traffic(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """A queue of the same sizes, with another load and other deadlines, and perhaps in bursts."""
    arrivals = (scenario.arrivals or 1.0) * float(np.exp(rng.uniform(*np.log(_LOAD_FACTORS))))
    longest = int(scenario.patience_by_file.max())
    longest = round(longest * rng.choice(_PATIENCE_FACTORS))
    changes: dict[str, Any] = {"arrivals": arrivals, "patience": longest}
    if rng.random() < _CHANGED_SHARE:
        hurried = rng.random(scenario.files) < rng.uniform(*_HURRIED_SHARES)
        changes["patience"] = np.where(hurried, rng.integers(1 + longest // 3) + 1, longest)
    if (
        rng.random() < _CHANGED_SHARE
        and scenario.traffic is None
        and scenario.files >= BURSTY_FILES
    ):
        changes["traffic"] = partial(bursty, arrivals=min(arrivals, scenario.arrivals or 1.0))
        changes["arrivals"] = changes["traffic"].keywords["arrivals"]
    with warnings.catch_warnings(action="ignore"):
        return scenario.replace(**changes)


def _is_regular(scenario: Scenario) -> bool:
    """Whether nothing is given station by station, so that their number can change."""
    by_station = [
        n for n, f in scenario.__dataclass_fields__.items() if f.metadata["per"] == "station"
    ]
    listed = any(isinstance(getattr(scenario, name), tuple) for name in by_station)
    return not listed and not scenario.changed_among(["sites", "channels", "placement"])


def _resized(scenario: Scenario, changes: dict[str, Any], stations: int) -> dict[str, Any]:
    if stations * changes.get("antennas", scenario.antennas) > _MOST_ANTENNAS:
        return changes
    users = changes.get("users", scenario.users) * stations / scenario.stations
    resized = changes | {"stations": stations, "users": max(1, round(users))}
    if "static_w" in changes:
        resized["static_w"] = np.resize(changes["static_w"], stations).tolist()
    return resized
