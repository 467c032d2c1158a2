"""The best step of LGSBF's Stage II, without solving every step.

The steps form a table: each row has one more station asleep, and each column one more link dropped.
Both only raise transmit power, so one solve's floor holds for all the steps below and right of it.
"""

import math

import numpy as np

from lgsbf_env import Result
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.toolkit import Trials

_WITHIN_TOLERANCE = 1 - 1e-5


def bisect_steps(trials: Trials, rows: list[tuple[Bools, Result]], turn: Ints, turns: int) -> None:
    """Each row has its awake stations, and their result with every link.

    Column c has dropped the links [station, group] whose `turn` is below c, up to `turns`.
    """
    instance = trials.instance
    active = np.array([awake for awake, _ in rows])
    order = np.argsort(turn, axis=None)[:turns]
    saved_w = instance.fetch_cost_w.flat[order] * active[:, order // instance.groups]
    saved_w = np.pad(saved_w, ((0, 0), (1, 0)))
    latest = [result for _, result in rows]
    whole_w = [result.power.backhaul + result.power.static for result in latest]
    fixed = np.c_[whole_w] - saved_w.cumsum(1)
    floor = np.c_[[_transmit_floor_w(result) for result in latest]] + np.zeros_like(fixed)
    untried = saved_w > 0  # any other step is no better than the one before it
    while (promising := untried & (fixed + floor < trials.best_w * _WITHIN_TOLERANCE)).any():
        row = _middle(promising.nonzero()[0])
        column = _middle(promising[row].nonzero()[0])
        links = active[row][:, None] & (turn >= column)
        result = trials.attempt(active[row], links, latest[row])
        untried[row, column] = False
        floor[row:, column:] = np.maximum(floor[row:, column:], _transmit_floor_w(result))
        if result.served:
            latest[row] = result
        else:  # even without a proof, Stage II goes no further
            floor[row, column:] = math.inf


def _transmit_floor_w(result: Result) -> float:
    return result.bound_w - result.power.backhaul - result.power.static


def _middle(ascending: Ints) -> int:
    return int(ascending[len(ascending) // 2])
