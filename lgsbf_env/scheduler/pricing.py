"""Drift plus penalty: what it costs to leave a request for later."""

import math
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Reals
from lgsbf_env.jit import allocating, entry, entry_over
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, calling
from lgsbf_env.network import packed
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.packed import PackedInstance, groups_of
from lgsbf_env.scheduler.search import Prices

_SOURCES = ("scheduler.search", *packed.SOURCES)
_USUAL_SNR = 100.0  # over the target
_LEAST = 0.01  # of that, so that a user without coverage has a finite price


class Pricing(NamedTuple):
    """A request that is due costs `drop_w`. One that can wait n more intervals costs `wait_w`,
    plus `fetch` times its share of a fetch, plus the mean static power of a station times

        (`price` + `urgency` / n ^ `power`) (its best mean SNR / target / 100) ^ -`remoteness`.

    Lyapunov's quadratic adds `backlog` times the share of the room that stays filled. The next
    interval's expected overflow counts `overflow` times. A station that stays awake is credited
    `stay` times its cost of waking.
    """

    price: float
    urgency: float = 0.5
    power: float = 1.0
    fetch: float = 1.0
    remoteness: float = 0.0
    stay: float = 0.9
    backlog: float = 0.2
    overflow: float = 1.0


def blank_prices(users: int, stations: int) -> Prices:
    """Zeroed `Prices`, without the terms that only `queue-policy` uses."""
    none = np.zeros((stations, 0))
    additive = np.zeros(users), np.zeros(stations), np.zeros(users + 1)
    return Prices(*additive, np.zeros((users, stations, 0)), none, none, none)


compiled_blank_prices = allocating(blank_prices)


def prices_by(pricing: Pricing, instance: InstanceValue) -> Prices:
    prices = blank_prices(instance.users, instance.stations)
    asked: Any = packed.network_of(instance), tuple(map(float, pricing)), tuple(prices)
    _run_pricing(_pricing.address, asked)
    return prices


class _Request(NamedTuple):
    network: PackedInstance
    pricing: Pricing
    prices: Prices


_call, _unpack = calling(_Request)


@entry_over(*_SOURCES)
def _run_pricing(address: Address, asked: _Request) -> None:
    _call(address, asked)


@routine(*_SOURCES)
def _pricing(address: Address) -> int:
    network, pricing, prices = _unpack(address)
    fill_prices(network, pricing, network.site.wait_w, network.site.drop_w, prices)
    return DONE


def overflow_w(instance: InstanceValue) -> Reals:
    """[users left, from 0]: the expected charge for newcomers who will find no room."""
    charges_w = np.zeros(instance.users + 1)
    _add_overflow(instance.arrivals or 0.0, instance.room or 0, instance.drop_w, charges_w)
    return charges_w


@entry
def _add_overflow(arrivals: float, room: int, drop_w: float, charges_w: Reals) -> None:
    """For Poisson arrivals N and r free places, E max(N - r, 0) = E N - sum of P(N > n), n < r."""
    if not arrivals or not room:
        return
    log_chance, above, turned_away = -arrivals, 1.0, arrivals
    for free in range(room + 1):
        if room - free < len(charges_w):
            charges_w[room - free] += drop_w * max(turned_away, 0.0)
        above -= math.exp(log_chance)
        turned_away -= above
        log_chance += math.log(arrivals / (free + 1))


@allocating
def fill_prices(
    network: PackedInstance, pricing: Pricing, wait_w: float, drop_w: float, prices: Prices
) -> None:
    """Write `unserved_w`, `awake_w` and `crowd_w` of `prices`."""
    price, urgency, power, fetch, remoteness, stay, backlog, overflow = pricing
    unserved_w, awake_w, crowd_w = prices.unserved_w, prices.awake_w, prices.crowd_w
    site, present = network.site, network.users
    groups = groups_of(site, present.requests)
    users, stations, antennas = present.channels.shape
    unit_w = 0.0
    for j in range(stations):
        unit_w += site.static_w[j] / stations
        awake_w[j] = -stay * site.wake_w[j]
    for k in range(users):
        m, patience = groups.group[k], present.patience[k]
        gain = fetch_w = sharers = 0.0
        for j in range(stations):
            gain = max(gain, antennas * present.path_gain[k, j] * site.max_power_w[j])
            fetch_w += groups.fetch_cost_w[j, m] / stations
        for i in range(users):
            sharers += groups.group[i] == m
        snr = gain / (present.noise_w[k] * groups.sinr[m])
        by_deadline = price + urgency / max(patience, 1) ** power
        later_w = unit_w * by_deadline * (snr / _USUAL_SNR + _LEAST) ** -remoteness
        later_w = min(later_w + fetch * fetch_w / sharers, drop_w)
        unserved_w[k] = wait_w + later_w if patience else drop_w
    for left in range(users + 1):
        crowd_w[left] = backlog * unit_w * left**2 / (2 * site.room) if site.room else 0.0
    _add_overflow(network.arrivals, site.room, overflow * drop_w, crowd_w[: users + 1])
