"""Plan the wakes with the scheduler's own search, on the queue as it will be."""

import numpy as np

from agents.classical.by_load import Setting
from agents.classical.sleep_rules import SleepRule, fits_into, is_waking, least_w, served_now
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import pricing_among_depths, schedule


class LookAhead(SleepRule):
    """Plans this interval, and then each later one at which some station could first be ready.

    Each plan takes the users whom the earlier ones leave with a chance above `doubt`, and the
    stations that could be ready by then, at `waking` times what that would cost, plus `holding`
    times micro sleep. The price of waiting is `late` in the last plan and `soon` in those before,
    with `urgency` more for a request that is nearly due. The last plan takes those for due who have
    only `lead` intervals to spare. Where some cannot wait for the deepest sleep to end, `waking`
    counts `hurry` times.
    """

    name = "look-ahead"
    SETTINGS = {  # noqa: RUF012
        "eagerness": Setting(0, 100, (1.25, 1, 1), 0.25),
        "soon": Setting(-10, 100, (0.45, 0.6, 0.3), 0.15, if_dear=2.5),
        "late": Setting(-10, 100, (0.13, 0.05, 0.05), 0.08, if_dear=2, follows_load=True),
        "urgency": Setting(0, 100, (1.25, 0.5, 0.5), 0.25),
        "waking": Setting(0, 10, (1.3, 0.7, 0.7), 0.3, follows_load=True),
        "hurry": Setting(0, 10, (0.45, 0.45, 0.45), 0.15),
        "holding": Setting(0, 10, (0.1, 0.1, 0.1), 0.2),
        "doubt": Setting(0, 1, (0.17, 0.03, 0.1), 0.07),
        "lead": Setting(0, 1000, (0, 0, 0), 0.6, whole=True),
        "warm": Setting(0, 7, (1, 1, 1), 1, whole=True),
    }

    def _decide(self, instance: Instance, settings: dict[str, float], reach: Reals) -> Decision:
        depth = self._deepest(instance, settings)
        if (instance.least_patience or 0) < instance.depth_delay[-1]:
            settings["waking"] *= settings["hurry"]
        holding_w = settings["holding"] * (instance.depth_w[0] - least_w(instance))
        waking_w = instance.depth_wake_w[instance.depth, np.arange(instance.stations)]
        extra_w = holding_w + settings["waking"] * waking_w  # unless waking takes no time, it is 0
        served, left = served_now(instance, instance.notice == 0, settings["eagerness"], extra_w)
        depth[served.active] = 0
        delays = instance.depth_delay[1:].tolist()
        horizons = sorted({1, *delays, *instance.notice.tolist()} - {0})
        busy, busy_until = served.active.copy(), np.zeros(instance.stations, int)
        for ahead in horizons:
            waiting = (left > settings["doubt"]) & (instance.patience >= ahead)
            if not waiting.any():
                break
            resting, readying_w = _readying(instance, ahead, busy, busy_until)
            pricing = pricing_among_depths(instance)._replace(
                price=settings["soon" if ahead < horizons[-1] else "late"],
                urgency=settings["urgency"],
            )
            lead = round(settings["lead"]) * (ahead == horizons[-1])
            extra_w = holding_w + settings["waking"] * readying_w
            ready = instance.notice <= ahead
            if not ready.any():
                continue
            plan = schedule(instance.only(waiting), pricing, ready, ahead + lead, extra_w)
            left[waiting] *= 1 - plan.chances
            first = plan.decision.active & ~busy
            depth[first] = np.minimum(depth, resting)[first]
            busy |= plan.decision.active
            busy_until[plan.decision.active] = ahead
        return Decision(served.active, served.backhaul, depth)


def _readying(
    instance: Instance, ahead: int, busy: np.ndarray, busy_until: np.ndarray
) -> tuple[np.ndarray, Reals]:
    """[station]: the depth to ask for now, to be ready then; and what that costs."""
    stations, waking = np.arange(instance.stations), is_waking(instance)
    above_w = instance.depth_w - least_w(instance)
    will_be_up = busy | waking | (instance.depth == 0)
    gap = np.where(busy, ahead - busy_until - 1, ahead - instance.notice)
    gap_w = np.where(fits_into(instance, gap), gap * above_w + instance.depth_wake_w, np.inf)
    asleep_w = (ahead * above_w + instance.depth_wake_w)[instance.depth, stations]
    asleep_depth = np.where(instance.notice < ahead, instance.depth, 0)
    return (
        np.where(will_be_up, gap_w.argmin(0), asleep_depth),
        np.where(will_be_up, gap_w.min(0), asleep_w),
    )
