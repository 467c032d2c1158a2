"""Settings of a queue's controller, whose best values depend on how many requests arrive."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lgsbf_env import Instance, checks
from lgsbf_env.errors import unknown_name

TUNED_ARRIVALS = (0.7, 2.0, 5.0)  # on the preset `queue`, by `python -m benchmarks.queue_rivals`
_TUNED_STATIONS = 7


class Setting(NamedTuple):
    least: float
    most: float
    tuned: tuple[float, float, float]  # at `TUNED_ARRIVALS`


class ByLoad:
    """What is not `given` is interpolated between the tuned values, by arrivals per station."""

    def __init__(
        self, owner: str, settings: Mapping[str, Setting], given: Mapping[str, float]
    ) -> None:
        for name in given.keys() - settings.keys():
            raise unknown_name(f"option of {owner}", name, settings)
        self.given = {name: checks.number(name, given[name], *settings[name][:2]) for name in given}
        self.tuned = {name: each.tuned for name, each in settings.items() if name not in given}

    def at(self, instance: Instance) -> dict[str, float]:
        arrivals = (instance.arrivals or 0.0) * _TUNED_STATIONS / instance.stations
        return self.given | {
            name: float(np.interp(arrivals, TUNED_ARRIVALS, tuned))
            for name, tuned in self.tuned.items()
        }
