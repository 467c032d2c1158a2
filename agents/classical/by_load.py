"""Interpolate a queue controller's tuned settings by the arrival rate."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lgsbf_env import Instance, checks
from lgsbf_env.errors import unknown_name
from lgsbf_env.toolkit import dearer_waiting

TUNED_ARRIVALS = (0.7, 2.0, 5.0)  # on the presets, for their cost
PER_DOUBLING = "_per_doubling"  # after a setting's name: its rise each time that the load doubles
_TUNED_STATIONS = 7
_LEAST_ARRIVALS = 0.1  # so that an hour without load is a finite number of doublings away


class Setting(NamedTuple):
    """One setting's limits, and its tuned values."""

    least: float
    most: float
    tuned: tuple[float, float, float]  # at `TUNED_ARRIVALS`
    step: float  # a change that makes a noticeable difference
    if_dear: float = 0.0  # so much more, times `dearer_waiting`
    whole: bool = False  # it is rounded before use
    follows_load: bool = False  # through a day, tuning gives it a `PER_DOUBLING`

    def clipped(self, value: float) -> float:
        return min(max(value, self.least), self.most)


class ByLoad:
    """A controller's settings. Those not `given` are interpolated by arrivals per station."""

    def __init__(
        self, owner: str, settings: Mapping[str, Setting], given: Mapping[str, float]
    ) -> None:
        self.limits = settings
        self.given: dict[str, float] = {}
        self.slopes: dict[str, float] = {}
        for option, value in given.items():
            if (name := option.removesuffix(PER_DOUBLING)) not in settings:
                raise unknown_name(f"option of {owner}", option, settings)
            least, most = settings[name][:2]
            if name == option:
                self.given[name] = checks.number(option, value, least, most)
            else:
                self.slopes[name] = checks.number(option, value, least - most, most - least)
        self._latest: tuple[tuple[float, float], dict[str, float]] = (-1.0, 0.0), {}

    def at(self, instance: Instance) -> dict[str, float]:
        arrivals = (instance.arrivals or 0.0) * _TUNED_STATIONS / instance.stations
        if (key := (arrivals, dearer_waiting(instance))) != self._latest[0]:
            self._latest = key, {name: self._value(name, *key) for name in self.limits}
        return dict(self._latest[1])

    def _value(self, name: str, arrivals: float, dearer: float) -> float:
        setting = self.limits[name]
        if (value := self.given.get(name)) is None:
            value = float(np.interp(arrivals, TUNED_ARRIVALS, setting.tuned))
            value += setting.if_dear * dearer
        doublings = math.log2(max(arrivals, _LEAST_ARRIVALS) / TUNED_ARRIVALS[1])
        return setting.clipped(value + self.slopes.get(name, 0.0) * doublings)
