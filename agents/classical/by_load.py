"""Interpolate a queue controller's tuned settings by the arrival rate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lgsbf_env import Instance, checks
from lgsbf_env.errors import unknown_name
from lgsbf_env.toolkit import dearer_waiting

TUNED_ARRIVALS = (0.7, 2.0, 5.0)  # on the presets, by `python -m benchmarks.rivals`
_TUNED_STATIONS = 7


class Setting(NamedTuple):
    """One setting's limits, and its tuned values."""

    least: float
    most: float
    tuned: tuple[float, float, float]  # at `TUNED_ARRIVALS`
    step: float  # of that tuning
    if_dear: float = 0.0  # so much more, times `dearer_waiting`

    def at(self, tuned: float, dearer: float) -> float:
        return min(max(tuned + self.if_dear * dearer, self.least), self.most)


class ByLoad:
    """A controller's settings. Those not `given` are interpolated by arrivals per station."""

    def __init__(
        self, owner: str, settings: Mapping[str, Setting], given: Mapping[str, float]
    ) -> None:
        for name in given.keys() - settings.keys():
            raise unknown_name(f"option of {owner}", name, settings)
        self.limits = settings
        self.given = {name: checks.number(name, given[name], *settings[name][:2]) for name in given}
        self.tuned = {name: each.tuned for name, each in settings.items() if name not in given}
        self._latest: tuple[float, dict[str, float]] = -1.0, {}

    def at(self, instance: Instance) -> dict[str, float]:
        arrivals = (instance.arrivals or 0.0) * _TUNED_STATIONS / instance.stations
        if arrivals != self._latest[0]:
            tuned = self.tuned.items()
            self._latest = (
                arrivals,
                {n: float(np.interp(arrivals, TUNED_ARRIVALS, t)) for n, t in tuned},
            )
        dearer = dearer_waiting(instance)
        followed = {
            name: self.limits[name].at(value, dearer) for name, value in self._latest[1].items()
        }
        return self.given | followed
