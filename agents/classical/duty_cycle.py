"""Cell DTX: stations wake in a fixed periodic pattern, regardless of the queue."""

import math

import numpy as np

from agents.classical.by_load import Setting
from agents.classical.sleep_rules import SleepRule, fits_into, served_now
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import deepest_of

_CYCLES_PER_CHOICE = 10  # of the stations that take part


class DutyCycle(SleepRule):
    """The most useful `share` of the stations are each ready for `on` intervals of a cycle.

    A cycle is `period` times the intervals for which a request is there: the geometric mean of the
    least and the most. With `stagger` at 1 their turns are spread evenly over it, and at 0 they
    come together. In between, a station takes the depth that costs least for the gap.
    """

    name = "duty-cycle"
    SETTINGS = {  # noqa: RUF012
        "share": Setting(0, 1, (0.31, 0.6, 0.72), 0.14, follows_load=True),
        "on": Setting(1, 1000, (3, 3, 5), 1, whole=True),
        "period": Setting(0, 100, (1, 1, 1), 0.18),
        "stagger": Setting(0, 1, (1, 1, 1), 0.5),
        "eagerness": Setting(0, 100, (2.5, 1.5, 1), 0.5),
    }
    _taking_part: list[int] | None = None

    def _decide(self, instance: Instance, settings: dict[str, float], reach: Reals) -> Decision:
        stays = 1 + (instance.least_patience or 0), 1 + self._longest
        period = max(1, round(settings["period"] * math.sqrt(math.prod(stays))))
        count = max(1, round(settings["share"] * instance.stations))
        if self._taking_part is None or not self._intervals % (_CYCLES_PER_CHOICE * period):
            self._taking_part = sorted(self._most_useful_first(instance)[:count].tolist())
        gap = max(0, period - round(settings["on"]))
        gap_w = gap * instance.depth_w + instance.depth_wake_w
        resting = np.where(fits_into(instance, gap), gap_w, np.inf).argmin(0)
        depth = deepest_of(instance).copy()
        for turn, j in enumerate(self._taking_part):
            start = round(settings["stagger"] * period * turn / count)
            until_on = (start - self._intervals - 1) % period + 1
            is_on = until_on > gap
            depth[j] = 0 if is_on or until_on <= instance.notice[j] else resting[j]
        served, _ = served_now(
            instance, (instance.depth == 0) & (depth == 0), settings["eagerness"]
        )
        return Decision(served.active, served.backhaul, depth)
