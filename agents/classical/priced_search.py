"""Local search that lets the multipliers propose its moves, and makes far-apart ones together."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lgsbf_env import Instance
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import Prices, Served, Trials, overloaded

_GAIN_W = 0.05  # less is within the error of a rough solve
_OVERLOAD_W = 1e3  # for each station over capacity, so that relief always counts as a gain
_SHARED_USERS = 0.25  # the cosine between two stations' users, above which they are neighbours
_STATIONS_PER_MOVE = 8  # a larger network makes several moves of stations in one solve
_SWAPPED_WITH = 6  # neighbours of a sleeping station
_BLAMED_SHARE = 0.25  # of the moves in a solve that fails
_PETTY_W = 1.5  # for each further move that is made at once
_GENEROUS = 3  # stations per user
# Stations' moves are tried even if they look this much worse, as fetches may yet make up for it.
_BENEFIT_OF_DOUBT_W = 6.0
_LEAST_GAIN_TOGETHER_W = 1.0  # moves that are made together get no such benefit
_RELINKING_DOUBT_W = 2.0  # the fetches are worked on even if they look this short of a new best


def nearness(instance: Instance) -> Reals:
    """[user, station]: each station's share of the user's amplitude."""
    amplitude = np.sqrt(instance.gain * instance.max_power_w)
    return amplitude / (amplitude.sum(1, keepdims=True) + 1e-300)


def strongest_links(instance: Instance, active: Bools, count: int = _GENEROUS) -> Bools:
    """Each user's file at its strongest awake stations."""
    order = np.argsort(-instance.gain * instance.max_power_w * active, axis=1, kind="stable")
    links = instance.cached.copy()
    links[order[:, :count], instance.group[:, None]] = True
    return links & active[:, None]


class _Move(NamedTuple):
    gain_w: float  # as the prices have it
    flipped: tuple[int, ...]  # stations


class PricedSearch:
    """Its finds are kept by `trials`, whose budget ends it if nothing else does."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.instance = trials.instance
        self.nearness = nearness(self.instance)
        users = self.nearness / (np.linalg.norm(self.nearness, axis=0) + 1e-300)
        self.overlap = users.T @ users
        self.at_once = max(1, self.instance.stations // _STATIONS_PER_MOVE)
        # Where solves are dear, small change in the fetches waits until the stations are settled.
        self.least_gain_w = _GAIN_W + _PETTY_W * (self.at_once - 1)
        self.tried: set[bytes] = set()

    def serve(self, active: Bools, links: Bools) -> Served | None:
        """These links; or else more of them, and more stations, near the users who fail."""
        for step in range(1, _GENEROUS + self.instance.stations.bit_length() + 1):
            state = self.trials.attempt_decision(active, links)
            if state.result.served:
                return state
            prices_w = self._blame(state, None)
            guilty = prices_w >= prices_w.max() * 0.3**step
            if step > 1:
                wanted = (prices_w * guilty) @ self.nearness * ~active
                active = active | (wanted > 0) & (wanted >= wanted.max() * 0.5 ** (step - 2))
            more = strongest_links(self.instance, active, step + 1)
            links = links | more & np.isin(
                np.arange(self.instance.groups), self.instance.group[guilty]
            )
        state = self.trials.attempt_decision(np.ones_like(active), ~self.instance.cached)
        return state if state.result.served else None

    def descend(self, state: Served) -> None:
        self.tried.add(state.active.tobytes())
        state = self._relink(state)
        while (better := self._move_stations(state)) is not None:
            state = better
        if self.least_gain_w > _GAIN_W:
            self.least_gain_w = _GAIN_W
            self._relink(state)

    def _score_w(self, state: Served) -> float:
        over = int(np.count_nonzero(overloaded(self.instance, state.links)))
        return state.result.power.total + _OVERLOAD_W * over

    def _relink(self, state: Served, to_beat_w: float = math.inf) -> Served:
        """Change all the fetches that look better at once. Those that spoil it are locked."""
        locked = np.zeros_like(state.links)
        prices = Prices(self.instance, state)
        now_w = self._score_w(state)
        while True:
            links, saved_w = prices.best_links(state.active, locked)
            if saved_w.sum() < max(self.least_gain_w, now_w - to_beat_w - _RELINKING_DOUBT_W):
                return state
            trial = self.trials.attempt_decision(state.active, links, state.result, now_w)
            changed = links != state.links
            if (trial_w := self._score_w(trial)) < now_w:
                state, now_w = trial, trial_w
                prices = Prices(self.instance, state)
                continue
            groups = np.flatnonzero(changed.any(0))
            if not len(groups):
                return state
            rise_w = self._blame(trial, state)
            own_w = np.bincount(self.instance.group, rise_w)
            blame = (own_w + rise_w @ self.nearness @ changed)[groups] / (saved_w[groups] + _GAIN_W)
            worst = groups[_most(blame)]
            removed = changed & state.links
            locked[:, worst] |= np.where(removed.any(0), removed, changed)[:, worst]

    def _blame(self, trial: Served, before: Served | None) -> Reals:
        """[user]: how much each one's price rose. One who is out of reach comes before all."""
        instance = self.instance
        amplitude = np.sqrt(instance.gain * instance.max_power_w) * trial.links.T[instance.group]
        out_of_reach = amplitude.sum(1) ** 2 < instance.sinr[instance.group]
        if out_of_reach.any():
            return out_of_reach.astype(float)
        prices_w = self.trials.last_prices_w()
        if before is None or before.result.multipliers is None:
            return prices_w
        return np.maximum(prices_w - before.result.multipliers[: instance.users], 0)

    def _move_stations(self, state: Served) -> Served | None:
        """A better state with other stations, if one is found."""
        prices = Prices(self.instance, state, of_stations=True)
        moves = self._promising_moves(prices)
        now_w = self._score_w(state)
        while moves:
            batch = self._far_apart(moves)
            active = _flipped(state.active, [j for move in batch for j in move.flipped])
            links = prices.best_links(active)[0]
            trial = self.trials.attempt_decision(active, links, state.result)
            if len(batch) == 1 and not trial.result.served:
                links |= strongest_links(self.instance, active)
                trial = self.trials.attempt_decision(active, links, state.result)
            rise_w = self._blame(trial, state) @ self.nearness
            if (
                trial.result.served
                and self._score_w(trial := self._relink(trial, now_w)) < now_w - _GAIN_W
            ):
                self.tried.add(self._key(active, state.active != active))
                return trial
            blame = np.array([rise_w[list(move.flipped)].sum() for move in batch])
            for index in _most(blame):
                moves.remove(batch[index])
                self.tried.add(self._key(state.active, list(batch[index].flipped)))
        return None

    def _key(self, active: Bools, flipped: Bools | list[int]) -> bytes:
        """What a move would lead to; in a large network, among its neighbours alone."""
        after = _flipped(active, flipped)
        if self.at_once == 1:
            return after.tobytes()
        around = (self.overlap[flipped] > _SHARED_USERS).any(0)
        return (around.astype(np.int8) + (after & around)).tobytes()

    def _promising_moves(self, prices: Prices) -> list[_Move]:
        active = prices.state.active
        moves = []
        for flipped in self._neighbours(active):
            after = _flipped(active, flipped)
            if after.any() and self._key(active, flipped) not in self.tried:
                static_w = self.instance.station_cost_w @ (1.0 * active - after)
                gain_w = static_w + prices.best_links(after)[1].sum()
                if gain_w > (-_BENEFIT_OF_DOUBT_W if self.at_once == 1 else _LEAST_GAIN_TOGETHER_W):
                    moves.append(_Move(gain_w, tuple(flipped)))
        return sorted(moves, reverse=True)

    def _neighbours(self, active: Bools) -> Iterator[list[int]]:
        """One station switched; or one woken, and one near it put to sleep."""
        for station in range(len(active)):
            yield [station]
            if not active[station]:
                order = np.argsort(-self.overlap[station], kind="stable")
                for other in order[active[order]][:_SWAPPED_WITH].tolist():
                    yield [station, other]

    def _far_apart(self, moves: list[_Move]) -> list[_Move]:
        batch: list[_Move] = []
        taken = np.zeros(self.instance.stations, bool)
        for move in moves:
            if len(batch) < self.at_once and not taken[list(move.flipped)].any():
                batch.append(move)
                taken |= (self.overlap[list(move.flipped)] > _SHARED_USERS).any(0)
                taken[list(move.flipped)] = True
        return batch


def _flipped(active: Bools, stations: Bools | list[int]) -> Bools:
    after = active.copy()
    after[stations] ^= True
    return after


def _most(blame: Reals) -> list[int]:
    return np.argsort(-blame, kind="stable")[: math.ceil(_BLAMED_SHARE * len(blame))].tolist()
