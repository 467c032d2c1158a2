"""List the moves that switch stations, and estimate their gains from the Lagrange multipliers."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lgsbf_env import Instance
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import Prices, Served, nearness

_SHARED_USERS = 0.25  # the cosine between two stations' users, above which they are neighbours
_STATIONS_PER_MOVE = 8  # a larger network makes several moves in one solve
_SWAPPED_WITH = 6  # neighbours of a sleeping station
# Moves are tried even if they look this much worse, as fetches may yet make up for it.
_TOLERATED_LOSS_W = 4.0
_LEAST_GAIN_TOGETHER_W = 1.0  # moves that are made together must each promise this much


class StationCoupling:
    """How strongly each station reaches each user, and which stations share users."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        snr = instance.gain * instance.max_power_w
        self.amplitude = np.sqrt(snr)  # [user, station]
        self.nearness = nearness(snr)
        users = self.nearness / (np.linalg.norm(self.nearness, axis=0) + 1e-300)
        self.overlap = users.T @ users
        self.neighbours = self.overlap > _SHARED_USERS
        self._nearest_first = np.argsort(-self.overlap, axis=1, kind="stable")
        self.at_once = max(1, instance.stations // _STATIONS_PER_MOVE)

    def flips(self, active: Bools) -> Iterator[Bools]:
        """Yield each move's mask [station]: one switched, or one woken and a neighbour asleep."""
        alone = np.eye(len(active), dtype=bool)
        last_awake = np.count_nonzero(active) == 1
        for station, is_awake in enumerate(active.tolist()):
            if not (is_awake and last_awake):
                yield alone[station]
            if not is_awake:
                order = self._nearest_first[station]
                yield from alone[station] | alone[order[active[order]][:_SWAPPED_WITH]]

    def around(self, flipped: Bools) -> Bools:
        return self.neighbours[flipped].any(0) | flipped


class Moves(NamedTuple):
    """The candidate moves from one state. Gains are estimated, and positive if power falls."""

    coupling: StationCoupling
    state: Served
    flipped: Bools  # [move, station]
    links: Bools  # [move, station, group]: the cheapest that go with it
    static_gain_w: Reals  # [move]
    group_gain_w: Reals  # [move, group]

    @property
    def gain_w(self) -> Reals:
        return self.static_gain_w + self.group_gain_w.sum(1)


def priced_moves(coupling: StationCoupling, prices: Prices, flipped: Bools) -> Moves:
    active = prices.state.active
    after = active ^ flipped
    links, group_gain_w = map(np.array, zip(*map(prices.best_links, after), strict=True))
    static_gain_w = (1.0 * active - after) @ coupling.instance.station_cost_w
    return Moves(coupling, prices.state, flipped, links, static_gain_w, group_gain_w)


# [move]: those above zero are worth a solve, the highest first.
MoveScorer = Callable[[Moves], Reals]


def by_prices(moves: Moves) -> Reals:
    alone = moves.coupling.at_once == 1
    return moves.gain_w + (_TOLERATED_LOSS_W if alone else -_LEAST_GAIN_TOGETHER_W)
