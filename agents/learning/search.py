"""Spend a few solves where a network thinks that the best decision lies.

The network gives, for each move, the chance that the best decision makes it. The search makes the
likeliest moves together, in one solve, and dives on. Every other case (the first move is wrong, the
second is, ...) waits in a queue under its own chance, and is taken up while solves remain.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from agents.learning.inference import Adviser
from lgsbf_env import Decision
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.envs.descent import Descent, split
from lgsbf_env.network.decision import overloaded
from lgsbf_env.network.power import fixed_w, static_w

T = dict(conf=0.5, leaf=0.25, least=1e-4, fails=2, heat=0.0, first=0.5, plunge=0.0, temp=1.0)


class _Branch(NamedTuple):
    surprise: float  # minus the log of the chance that the best decision is here
    ticket: int
    parent: Descent
    kept: Bools
    pinned: Bools


def likely_moves(descent: Descent, logits: Reals, confidence: float) -> list[int]:
    """The likeliest moves, at least one, that are all right with a chance of `confidence`."""
    stations, groups = descent.links.shape
    holders, asleep = descent.links.copy(), set()
    moves, allowed = [], -math.log(confidence)
    for move in np.argsort(-logits, kind="stable")[: np.count_nonzero(descent.moves)].tolist():
        station, group = (move, None) if move < stations else divmod(move - stations, groups)
        if station in asleep:
            continue
        left = holders.copy()
        left[station, slice(None) if group is None else group] = False
        if descent.instance.max_stations_per_group is None and not left.any(0).all():
            continue  # some group would have no station at all
        allowed -= np.logaddexp(0, -logits[move])
        if moves and allowed < 0:
            break
        moves.append(move)
        holders = left
        if group is None:
            asleep.add(station)
    return moves


def pinned_with(descent: Descent, pinned: Bools, move: int) -> Bools:
    """A fetch that stays keeps its station awake."""
    stations, groups = descent.links.shape
    pinned = pinned.copy()
    pinned[[move, move if move < stations else (move - stations) // groups]] = True
    return pinned


class Search:
    def __init__(self, adviser: Adviser, budget: int) -> None:
        self.adviser, self.instance = adviser, adviser.instance
        self.solves_left, self.looks_left = budget - 1, 4 * budget
        self.queue: list[_Branch] = []
        self.tickets = itertools.count()
        self.root = Descent.start(self.instance)
        self.best: Descent | None = None
        self.best_w = math.inf
        self.dead: list[Bools] = []
        self.leanest = self.root  # the cheapest state, within capacity or not

    def decide(self) -> Decision:
        if not self.root.result.served:
            return self.root.decision
        self._offer(self.root)
        self.first = True
        self._dive(self.root, 0.0)
        self.first = False
        while self.queue and self.solves_left > 0 and self.looks_left > 0:
            branch = heapq.heappop(self.queue)
            if (state := self._enter(branch)) is not None:
                self._dive(state, branch.surprise)
        if self.leanest is not self.best and self.best is None:
            self._offer(self.leanest.finish())
        assert self.best is not None
        return self.best.decision

    def _offer(self, state: Descent) -> None:
        power_w = state.result.power.total
        if power_w < self.leanest.result.power.total:
            self.leanest = state
        if power_w < self.best_w and not state.over_capacity:
            self.best, self.best_w = state, power_w

    def _dive(self, state: Descent, surprise: float) -> None:
        while self.solves_left > 0 and self.looks_left > 0:
            branches = sorted(self._branches(state, surprise))
            entered, tried = None, 0
            while branches and entered is None and (self.first or tried < T["fails"]):
                if (
                    not self.first
                    and self.queue
                    and branches[0].surprise > self.queue[0].surprise + T["plunge"]
                ):
                    break
                if self.first and self.leafy and not state.over_capacity:
                    break
                branch, tried = branches.pop(0), tried + 1
                entered = self._enter(branch)
            for waiting in branches:
                heapq.heappush(self.queue, waiting)
            if entered is None:
                return
            state, surprise = entered, branch.surprise

    def _branches(self, state: Descent, surprise: float) -> list[_Branch]:
        self.looks_left -= 1
        logits, _ = self.adviser.moves(state)
        logits = logits / T["temp"]
        moves = likely_moves(state, logits, T["first"] if self.first else T["conf"])
        right, wrong = np.logaddexp(0, -logits), np.logaddexp(0, logits)
        branches, pinned = [], state.pinned
        self.leafy = not moves or right[moves[0]] > -math.log(T["leaf"])
        if self.leafy:
            for move in np.argsort(-logits, kind="stable")[
                : min(6, np.count_nonzero(state.moves))
            ].tolist():
                if not pinned[move]:
                    branches.append(
                        _Branch(
                            surprise + right[move],
                            next(self.tickets),
                            state,
                            state.without(move),
                            pinned,
                        )
                    )
                    pinned, surprise = pinned_with(state, pinned, move), surprise + wrong[move]
            return branches
        for made, move in enumerate(moves):
            kept, stays = state.without(moves[:made]), pinned_with(state, pinned, move)
            branches.append(_Branch(surprise + wrong[move], next(self.tickets), state, kept, stays))
            surprise += right[move]
        return [
            *branches,
            _Branch(surprise, next(self.tickets), state, state.without(moves), pinned),
        ]

    def _enter(self, branch: _Branch) -> Descent | None:
        """The branch's state, unless it cannot be served or cannot beat the best so far."""
        instance, parent = self.instance, branch.parent
        active, backhaul = split(branch.kept, instance.stations)
        stays_on, stays_fetched = split(branch.pinned, instance.stations)
        holders = (backhaul | instance.cached) & active[:, None]
        cheapest = np.where(holders, instance.fetch_cost_w, np.inf).min(0)
        least_w = np.maximum(cheapest, (instance.fetch_cost_w * stays_fetched).sum(0)).sum()
        least_w += static_w(instance, stays_on | (holders & (holders.sum(0) == 1)).any(1))
        if (
            least_w + parent.result.power.transmit >= self.best_w
            or overloaded(instance, stays_fetched).any()
        ):
            return None
        state = parent._replace(pinned=branch.pinned)
        if (branch.kept == parent.kept).all():
            return state
        if self.solves_left < 1 or any((branch.kept <= dead).all() for dead in self.dead):
            return None
        self.solves_left -= 1
        state = state.moved_to(
            branch.kept, self.best_w - least_w + fixed_w(instance, active, holders)
        )
        if not state.result.served:
            if state.result.status == "infeasible":
                self.dead.append(branch.kept)
            return None
        self._offer(state)
        return state
