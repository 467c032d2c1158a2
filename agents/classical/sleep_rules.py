"""The base class and helpers of the rule-based controllers on `Sleep-v0`."""

from collections.abc import Mapping

import numpy as np

from agents.classical.by_load import ByLoad, Setting
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.toolkit import deepest_of, on_the_fit, pricing_among_depths, schedule, sink_times_of

_HALF_REACH = 2.0  # the mean SNR, over the target, at which one station serves half of the time
_STATIONS_PER_WARM = 7
_COST_EXPONENT = 1.0  # how strongly the cheap stations are preferred as the warm ones


class SleepRule:
    """Base class: a subclass chooses sleep depths, and the scheduler serves from ready stations.

    With `eagerness`, that scheduler's `price` is so many times its own. Where some requests cannot
    wait for the deepest sleep to end, `warm` of each seven stations stay light enough for them.
    """

    name = ""
    SETTINGS: Mapping[str, Setting] = {}

    def __init__(self, **settings: float) -> None:
        self.settings = ByLoad(self.name, self.SETTINGS, settings)
        self._intervals = self._longest = 0  # so far; and the most patience that was seen
        self._reached: Reals | float = 0.0  # [station]: summed over the users seen so far

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        if instance.depth is None:
            raise InputError(f"{self.name} needs depths of sleep; use the scenario sleep")
        settings = self.settings.at(instance)
        reach = _reach(instance)
        self._reached = self._reached + reach.sum(0)
        seen = instance.least_patience or 0, int(instance.patience.max(initial=0))
        self._longest = max(self._longest, *seen)
        decision = self._decide(instance, settings, reach)
        self._intervals += 1
        return decision

    def _decide(self, instance: Instance, settings: dict[str, float], reach: Reals) -> Decision:
        raise NotImplementedError

    def _most_useful_first(self, instance: Instance) -> Ints:
        cost_w = instance.static_w + instance.depth_w[0] + 1e-9
        return np.argsort(-(self._reached + 1e-9) / cost_w**_COST_EXPONENT, kind="stable")

    def _deepest(self, instance: Instance, settings: dict[str, float]) -> Ints:
        """Return [station]: the deepest sleep mode that each may enter."""
        delay, least = instance.depth_delay, instance.least_patience or 0
        for_the_patient, for_all = np.searchsorted(delay, [self._longest, least], "right") - 1
        deepest = np.full(instance.stations, for_the_patient)
        warm = round(settings["warm"] * max(1.0, instance.stations / _STATIONS_PER_WARM))
        deepest[self._most_useful_first(instance)[:warm]] = for_all
        return np.minimum(deepest, deepest_of(instance))


def _reach(instance: Instance) -> Reals:
    """[user, station]: about the chance that the station alone could serve the user."""
    per_gain = instance.antennas / (
        instance.noise_w * 10 ** (instance.sinr_db[instance.requests] / 10)
    )
    squared = (instance.path_gain * instance.max_power_w * per_gain[:, None]) ** 2
    return squared / (squared + _HALF_REACH**2)


def is_waking(instance: Instance) -> Bools:
    """[station]: whether it is on its way to depth 0, or will be once it has sunk."""
    has_begun = instance.notice < instance.depth_delay[instance.depth]
    return has_begun if instance.wake_requested is None else has_begun | instance.wake_requested


def least_w(instance: Instance) -> Reals:
    """[station]: what it draws in the deepest sleep that it may enter."""
    return instance.depth_w[deepest_of(instance), np.arange(instance.stations)]


def fits_into(instance: Instance, gap: Ints | int) -> Bools:
    """[depth, station]: whether it may sink so deep, and be ready again after `gap` intervals."""
    depths = np.arange(len(instance.depth_delay))[:, None]
    round_trip = instance.depth_delay + np.maximum(sink_times_of(instance), 1)
    return ((round_trip[:, None] <= gap) | (depths == 0)) & (depths <= deepest_of(instance))


def served_now(
    instance: Instance, ready: Bools, eagerness: float, extra_w: Reals | float = 0.0
) -> tuple[Decision, Reals]:
    """The scheduler's decision, and [user] the chance that it leaves each one waiting."""
    if not instance.users or not ready.any():
        nothing = np.zeros((instance.stations, instance.groups), bool)
        return Decision(np.zeros(instance.stations, bool), nothing), np.ones(instance.users)
    pricing = pricing_among_depths(instance)
    pricing = pricing._replace(price=eagerness * pricing.price)
    found = schedule(instance, pricing, ready, extra_w=extra_w)
    return found.decision, 1 - found.chances
