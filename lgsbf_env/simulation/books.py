"""What an interval came to. The fields are named as in an environment's `info`."""

from collections.abc import Callable
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.jit import record
from lgsbf_env.network.power import Power, WholePower

_ARRAYS = 2  # the last fields


class Books(NamedTuple):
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
    dropped: Bools = np.zeros(0, bool)  # [room]: those present who were dropped
    depth: Ints = np.zeros(0, np.int64)  # [station]: during the interval

    @classmethod
    def of(cls, numbers: NDArray[Any], *arrays: NDArray[Any]) -> "Books":
        """From one record of `NUMBERS`."""
        fields: Any = *numbers.item(), *arrays
        return cls(*fields)

    @property
    def power(self) -> Power:
        return Power(self.transmit_w, self.backhaul_w, self.static_w, self.sleep_w)

    @property
    def whole_power(self) -> WholePower:
        return WholePower(
            self.transmit_w, self.backhaul_w, self.static_w, self.sleep_w, self.wake_w
        )

    def numbers_at(self, power: Power | WholePower, cost_w: float) -> tuple[Any, ...]:
        """Its `NUMBERS`, with these watts in place of the first."""
        watts = cost_w, power.total, *power
        return *watts, *self[len(watts) : -_ARRAYS]

    def named(self, names: tuple[str, ...]) -> dict[str, Any]:
        return dict(zip(names, _getter(names)(self), strict=True))


NUMBERS = record(*((name, kind) for name, kind in list(Books.__annotations__.items())[:-_ARRAYS]))
"""All but the arrays, as compiled code writes them."""


@cache
def _getter(names: tuple[str, ...]) -> Callable[[Books], tuple[Any, ...]]:
    return itemgetter(*map(Books._fields.index, names))
