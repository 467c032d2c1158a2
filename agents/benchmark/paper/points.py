"""The points of the figures, and what one draw measures at each."""

import csv
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from agents.registry import build
from agents.rollout import play
from lgsbf_env import InputError, Instance, Scenario
from lgsbf_env.simulator import Episode

# The paper leaves tau open, and it matters. LGSBF's default is 1e-3 W and the one-layer methods'
# is 1e-5 W, so each is also run at the other's.
FINE_LGSBF = "lgsbf,tau_w=1e-5"
ONE_LAYER = ("station-selection", "backhaul-selection")
COARSE_ONE_LAYER = tuple(f"{name},tau_w=1e-3" for name in ONE_LAYER)
NO_CACHE_LGSBF = "lgsbf,tau_w=1e-3"  # the default, spelt out to give its curve a name of its own
QUANTITIES = ("power_w", "backhaul_w", "active_stations", "outage")


class Setting(NamedTuple):
    controller: str
    caching: str
    sinr_db: float
    cache_size: int
    users: int
    backhaul_j_per_bit: float
    drawn_at_db: float  # the curve's highest target: its draws must be servable there


class Point(NamedTuple):
    figure: str
    setting: Setting
    quantity: str
    published: float | None


@cache
def plotted_points() -> tuple[Point, ...]:
    rows = list(csv.DictReader(Path(__file__).with_name("published.csv").read_text().splitlines()))
    listed = []
    for row in rows:
        setting = Setting(
            row["controller"],
            row["caching"],
            float(row["sinr_db"]),
            int(row["cache_size"]),
            int(row["users"]),
            float(row["backhaul_j_per_bit"]),
            max(float(other["sinr_db"]) for other in rows if other["figure"] == row["figure"]),
        )
        listed.append(Point(row["figure"], setting, row["quantity"], float(row["value"])))
    fine = [
        point._replace(setting=point.setting._replace(controller=FINE_LGSBF), published=None)
        for point in listed
        if point.setting.controller == "lgsbf" and point.figure != "7"
    ]
    return tuple(sorted(listed + fine, key=lambda point: point.figure))


@cache
def control_points() -> tuple[Point, ...]:
    """Runs that the paper lacks, and that a fair judgement of it needs."""
    controls = []
    for figure, setting, quantity, _ in plotted_points():
        if quantity == "power_w" and setting.controller in ONE_LAYER:
            coarse = COARSE_ONE_LAYER[ONE_LAYER.index(setting.controller)]
            controls.append(Point(figure, setting._replace(controller=coarse), quantity, None))
        if figure == "4b" and setting.controller == "lgsbf":
            bare = setting._replace(controller=NO_CACHE_LGSBF, cache_size=0)
            controls.append(Point(figure, bare, quantity, None))
    return tuple(controls)


def points() -> tuple[Point, ...]:
    return plotted_points() + control_points()


def settings_of(chosen: tuple[Point, ...]) -> tuple[Setting, ...]:
    """Figures share some of their runs. Journals store their values in this order."""
    return tuple(dict.fromkeys(point.setting for point in chosen))


@dataclass(frozen=True)
class Draw:
    """Called with a seed, it returns each setting's `QUANTITIES` and then its redraws."""

    base: Scenario
    settings: tuple[Setting, ...]

    def __call__(self, seed: int) -> list[list[Any]]:
        drawn: dict[tuple[float, int], Instance] = {}
        measured = []
        for setting in self.settings:
            key = setting.drawn_at_db, setting.users
            if key not in drawn:
                drawn[key] = self.base.replace(sinr_db=key[0], users=key[1]).sample(seed)
            caches = self.base.replace(
                caching=setting.caching, cache_size=setting.cache_size, placement=None
            )
            instance = drawn[key].replace(
                cache=Episode(caches, seed).cache,
                sinr_db=setting.sinr_db,
                backhaul_j_per_bit=setting.backhaul_j_per_bit,
            )
            scored = play(partial(build, setting.controller), [instance], seed)
            if scored.error:
                raise InputError(f"{setting.controller} failed on seed {seed}: {scored.error}")
            measured.append([*(getattr(scored, name) for name in QUANTITIES), scored.redraws])
        return measured
