"""The kinds of network in `all-round-v1`. Published scores rest on every line: never edit one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env import Scenario
from lgsbf_env._internal import Purpose
from lgsbf_env.arrays import Complexes, Reals

AMPLE_BACKHAUL = {"backhaul_capacity_bps": 1e10}  # so that all-on is a valid decision
_MASTS_PER_CLUSTER = 4
_CLUSTER_SPREAD_M = 60.0
_CITY_SPREAD_M = 250.0
_CLEAR_WITHIN_M = 300.0  # the chance of a clear path falls by 1/e over this distance


class Kind(NamedTuple):
    name: str
    episodes: int
    preset: str
    overrides: Mapping[str, Any]
    clustered: bool = False  # then each network has masts of its own

    def scenario(self, seed: int) -> Scenario:
        scenario = Scenario.preset(self.preset, **self.overrides)
        if not self.clustered:
            return scenario
        rng = np.random.default_rng([seed, Purpose.LAYOUT])
        return scenario.replace(sites=clustered_masts(rng, scenario.stations).tolist())


def clustered_masts(rng: np.random.Generator, stations: int) -> Reals:
    """[station, 2]: a Thomas process, as masts crowd round a city's busy places."""
    centres = rng.normal(0, _CITY_SPREAD_M, (-(-stations // _MASTS_PER_CLUSTER), 2))
    chosen = rng.integers(len(centres), size=stations)
    return centres[chosen] + rng.normal(0, _CLUSTER_SPREAD_M, (stations, 2))


def blocked_links(
    rng: np.random.Generator, user_xy: Reals, station_xy: Reals, antennas: int
) -> tuple[Complexes, Reals]:
    """The paper's channels, where buildings cut some links altogether. The nearest is never cut."""
    paper = Scenario
    distance_m = np.linalg.norm(user_xy[:, None] - station_xy, axis=-1)
    loss_db = paper.path_loss_1km_db + paper.path_loss_slope_db * np.log10(distance_m / 1000)
    gain_db = paper.antenna_gain_db - loss_db + rng.normal(0, paper.shadowing_db, loss_db.shape)
    beyond_m = distance_m - distance_m.min(1, keepdims=True)
    clear = rng.random(loss_db.shape) < np.exp(-beyond_m / _CLEAR_WITHIN_M)
    path_gain = clear * 10 ** (gain_db / 10)
    fading = rng.normal(0, 0.5**0.5, (*loss_db.shape, antennas, 2)) @ [1, 1j]
    return np.sqrt(path_gain)[..., None] * fading, path_gain


_TOWN = {"stations": 19, "users": 40} | AMPLE_BACKHAUL
ALL_ROUND = (
    Kind("aged", 60, "aged", {}),
    Kind("exact", 60, "paper", {}),
    Kind("statistical", 60, "paper", {"csi_correlation": 0.0}),
    Kind("light-load", 60, "aged", {"users": 5, "csi_correlation": 0.9}),
    Kind("heavy-load", 30, "aged", {"users": 22}),
    Kind("one-antenna", 60, "aged", {"antennas": 1, "users": 7}),
    Kind("four-antennas", 30, "aged", {"antennas": 4, "sinr_db": 8.0}),
    Kind("station-classes", 60, "mixed", {"csi_correlation": 0.8}),
    Kind("wide-cells", 40, "aged", {"radius_m": 400.0, "exclusion_m": 40.0}),
    Kind("tight-backhaul", 40, "tight-backhaul", {"csi_correlation": 0.9}),
    Kind("blocked-links", 60, "aged", {"channel_model": blocked_links}),
    Kind("town", 16, "aged", _TOWN),
    Kind("masts", 16, "aged", _TOWN, clustered=True),
    Kind("exact-masts", 16, "paper", _TOWN, clustered=True),
    Kind("city", 6, "aged", {"stations": 37, "users": 75} | AMPLE_BACKHAUL),
)


def interleaved(kinds: tuple[Kind, ...]) -> list[Kind]:
    """Return each episode's kind, ordered so that any prefix has about the mix of the whole."""
    turns = [(turn / kind.episodes, kind) for kind in kinds for turn in range(kind.episodes)]
    return [kind for _, kind in sorted(turns, key=lambda pair: pair[0])]
