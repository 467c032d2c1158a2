"""The networks that `oneshot-v2` is trained on: of many kinds, and all generated."""

from typing import Any

import numpy as np

from lgsbf_env import Instance, Scenario
from lgsbf_env.arrays import Complexes, Ints, Reals

_STATIONS = (3, 5, 7, 7, 7, 7, 7, 7, 7, 10, 12, 19)
_ANTENNAS = (1, 2, 2, 2, 2, 4)
_MOST_ANTENNAS = 48  # over all stations; larger networks cost more to solve than they teach
_EXACT_SHARE = 0.35  # of the networks
_BLOCKED_SHARE = 0.4
_DIRECT_SHARE = 0.5  # of those
_CLUSTERED_SHARE = 0.35
_MIXED_SHARE = 0.2
_MASTS_PER_CLUSTER = 3
_MOST_CUT_SHARE = 0.65  # of the links
_MOST_CLEAR_GAIN_DB = 35.0


def training_network(seed: int) -> Instance:
    rng = np.random.default_rng([seed, 1])
    instance = Scenario.preset("paper", **_settings(rng)).sample(seed, redraw=False)
    return with_blocked_links(instance, rng) if rng.random() < _BLOCKED_SHARE else instance


def _settings(rng: np.random.Generator) -> dict[str, Any]:
    stations = int(rng.choice(_STATIONS))
    antennas = min(int(rng.choice(_ANTENNAS)), _MOST_ANTENNAS // stations)
    users_per_station = rng.uniform(0.6, 2.5) * min(antennas / 2, 1.2)
    radius_m = rng.uniform(130, 260) if rng.random() < 0.65 else rng.uniform(260, 560)
    settings: dict[str, Any] = {
        "stations": stations,
        "antennas": antennas,
        "users": max(1, round(stations * users_per_station)),
        "radius_m": radius_m,
        "exclusion_m": radius_m / 10,
        "sinr_db": rng.normal(4.5 + 4 * np.log2(antennas / 2), 1.5),
        "shadowing_db": rng.uniform(5, 11),
        "zipf_exponent": rng.uniform(0.8, 1.4),
        "cache_size": int(rng.choice([0, 3, 10, 10, 10, 10, 30])),
        "caching": "probabilistic" if rng.random() < 0.15 else "most-popular",
        "drop_w": rng.uniform(30, 100),
        "csi_correlation": 1.0 if rng.random() < _EXACT_SHARE else rng.random() ** 0.4,
    }
    if rng.random() < _CLUSTERED_SHARE:
        spacing_m = radius_m * rng.uniform(0.3, 1.5)
        settings["sites"] = clustered_masts(rng, stations, spacing_m)
    if rng.random() < _MIXED_SHARE:
        classes = rng.choice(["macro", "micro", "pico"], stations, p=[0.15, 0.4, 0.45])
        settings |= {"station_class": classes.tolist(), "drop_w": rng.uniform(100, 300)}
    return settings


def clustered_masts(rng: np.random.Generator, stations: int, spacing_m: float) -> Reals:
    """[station, 2]: clusters at random, from masts on one roof to masts a street apart."""
    clusters = -(-stations // _MASTS_PER_CLUSTER)
    centre_xy = rng.uniform(0, spacing_m * stations**0.5, (clusters, 2))
    spread_m = spacing_m * 10 ** rng.uniform(-1.5, 0, (stations, 1))
    return centre_xy[rng.integers(clusters, size=stations)] + rng.normal(0, spread_m, (stations, 2))


def with_blocked_links(instance: Instance, rng: np.random.Generator) -> Instance:
    """Buildings cut some links, the weaker more often, and leave the others clearer.

    A clear link may have a direct ray, which reaches all antennas alike but for its phase. The path
    gain is taken from the channels, as it is for a file of them.
    """
    street = _streets(instance, rng)
    luck_db = (
        10 * np.log10(instance.path_gain) + rng.normal(0, 15, instance.path_gain.shape)[street]
    )
    clear = luck_db >= np.quantile(luck_db, rng.uniform(0.2, _MOST_CUT_SHARE))
    clear[np.arange(instance.users), luck_db.argmax(1)] = True
    gain_db = rng.normal(rng.uniform(0, _MOST_CLEAR_GAIN_DB), 8, clear.shape)
    channels = _with_direct_rays(instance, rng) * (clear * 10 ** (gain_db / 20))[..., None]
    return instance.replace(channels=channels, path_gain=(abs(channels) ** 2).mean(2))


def _streets(instance: Instance, rng: np.random.Generator) -> Ints:
    """[user]: the nearest of some users, behind whose buildings it stands too."""
    assert instance.user_xy is not None
    some = rng.permutation(instance.users)[: rng.integers(instance.users // 3, instance.users) + 1]
    return some[
        np.linalg.norm(instance.user_xy[:, None] - instance.user_xy[some], axis=2).argmin(1)
    ]


def _with_direct_rays(instance: Instance, rng: np.random.Generator) -> Complexes:
    """On rows of antennas half a wavelength apart, each row at an angle of its own."""
    assert instance.user_xy is not None and instance.station_xy is not None
    offset = (instance.user_xy[:, None] - instance.station_xy) @ [1, 1j]
    bearing = np.angle(offset) + rng.uniform(0, 2 * np.pi, instance.stations)
    turns = (
        rng.random((*offset.shape, 1))
        + np.sin(bearing)[..., None] * np.arange(instance.antennas) / 2
    )
    ray = np.sqrt(instance.path_gain)[..., None] * np.exp(2j * np.pi * turns)
    direct = rng.random((*offset.shape, 1)) ** 0.3 * (rng.random() < _DIRECT_SHARE)  # of the power
    return np.sqrt(direct) * ray + np.sqrt(1 - direct) * instance.channels
