"""What an interval came to. The fields are named as in an environment's `info`."""

from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import record
from lgsbf_env.network.power import Power, WholePower

ARRAY_FIELDS = ("dropped", "depth", "costs")  # the last ones
TARGETS = 2  # on drops, and on delay


class StepMetrics(NamedTuple):
    cost_w: float = 0.0
    power_w: float = 0.0
    transmit_w: float = 0.0
    backhaul_w: float = 0.0
    static_w: float = 0.0
    sleep_w: float = 0.0
    wake_w: float = 0.0
    outage: bool = False  # somebody was dropped
    active_stations: int = 0
    switches: int = 0
    redraws: int = 0
    users: int = 0
    dropped_users: int = 0  # with the newcomers for whom there was no room
    arrived: int = 0
    served_users: int = 0
    waiting: int = 0  # afterwards
    draining: bool = False  # arrivals had stopped
    overtime: bool = False  # and its time does not count
    settled: bool = False  # false where a step settled no interval, and the rest is 0
    dropped: Bools = np.zeros(0, bool)  # [queue capacity]: those present who were dropped
    depth: Ints = np.zeros(0, np.int64)  # [station]: during the interval
    costs: Reals = np.zeros(TARGETS)  # the drops, and the ms of waiting, beyond what targets allow

    @property
    def power(self) -> Power:
        return Power(self.transmit_w, self.backhaul_w, self.static_w, self.sleep_w)

    @property
    def whole_power(self) -> WholePower:
        return WholePower(*self.power, self.wake_w)

    def named(self, names: tuple[str, ...]) -> dict[str, Any]:
        return dict(zip(names, getter_of(names)(self), strict=True))


METRICS = record(*list(StepMetrics.__annotations__.items())[: -len(ARRAY_FIELDS)])
"""All but the arrays, as compiled code writes them."""


@cache
def getter_of(names: tuple[str, ...]) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """Picks these fields from a tuple in the order of `StepMetrics`."""
    return itemgetter(*map(StepMetrics._fields.index, names))
