"""An inactivity timer, as operators use: step into deeper sleep modes when idle, wake on demand."""

import numpy as np

from agents.classical.by_load import Setting
from agents.classical.sleep_rules import SleepRule, is_waking, served_now
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.toolkit import deepest_of


class Timer(SleepRule):
    """Puts a station to sleep after `idle` idle intervals, and one mode deeper every `rung` more.

    A request wakes a station `lead` intervals before it would be too late, unless stations that
    will be ready in time already reach it with the chance `cover`. It picks the one of the best
    reach over (cost to serve) ^ `thrift`, and counts on it for `files` files per antenna. A
    station is not woken if dropping all whom it reaches costs less than `worth` times serving.
    """

    name = "timer"
    SETTINGS = {  # noqa: RUF012
        "idle": Setting(0, 1000, (0, 0, 0), 0.6, whole=True),
        "rung": Setting(0, 1000, (0, 0, 0), 1, whole=True),
        "lead": Setting(0, 1000, (1, 2, 2), 1, if_dear=6, whole=True, follows_load=True),
        "cover": Setting(0, 1, (0.72, 0.6, 0.6), 0.12, follows_load=True),
        "thrift": Setting(0, 10, (0.5, 0.5, 0.5), 0.4),
        "files": Setting(0, 1000, (3, 2, 2), 1),
        "eagerness": Setting(0, 100, (1.2, 1, 1), 0.2),
        "warm": Setting(0, 7, (1, 1, 1), 1, whole=True),
        "worth": Setting(0, 1000, (0, 0, 0), 0.4),
    }
    _idle: Ints | int = 0  # [station]: intervals since it last served or woke

    def _decide(self, instance: Instance, settings: dict[str, float], reach: Reals) -> Decision:
        is_up = instance.depth == 0
        served, left = served_now(instance, is_up, settings["eagerness"])
        self._idle = np.where(served.active | is_waking(instance), 0, self._idle + 1)
        overdue, rung = self._idle - round(settings["idle"]), round(settings["rung"])
        timer_depth = 1 + overdue // rung if rung else len(instance.depth_delay)
        deepened = np.where(overdue >= 0, np.maximum(timer_depth, instance.depth), instance.depth)
        depth = np.minimum(np.where(served.active, 0, deepened), self._deepest(instance, settings))
        depth[_stations_to_wake(instance, settings, reach, left)] = 0
        return Decision(served.active, served.backhaul, depth)


def _stations_to_wake(
    instance: Instance, settings: dict[str, float], reach: Reals, left: Reals
) -> Bools:
    """Return [station]: those that requests near their deadlines wake, or keep awake."""
    notice, lead = np.maximum(instance.notice, 1), round(settings["lead"])
    woken = is_waking(instance)
    waking_w = instance.depth_wake_w[instance.depth, np.arange(instance.stations)] * ~woken
    idle_w = instance.depth_w[0] * (deepest_of(instance) > 0)  # else it is drawn anyway
    cost_w = instance.static_w + idle_w + waking_w + 1e-9
    is_worth_it = woken | (instance.drop_w * (left @ reach) >= settings["worth"] * cost_w)
    capacity = np.full(instance.stations, settings["files"] * instance.antennas)
    horizon = np.maximum(instance.depth_delay[instance.depth], instance.notice).max() + lead + 1
    for k in np.argsort(instance.patience, kind="stable"):
        if left[k] < 1 - settings["cover"] or instance.patience[k] > horizon:
            continue
        useful = reach[k] * (notice <= instance.patience[k]) * (capacity > 0) * is_worth_it
        share = 1 / np.count_nonzero(instance.requests == instance.requests[k])
        best = np.argmax(useful * woken)
        if 1 - np.prod(1 - useful * woken) < settings["cover"]:
            best = np.argmax(useful * ~woken / cost_w ** settings["thrift"])
            is_time = instance.patience[k] - notice[best] <= lead
            if not useful[best] or not is_time:
                continue
            woken[best] = True
        capacity[best] -= share
    return woken
