"""The networks, traffic and prices that `sleep-policy-v2` is trained on.

The preset `district` itself is never among them.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np

from lgsbf_env import Scenario
from lgsbf_env.bursts import BURSTY_FILES, bursty

GRID, BURSTS, DISTRICT = "grid", "bursts", "district"
_USUAL_CELLS = 7
_LONGEST_EPISODE = 600  # intervals; each is cut short before that
_IN_BURSTS, _WITH_HURRIED, _WITH_OTHER_HARDWARE = 0.33, 0.1, 0.12  # shares of the scenarios
_OF_EARTH_CLASSES = 0.8  # of the districts; the rest have the paper's stations
_LEAST_APART_M = 60.0
_HARDWARE = "depth_delay_ms", "depth_sink_ms", "backhaul_sleep_w"
# Of `wait_w` and `drop_w` in mean static powers, which are log-normal: the medians and the spreads.
_MEDIAN_PRICES, _LOG_SPREADS = (0.055, 3.5), (1.0, 0.65)
_DEARER_DROP_IF_HURRIED = 3.0


def draw_scenario(rng: np.random.Generator, stations: int, kind: str) -> Scenario:
    """`kind` is `GRID`, `BURSTS` for a grid whose traffic always comes in those, or `DISTRICT`."""
    fields = _district(rng, stations) if kind == DISTRICT else _grid(rng, stations, kind == BURSTS)
    with warnings.catch_warnings(action="ignore"):
        return Scenario.preset("sleep", intervals=_LONGEST_EPISODE, **fields)


def draw_prices(rng: np.random.Generator, scenario: Scenario) -> Any:
    """Return `wait_w` and `drop_w`, in mean static powers."""
    prices = np.exp(rng.normal(np.log(_MEDIAN_PRICES), _LOG_SPREADS))
    is_hurried = isinstance(scenario.patience, tuple)
    return prices * (1, _DEARER_DROP_IF_HURRIED if is_hurried else 1)


def _grid(rng: np.random.Generator, stations: int, in_bursts: bool) -> dict[str, Any]:
    arrivals = float(np.clip(2 * np.exp(rng.normal(0.05, 0.65)), 0.3, 6.5))
    fields: dict[str, Any] = {
        "stations": stations,
        "arrivals": arrivals * (stations / _USUAL_CELLS) ** 0.8,
        "patience": int(rng.choice([10, 10, 10, 10, 7, 15])),
    }
    in_bursts |= stations == _USUAL_CELLS and rng.random() < _IN_BURSTS
    if in_bursts:
        fields["arrivals"] = mean = float(rng.uniform(1.2, 2.6))
        fields["traffic"] = partial(bursty, arrivals=mean)
    if rng.random() < (0.8 if in_bursts else _WITH_HURRIED):
        is_hurried = rng.random(BURSTY_FILES) < rng.uniform(0.1, 0.4)
        fields["patience"] = np.where(
            is_hurried, rng.choice([1, 2, 2, 3]), rng.choice([10, 15, 15])
        )
    if rng.random() < _WITH_OTHER_HARDWARE:
        fields |= _district_hardware()
    return fields


def _district_hardware() -> dict[str, Any]:
    district = Scenario.preset("district")
    return {name: getattr(district, name) for name in _HARDWARE}


def _district(rng: np.random.Generator, stations: int) -> dict[str, Any]:
    """Clusters of small cells round a macro cell, at one hour: each cluster has its own load."""
    clusters = int(rng.integers(2, 5))
    angles = 2 * np.pi * (np.arange(clusters) + rng.uniform(-0.2, 0.2, clusters)) / clusters
    centres = rng.uniform(180, 340, (clusters, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    cluster = np.arange(stations - 1) % clusters
    sites, spread_m = [np.zeros(2)], rng.uniform(55, 100)
    for own in cluster:
        while True:
            site = centres[own] + rng.normal(0, spread_m, 2)
            if np.linalg.norm(site - sites, axis=1).min() > _LEAST_APART_M:
                break
        sites.append(site)
    busy = np.exp(rng.uniform(np.log(0.1), 0, clusters))
    load = np.append(0.5 * busy.mean(), busy[cluster] * rng.uniform(0.6, 1.3, stations - 1))
    fields: dict[str, Any] = _district_hardware() | {
        "sites": np.array(sites),
        "radius_m": float(rng.uniform(100, 150)),
        "exclusion_m": 10.0,
        "cell_load": load[None],
        "arrivals": float(rng.uniform(0.4, 6.0)),
    }
    if rng.random() >= _OF_EARTH_CLASSES:
        scale = rng.uniform(1.0, 2.0)
        return fields | {"sites": scale * fields["sites"], "radius_m": 200.0}
    is_micro = (np.arange(stations - 1) < clusters) ^ (rng.random(stations - 1) < 0.1)
    return fields | {
        "station_class": ["macro", *np.where(is_micro, "micro", "pico")],
        "max_depth": [0] + [2] * (stations - 1),
    }
