"""Local search that ranks moves by the solver's Lagrange multipliers, and batches distant ones."""

import math

import numpy as np

from agents.classical.pruning import prune
from agents.classical.station_moves import MoveScorer, StationCoupling, by_prices, priced_moves
from lgsbf_env import Instance
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import Prices, Served, Trials, capacity_can_bind, overloaded

_GAIN_W = 0.05  # less is within the error of a rough solve
_OVERLOAD_W = 1e3  # for each station over capacity, so that relief always counts as a gain
_BLAMED_SHARE = 0.25  # of the moves in a solve that fails
_EXTRA_GAIN_W = 1.5  # for each further move that is made at once
_STATIONS_PER_USER = 3  # stations per user
_RELINKING_SLACK_W = 2.0  # the fetches are worked on even if they look this short of a new best


def strongest_links(instance: Instance, active: Bools, count: int = _STATIONS_PER_USER) -> Bools:
    """Each user's file at its strongest awake stations."""
    order = np.argsort(-instance.gain * instance.max_power_w * active, axis=1, kind="stable")
    links = instance.cached.copy()
    links[order[:, :count], instance.group[:, None]] = True
    return links & active[:, None]


class PricedSearch:
    """Searches over stations and fetches. `trials` keeps the best decision, and sets the budget."""

    def __init__(self, trials: Trials, score_moves: MoveScorer = by_prices) -> None:
        self.trials = trials
        self.score_moves = score_moves
        self.instance = trials.instance
        self.coupling = StationCoupling(self.instance)
        self.nearness = self.coupling.nearness
        # Where solves are slow, small gains from fetches wait until the stations are settled.
        self.least_gain_w = _GAIN_W + _EXTRA_GAIN_W * (self.coupling.at_once - 1)
        self.can_overload = capacity_can_bind(self.instance)
        self.tried: set[bytes] = set()

    def serve(self, active: Bools, links: Bools) -> Served | None:
        """Return a state that serves every user, or None.

        It starts from these stations and links, and adds more near the users who fail.
        """
        for step in range(1, _STATIONS_PER_USER + self.instance.stations.bit_length() + 1):
            state = self.trials.attempt_decision(active, links)
            if state.result.served:
                return state
            prices_w = self._price_rises(state, None)
            failing = prices_w >= prices_w.max() * 0.3**step
            if step > 1:
                wanted = (prices_w * failing) @ self.nearness * ~active
                active = active | (wanted > 0) & (wanted >= wanted.max() * 0.5 ** (step - 2))
            more = strongest_links(self.instance, active, step + 1)
            links = links | more & np.isin(
                np.arange(self.instance.groups), self.instance.group[failing]
            )
        state = self.trials.attempt_decision(np.ones_like(active), ~self.instance.cached)
        return state if state.result.served else None

    def descend(self, state: Served) -> None:
        self.tried.add(state.active.tobytes())
        state = self._relink(state)
        if overloaded(self.instance, state.links).any():
            self.trials.fall_back()
            state = self._relink(self.trials.best or state)
        while (better := self._move_stations(state)) is not None:
            state = better
        if self.least_gain_w > _GAIN_W:
            self.least_gain_w = _GAIN_W
            state = self._relink(state)
        self._polish(state)

    def _polish(self, state: Served) -> None:
        """Prune fetches by solving, since near infeasibility the prices overrate their worth."""
        while (pruned := prune(self.trials, state)) is not state:
            state = self._relink(pruned)
            if state is pruned:
                return

    def _score_w(self, state: Served) -> float:
        if not self.can_overload:
            return state.result.power.total
        over = int(np.count_nonzero(overloaded(self.instance, state.links)))
        return state.result.power.total + _OVERLOAD_W * over

    def _relink(self, state: Served, to_beat_w: float = math.inf) -> Served:
        """Apply all promising changes of fetches at once, and lock those that make it worse."""
        locked = np.zeros_like(state.links)
        prices = Prices(self.instance, state)
        now_w = self._score_w(state)
        while True:
            links, saved_w = prices.best_links(state.active, locked)
            if saved_w.sum() < max(self.least_gain_w, now_w - to_beat_w - _RELINKING_SLACK_W):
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
            rise_w = self._price_rises(trial, state)
            own_w = np.bincount(self.instance.group, rise_w)
            blame = (own_w + rise_w @ self.nearness @ changed)[groups] / (saved_w[groups] + _GAIN_W)
            worst = groups[_most(blame)]
            removed = changed & state.links
            locked[:, worst] |= np.where(removed.any(0), removed, changed)[:, worst]

    def _price_rises(self, trial: Served, before: Served | None) -> Reals:
        """Return [user]: how much each price rose; or a mask of the users out of reach, if any."""
        instance = self.instance
        amplitude = self.coupling.amplitude * trial.links.T[instance.group]
        out_of_reach = amplitude.sum(1) ** 2 < instance.sinr[instance.group]
        if out_of_reach.any():
            return out_of_reach.astype(float)
        prices_w = self.trials.last_prices_w()
        if before is None or before.result.multipliers is None:
            return prices_w
        return np.maximum(prices_w - before.result.multipliers[: instance.users], 0)

    def _move_stations(self, state: Served) -> Served | None:
        """A better state with other stations, if one is found."""
        flips = self.coupling.flips(state.active)
        untried = [flip for flip in flips if self._key(state.active, flip) not in self.tried]
        if not untried:
            return None
        prices = Prices(self.instance, state, of_stations=True)
        moves = priced_moves(self.coupling, prices, np.array(untried))
        worth = self.score_moves(moves)
        waiting = [move for move in np.argsort(-worth, kind="stable").tolist() if worth[move] > 0]
        while waiting:
            batch = self._far_apart(moves.flipped, waiting)
            flipped = np.logical_or.reduce(moves.flipped[batch])
            active = state.active ^ flipped
            links = moves.links[batch[0]] if len(batch) == 1 else prices.best_links(active)[0]
            trial, gain_w, rise_w = self.try_stations(state, active, links, len(batch) == 1)
            if gain_w > _GAIN_W:
                self.tried.add(self._key(active, flipped))
                return trial
            for index in _most(moves.flipped[batch] @ rise_w):
                waiting.remove(batch[index])
                self.tried.add(self._key(state.active, moves.flipped[batch[index]]))
        return None

    def try_stations(
        self, state: Served, active: Bools, links: Bools, insist: bool = True
    ) -> tuple[Served, float, Reals]:
        """Solve for these stations. Return the state, its gain, and the price rises by station."""
        now_w = self._score_w(state)
        trial = self.trials.attempt_decision(active, links, state.result)
        if insist and not trial.result.served:
            links = links | strongest_links(self.instance, active)
            trial = self.trials.attempt_decision(active, links, state.result)
        rise_w = self._price_rises(trial, state) @ self.nearness
        if trial.result.served:
            trial = self._relink(trial, now_w)
        return trial, now_w - self._score_w(trial), rise_w

    def _key(self, active: Bools, flipped: Bools) -> bytes:
        """Return a key for the awake set after a move; in a large network, only near the move."""
        after = active ^ flipped
        if self.coupling.at_once == 1:
            return after.tobytes()
        around = self.coupling.around(flipped)
        return (around.astype(np.int8) + (after & around)).tobytes()

    def _far_apart(self, flipped: Bools, moves: list[int]) -> list[int]:
        batch = moves[:1]
        taken = self.coupling.around(flipped[moves[0]])
        for move in moves[1:]:
            if len(batch) == self.coupling.at_once:
                break
            if not taken[flipped[move]].any():
                batch.append(move)
                taken |= self.coupling.around(flipped[move])
        return batch


def _most(blame: Reals) -> list[int]:
    return np.argsort(-blame, kind="stable")[: math.ceil(_BLAMED_SHARE * len(blame))].tolist()
