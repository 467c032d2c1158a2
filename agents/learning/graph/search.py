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

from agents.learning.graph.inference import GraphInference
from lgsbf_env import Decision
from lgsbf_env._internal import STEADY
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import Descent, Served, Trials, fixed_w, flatten, overloaded, split, static_w

CONFIDENCE = 0.5  # moves are made together while all are right with this chance
_LEAF_LOGIT = -math.log(3)  # a dive has ended when no move has a chance of a quarter
_LEAF_MOVES = 6
# A surprise is minus the log of a chance. A dive may have this much more than the queue's best.
_PATIENCE = 2.0
_MOST_SURPRISE = -math.log(1e-3)


class _Branch(NamedTuple):
    surprise: float  # that the best decision is here
    tie_breaker: int
    parent: Descent
    kept: Bools
    pinned: Bools


def likely_moves(descent: Descent, logits: Reals, confidence: float) -> list[int]:
    """The likeliest moves, at least one, that are all right with a chance of `confidence`."""
    stations, groups = descent.links.shape
    holders = _holders(descent, descent.kept)
    asleep = set()
    moves: list[int] = []
    allowed = -math.log(confidence)
    for move in _by_chance(logits):
        station, group = (move, None) if move < stations else divmod(move - stations, groups)
        left = holders.copy()
        left[station, slice(None) if group is None else group] = False
        if station in asleep or not left.any(0).all():  # done already, or leaves a file nowhere
            continue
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


def _by_chance(logits: Reals) -> list[int]:
    return np.argsort(-logits, kind="stable")[: np.isfinite(logits).sum()].tolist()


def _holders(descent: Descent, kept: Bools) -> Bools:
    active, backhaul = split(kept, descent.instance.stations)
    return (backhaul | descent.instance.cached) & active[:, None]


class Search:
    def __init__(self, inference: GraphInference, budget: int) -> None:
        self.inference = inference
        self.instance = inference.instance
        self.trials = Trials(self.instance, budget=budget - 1, effort=STEADY)
        self.looks_left = 4 * budget
        self.queue: list[_Branch] = []
        self.tie_breakers = itertools.count()
        self.infeasible: list[Bools] = []  # proven infeasible, and so is every part of them
        self.reached_leaf = False
        self.leanest = Descent.start_served(self.instance)  # it may be over capacity

    def decide(self) -> Decision:
        self._offer(self.leanest)
        self._dive(self.leanest, 0.0)
        while self.queue and self._may_go_on():
            branch = heapq.heappop(self.queue)
            if self.reached_leaf and branch.surprise > _MOST_SURPRISE:
                break
            if (state := self._enter(branch)) is not None:
                self._dive(state, branch.surprise)
        if self.trials.best is None:  # nothing fitted the backhaul; `SwitchOff` ends the same way
            self._offer(self.leanest.finish())
        return self.trials.decision()

    def _may_go_on(self) -> bool:
        return self.trials.left > 0 and self.looks_left > 0

    def _offer(self, state: Descent) -> None:
        if state.result.power.total < self.leanest.result.power.total:
            self.leanest = state
        self.trials.offer(Served(state.kept[: self.instance.stations], state.links, state.result))

    def _dive(self, state: Descent | None, surprise: float) -> None:
        """The first dive goes on to a leaf whatever its chance, so that there is an answer."""
        while state is not None and self._may_go_on():
            branches = sorted(self._branches(state, surprise))
            state = None
            for branch in branches:
                bar = self.queue[0].surprise + _PATIENCE if self.queue else _MOST_SURPRISE
                if state is None and (not self.reached_leaf or branch.surprise <= bar):
                    state = self._enter(branch)
                    surprise = branch.surprise
                else:
                    heapq.heappush(self.queue, branch)

    def _branches(self, state: Descent, surprise: float) -> list[_Branch]:
        self.looks_left -= 1
        logits, _ = self.inference.moves(state)
        moves = likely_moves(state, logits, CONFIDENCE)
        branches = []
        pinned = state.pinned

        def add(extra: float, made: list[int], pins: Bools) -> None:
            kept = state.without(made)
            branches.append(_Branch(surprise + extra, next(self.tie_breakers), state, kept, pins))

        if moves and logits[moves[0]] > _LEAF_LOGIT:
            for count, move in enumerate(moves):
                add(np.logaddexp(0, logits[move]), moves[:count], pinned_with(state, pinned, move))
                surprise += np.logaddexp(0, -logits[move])
            add(0.0, moves, pinned)
            return branches
        if state.over_capacity:  # then some move at an overloaded station is certain
            over = overloaded(self.instance, state.links)
            logits = np.where(flatten(over, over[:, None] & state.links), logits, -np.inf)
            logits -= np.logaddexp.reduce(logits) if np.isfinite(logits).any() else 0
        else:
            self.reached_leaf = True
        for move in _by_chance(logits)[:_LEAF_MOVES]:
            if not pinned[move]:
                add(np.logaddexp(0, -logits[move]), [move], pinned)
                pinned = pinned_with(state, pinned, move)
                surprise += np.logaddexp(0, logits[move])
        return branches

    def _enter(self, branch: _Branch) -> Descent | None:
        """The branch's state, unless it cannot be served or cannot beat the best so far."""
        instance = self.instance
        parent = branch.parent
        stays_on, stays_fetched = split(branch.pinned, instance.stations)
        holders = _holders(parent, branch.kept)
        cheapest_w = np.where(holders, instance.fetch_cost_w, np.inf).min(0)
        least_w = np.maximum(cheapest_w, (instance.fetch_cost_w * stays_fetched).sum(0)).sum()
        least_w += static_w(instance, stays_on | (holders & (holders.sum(0) == 1)).any(1))
        too_dear = least_w + parent.result.power.transmit >= self.trials.best_w
        if too_dear or overloaded(instance, stays_fetched).any():
            return None
        state = parent._replace(pinned=branch.pinned)
        if (branch.kept == parent.kept).all():
            return state
        if self.trials.left < 1 or any(
            (branch.kept <= infeasible).all() for infeasible in self.infeasible
        ):
            return None
        active, backhaul = split(branch.kept, instance.stations)
        cutoff_w = self.trials.best_w - least_w + fixed_w(instance, active, holders)
        _, links, result = self.trials.attempt_decision(active, backhaul, state.result, cutoff_w)
        state = state._replace(kept=branch.kept, links=links, result=result)
        if state.result.status == "infeasible":
            self.infeasible.append(branch.kept)
        if not state.result.served:
            return None
        self._offer(state)
        return state
