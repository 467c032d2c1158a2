"""What an interval came to. The fields are named as in an environment's `info`."""

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints


class Books(NamedTuple):
    cost_w: float = 0.0
    power_w: float = 0.0
    transmit_w: float = 0.0
    backhaul_w: float = 0.0
    static_w: float = 0.0
    sleep_w: float = 0.0
    outage: bool = False  # somebody was dropped
    active_stations: int = 0
    switches: int = 0
    redraws: int = 0
    users: int = 0
    dropped_users: int = 0  # with the newcomers for whom there was no room
    dropped: Bools = np.zeros(0, bool)  # [room]: those present who were dropped
    arrived: int = 0
    served_users: int = 0
    waiting: int = 0  # afterwards
    draining: bool = False  # arrivals had stopped
    wake_w: float = 0.0
    depth: Ints = np.zeros(0, np.int64)  # [station]: during the interval

    def named(self, names: tuple[str, ...]) -> dict[str, Any]:
        return dict(zip(names, _getter(names)(self), strict=True))


@cache
def _getter(names: tuple[str, ...]) -> Callable[[Books], tuple[Any, ...]]:
    return attrgetter(*names)
