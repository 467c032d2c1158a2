"""What `pretrained-v2` knows of a move. Each feature is local, so any size of network will do.

The shipped weights rest on each definition, and on their order.
"""

import numpy as np

from agents.classical.station_moves import Moves
from lgsbf_env.arrays import Reals

_TINY = 1e-12
_UNIT_W = 2.0  # about one fetch


def features_of(moves: Moves) -> Reals:
    """[move, feature]: the move's own; the station's that sleeps; the station's that wakes."""
    active = moves.state.active
    by_station = np.array(list(_of_stations(moves).values())).T
    slept = (moves.flipped & active) @ by_station
    woken = (moves.flipped & ~active) @ by_station
    return np.arcsinh(np.column_stack([*_of_moves(moves).values(), slept, woken]))


def _of_moves(moves: Moves) -> dict[str, Reals]:
    coupling, state = moves.coupling, moves.state
    instance = coupling.instance
    fetch_cost_w = instance.fetch_cost_w.ravel()
    added = (moves.links > state.links).reshape(len(moves.links), -1)
    removed = (moves.links < state.links).reshape(len(moves.links), -1)

    # Each user's amplitude at full power, over all awake stations and over those with its file.
    before = coupling.amplitude @ state.active + _TINY
    after = (state.active ^ moves.flipped) @ coupling.amplitude.T + _TINY
    served = (moves.links[:, :, instance.group] * coupling.amplitude.T).sum(1) + _TINY
    served_before = (state.links.T[instance.group] * coupling.amplitude).sum(1) + _TINY
    price_w = _user_price_w(moves)
    target = instance.sinr[instance.group]
    return {
        "gain": moves.gain_w / _UNIT_W,
        "static_gain": moves.static_gain_w / _UNIT_W,
        "worst_group": moves.group_gain_w.min(1) / _UNIT_W,
        "gaining_groups": np.maximum(moves.group_gain_w, 0).sum(1) / _UNIT_W,
        "losing_groups": (moves.group_gain_w < -_UNIT_W / 4).sum(1),
        "added_fetches": added @ fetch_cost_w / _UNIT_W,
        "removed_fetches": removed @ fetch_cost_w / _UNIT_W,
        "shared_users": ((moves.flipped @ coupling.overlap) * moves.flipped).sum(1) - 1,
        "worst_loss": 2 * np.log(before / after).max(1),
        "priced_loss": np.minimum((before / after) ** 2 - 1, 1e3) @ price_w,
        "priced_loss_of_links": np.minimum((served_before / served) ** 2 - 1, 1e3) @ price_w,
        "least_power_share": 10 * (target / served**2).max(1).clip(max=10),
    }


def _of_stations(moves: Moves) -> dict[str, Reals]:
    coupling, state = moves.coupling, moves.state
    instance = coupling.instance
    assert state.result.link_power_w is not None
    link_power_w = state.result.link_power_w
    awake_amplitude = coupling.amplitude @ state.active + _TINY
    # [user, station]: its share of the user's amplitude if it is, or were, awake.
    share = coupling.amplitude / (awake_amplitude[:, None] + coupling.amplitude * ~state.active)
    users = share.sum(0) + _TINY
    price_w = _user_price_w(moves)
    group_size = np.bincount(instance.group)[instance.group]
    streams = (1 / group_size) @ share
    neighbourhood = coupling.overlap * state.active
    antennas_near = instance.antennas * neighbourhood.sum(1) + _TINY
    return {
        "present": np.ones(instance.stations),
        "users": users,
        "dependent_users": 2 * (share**2).sum(0),
        "streams": streams,
        "user_prices": 3 * price_w @ share,
        "dependent_prices": 10 * price_w @ share**2,
        "log_target": np.log(instance.sinr[instance.group]) @ share / users,
        "transmit": 3 * instance.amplifier_slope * link_power_w.sum(1),
        "share_of_beams": (link_power_w / (link_power_w.sum(0) + _TINY)).sum(1),
        "fetches": (state.links & ~instance.cached).sum(1),
        "uncached_users": (share * ~instance.cached.T[instance.group]).sum(0),
        "fetch_cost": instance.fetch_cost_w.max(1) / _UNIT_W,
        "antennas_near": antennas_near / 4,
        "crowding": 2 * neighbourhood @ streams / antennas_near,
        "prices_near": neighbourhood @ (price_w @ share),
        "scarce_backhaul": 4 * instance.rate_bps.max() / (instance.backhaul_capacity_bps + 1e6),
    }


def _user_price_w(moves: Moves) -> Reals:
    assert moves.state.result.multipliers is not None
    return moves.state.result.multipliers[: moves.coupling.instance.users]
