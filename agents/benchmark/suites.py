"""Named test suites. A released suite never changes: a changed one gets a new version."""

import csv
import json
from pathlib import Path
from typing import Any, NamedTuple

from agents.benchmark.kinds import ALL_ROUND, AMPLE_BACKHAUL, Kind, interleaved
from agents.jobs.seeds import network_seeds
from lgsbf_env import Scenario
from lgsbf_env._internal import QUEUEING, SLEEPING
from lgsbf_env.bursts import bursty
from lgsbf_env.errors import unknown_name
from lgsbf_env.simulator import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement

REFERENCES = Path(__file__).parent / "references"
TUNED = REFERENCES / "tuned.json"


class Suite(NamedTuple):
    name: str
    run: int  # which run of the seeds that are kept for suites
    episodes: int
    preset: str
    overrides: dict[str, Any]
    settlement: Settlement = ALL_OR_NOTHING
    truths: int = 1  # on which each decision is settled
    kinds: tuple[Kind, ...] = ()  # by episode, in a suite of suites; in place of the preset

    @property
    def scenario(self) -> Scenario:
        return Scenario.preset(self.preset, **self.overrides)

    @property
    def seeds(self) -> range:
        return network_seeds("suite", self.run, self.episodes)

    def reference_rows(self) -> list[dict[str, str]]:
        """The shipped results.csv, which `make references` makes."""
        path = REFERENCES / f"{self.name}.csv"
        return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []

    def tuned_settings(self) -> dict[str, dict[str, float]]:
        """By rival, the shipped settings of a suite with targets. `make tuned` makes them."""
        return json.loads(TUNED.read_bytes()).get(self.name, {})


# Every two hours, in about the shape of `daily`'s curve.
_ARRIVALS_FROM_MIDNIGHT = (2.5, 1.2, 0.5, 0.8, 2.5, 4.0, 4.6, 4.6, 5.0, 5.3, 6.0, 5.0)
_DAY_OF_ARRIVALS = {
    "arrivals": 6.0,
    "load_curve": tuple(arrivals / 6 for arrivals in _ARRIVALS_FROM_MIDNIGHT),
    "intervals": 240,
    "interval_s": 360.0,
    "wake_j": 720.0,  # still 2 W
}
# Every fourth file cannot wait for the deepest sleep to end.
_TWO_DEADLINES_IN_BURSTS = {"intervals": 500, "traffic": bursty, "patience": (15, 2, 15, 15) * 25}
_TARGETS = {"intervals": 500, "max_dropped": 0.01, "max_delay_ms": 30.0}
_ALL_ROUND = tuple(interleaved(ALL_ROUND))
SUITES = {
    suite.name: suite
    for suite in (
        Suite("paper-v1", 0, 200, "paper", {}),
        Suite("few-users-v1", 1, 100, "paper", {"users": 7}),
        Suite("many-users-v1", 2, 100, "paper", {"users": 20}),
        Suite("low-sinr-v1", 3, 100, "paper", {"sinr_db": 0.0}),
        Suite("high-sinr-v1", 4, 100, "paper", {"sinr_db": 10.0}),
        Suite("no-cache-v1", 5, 100, "paper", {"cache_size": 0}),
        Suite("large-cache-v1", 6, 100, "paper", {"cache_size": 50}),
        Suite("tight-backhaul-v1", 7, 100, "tight-backhaul", {}),
        Suite("dense-v1", 8, 10, "dense", {}),
        Suite("daily-v1", 9, 20, "daily", {}),
        Suite("partial-v1", 10, 300, "paper", {}, PARTIAL_SERVICE),
        Suite("aged-v1", 11, 300, "aged", {}, PARTIAL_SERVICE),
        Suite("statistical-v1", 12, 300, "paper", {"csi_correlation": 0.0}, PARTIAL_SERVICE),
        Suite("paper-literal-v1", 13, 300, "paper-literal", {}, PARTIAL_SERVICE),
        Suite("town-v1", 14, 50, "dense", AMPLE_BACKHAUL),
        Suite("city-v1", 15, 20, "paper", {"stations": 61, "users": 130} | AMPLE_BACKHAUL),
        Suite("aged-v2", 30, 300, "aged", {}, PARTIAL_SERVICE, truths=48),
        Suite("all-round-v1", 31, len(_ALL_ROUND), "aged", {}, PARTIAL_SERVICE, 8, _ALL_ROUND),
        Suite("queue-v1", 40, 10, "queue", {}, QUEUEING),
        Suite("busy-queue-v1", 41, 10, "queue", {"arrivals": 5.0}, QUEUEING),
        Suite("daily-queue-v1", 42, 10, "queue", _DAY_OF_ARRIVALS, QUEUEING),
        Suite("sleep-v1", 50, 16, "sleep", {"intervals": 500}, SLEEPING),
        Suite("busy-sleep-v1", 51, 10, "sleep", {"intervals": 500, "arrivals": 5.0}, SLEEPING),
        Suite("bursty-sleep-v1", 52, 24, "sleep", _TWO_DEADLINES_IN_BURSTS, SLEEPING),
        Suite("targets-v1", 60, 48, "sleep", _TARGETS, SLEEPING),
        Suite("busy-targets-v1", 61, 24, "sleep", _TARGETS | {"arrivals": 5.0}, SLEEPING),
        Suite("bursty-targets-v1", 62, 96, "sleep", _TARGETS | _TWO_DEADLINES_IN_BURSTS, SLEEPING),
        Suite("district-v1", 63, 48, "district", {}, SLEEPING),
    )
}


def suite_of(scenario: Scenario, settlement: Settlement) -> Suite | None:
    """The latest suite that tests this scenario, if there is one."""
    latest_first = (suite for suite in reversed(SUITES.values()) if not suite.kinds)
    alike = (suite for suite in latest_first if suite.settlement == settlement)
    return next((suite for suite in alike if suite.scenario == scenario), None)


def suite_named(name: str) -> Suite:
    """Return the suite of this name. A name without a version always means version 1."""
    if suite := SUITES.get(name) or SUITES.get(f"{name}-v1"):
        return suite
    raise unknown_name("suite", name, SUITES)
