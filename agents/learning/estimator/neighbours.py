"""Build the search's records from an instance: each user's near stations, interferers and peers."""

from typing import NamedTuple

import numpy as np

from agents.learning.estimator import layout
from agents.learning.estimator.layout import NOBODY, TINY, WHOLE, Records, SearchState
from lgsbf_env import Instance
from lgsbf_env._internal import reach
from lgsbf_env.arrays import Ints, Reals

# Beams lean away from stations with a low power limit, as the limit's multiplier would make them.
_SURCHARGE = 0.5  # on the full power of an average station
_SMALL_STATIONS = 10
_FRESH_CORRELATION = 0.8
# On large networks and on aged channels, only the strongest links' directions are worth their time.
_MANY_DIRECTIONS = (7, 14)  # stations, and interferers
_FEW_DIRECTIONS = (5, 9)
_LEAST_SECOND_SHARE = 1e-3  # of the strongest station's SNR
_INDIRECT = 1e-9  # so little that it only orders what would otherwise be 0
_WITHIN_ROUNDING = 1 + 1e-13


class _Effort(NamedTuple):
    """Limits of the search, as in `WORKSPACE`. They are lower on large networks, for speed."""

    worth_aiming: float
    patience: int
    waking_turns: int
    hopeless_drops: float


_THOROUGH = _Effort(worth_aiming=0.025, patience=16, waking_turns=2, hopeless_drops=0.8)
_FAST = _Effort(worth_aiming=0.1, patience=0, waking_turns=0, hopeless_drops=0.2)


def search_state_of(instance: Instance, workspace: Records) -> SearchState:
    """Return the initial state: every station awake, no fetch, and no beam."""
    full_w = instance.amplifier_slope * instance.max_power_w
    budget_w = full_w + _SURCHARGE * full_w.mean()
    radiated_per_w = instance.max_power_w / budget_w
    correlation = instance.csi_correlation
    parts = reach.known_and_unknown(instance.gain, reach.mean_gain(instance), correlation)
    gain = np.stack([parts[0] + parts[1], parts[1]], 2) * radiated_per_w[:, None]
    amplitude = correlation * np.sqrt(radiated_per_w / instance.noise_w[:, None])
    snr = gain[..., 0] * budget_w
    nearness = _nearness(snr)
    gain[..., WHOLE] += TINY  # a blocked link's shares are then 0, and not undefined

    stations = np.zeros(instance.stations, layout.STATION)
    stations["cost_w"] = instance.station_cost_w
    stations["budget_w"] = budget_w
    stations["drawn_share"] = full_w / budget_w

    loads = np.zeros(instance.stations, layout.LOAD)
    loads["awake"] = True
    loads["spare_bps"] = instance.backhaul_capacity_bps * _WITHIN_ROUNDING
    air = np.zeros(instance.users, layout.AIR)
    air["disturbance"] = 1.0

    workspace = workspace.copy()
    small = instance.stations <= _SMALL_STATIONS
    detailed = small and correlation >= _FRESH_CORRELATION
    workspace["most_steered"], workspace["most_nulled"] = (
        _MANY_DIRECTIONS if detailed else _FEW_DIRECTIONS
    )
    effort = _THOROUGH if small else _FAST
    workspace["worth_aiming"], workspace["patience"], workspace["waking_turns"] = effort[:3]
    workspace["hopeless_w"] = effort.hopeless_drops * instance.drop_w
    workspace["drop_w"] = instance.drop_w
    workspace["unknown_share"] = 1 - correlation**2
    workspace["most_stations"] = instance.max_stations_per_group or instance.stations
    return SearchState(
        _users(instance, snr, nearness),
        stations,
        _links(instance),
        np.ascontiguousarray(instance.channels * amplitude[..., None]),
        np.ascontiguousarray(gain),
        np.zeros(instance.users + 1, layout.BEAM),
        air,
        loads,
        instance.cached.T.copy(),
        np.zeros(instance.users, np.int64),
        np.zeros((layout.INTERFERERS + 1, layout.NEAR * instance.antennas), complex),
        workspace,
    )


def _nearness(snr: Reals) -> Reals:
    """Return [user, station] weights of unit length per user, from the SNRs.

    The strongest station may sleep, so its SNR is capped at that of the second strongest.
    """
    strongest_two = np.sort(snr, 1)[:, -2:]
    second = np.maximum(strongest_two[:, :1], _LEAST_SECOND_SHARE * strongest_two[:, -1:])
    capped = np.minimum(snr, second)
    return np.sqrt(capped / (capped.sum(1, keepdims=True) + TINY))


def _users(instance: Instance, snr: Reals, nearness: Reals) -> Records:
    users = np.zeros(instance.users, layout.USER)
    group = instance.group
    users["group"] = group
    users["target"] = instance.sinr[group]
    shared = nearness @ nearness.T
    # A station that a user cannot hear can still cancel its beam at its interferers.
    indirect = shared @ nearness
    strongest = snr.max(1, keepdims=True)
    users["near_count"] = _list_largest(snr + _INDIRECT * strongest * indirect, users["near"])

    shared += _INDIRECT * indirect @ nearness.T
    np.fill_diagonal(shared, 0)
    together = group[:, None] == group
    users["interferer_count"] = _list_largest(shared * ~together, users["interferers"])
    place = np.full(shared.shape, NOBODY)
    user, slot = np.nonzero(np.arange(layout.INTERFERERS) < users["interferer_count"][:, None])
    place[user, users["interferers"][user, slot]] = slot
    users["place_at_interferer"] = np.take_along_axis(place.T, users["interferers"], 1)
    users["peer_count"] = _list_largest(shared * together, users["peers"])

    later = np.triu(together, 1)
    users["first_member"] = together.argmax(1)
    users["next_member"] = np.where(later.any(1), later.argmax(1), NOBODY)
    return users


def _links(instance: Instance) -> Records:
    links = np.zeros((instance.groups, instance.stations), layout.LINK)
    links["cached"] = instance.cached.T
    links["fetch_w"] = instance.fetch_cost_w.T
    links["rate_bps"] = instance.rate_bps[:, None]
    links["rank"] = np.argsort(-instance.group_gain.T, 1, kind="stable").argsort(1)
    return links


def _list_largest(values: Reals, places: Ints) -> Ints:
    """Fill each row of `places` with the columns of its largest values. Counts those above 0."""
    order = np.argsort(-values, 1, kind="stable")[:, : places.shape[1]]
    places[:, : order.shape[1]] = order
    return np.minimum(np.count_nonzero(values, 1), order.shape[1])
