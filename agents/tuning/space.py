"""The options that are tuned, each on a scale on which 1 is a noticeable change."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from agents import registry
from agents.classical.by_load import PER_DOUBLING, ByLoad
from agents.repriced import MOST_PRICE_W
from lgsbf_env import InputError, Instance, Scenario
from lgsbf_env._internal import HOURS, prices_for_targets, with_prices
from lgsbf_env.arrays import Reals
from lgsbf_env.simulator import Settlement, Simulator

FARTHEST = 8.0  # steps from the start
_STEPS_IN_A_RANGE = 4  # of a user's
_PRICE_STEP = 0.4  # of the logarithm
_LEAST_PRICE_W = 1e-3
_SLOPE_STEP = 0.4  # of its setting's step
_SIGNIFICANT_DIGITS = 3
_WITH_A_MARGIN = ("sweep",)


class Option(NamedTuple):
    name: str
    start: float
    step: float
    least: float
    most: float
    is_whole: bool = False
    is_logarithmic: bool = False  # then a step multiplies it

    def value_at(self, steps: Any) -> Any:
        change = self.step * steps
        value = self.start * np.exp(change) if self.is_logarithmic else self.start + change
        value = np.clip(value, self.least, self.most)
        return np.round(value) if self.is_whole else value

    def steps_to(self, value: Any) -> Any:
        change = np.log(value / self.start) if self.is_logarithmic else value - self.start
        return change / self.step


class Space:
    """A point [..., option] counts each option's steps from its start."""

    def __init__(self, options: list[Option]) -> None:
        self.options = options
        ends = [option.steps_to(np.array([option.least, option.most])) for option in options]
        self.bounds = np.clip(ends, -FARTHEST, FARTHEST)  # [option, 2]

    def snapped(self, points: Reals) -> Reals:
        """The nearest points that are within the limits, and whole where they must be."""
        pairs = zip(self.options, np.moveaxis(points, -1, 0), strict=True)
        return np.stack([option.steps_to(option.value_at(steps)) for option, steps in pairs], -1)

    def settings_at(self, point: Reals) -> dict[str, float]:
        settings: dict[str, float] = {}
        for option, steps in zip(self.options, point, strict=True):
            value = float(option.value_at(steps))
            digits = _SIGNIFICANT_DIGITS - math.floor(math.log10(option.step))
            short = float(f"{value:.3g}") if option.is_logarithmic else round(value, digits - 1)
            short = min(max(short, option.least), option.most)
            settings[option.name] = int(value) if option.is_whole else float(short)
        return settings


def given_space(space: Any) -> Space:
    if not isinstance(space, Mapping) or not space:
        raise InputError(f"space must give ranges, as in {{'idle': (0, 20)}}, not {space!r}")
    return Space([_given_option(name, ends) for name, ends in space.items()])


def _given_option(name: Any, ends: Any) -> Option:
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2
    if not is_pair or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        raise InputError(f"the range of {name} must be two numbers, not {ends!r}")
    least, most = map(float, ends)
    if least >= most:
        raise InputError(f"the range of {name} must run from low to high, not {ends!r}")
    is_whole = all(isinstance(end, Integral) for end in ends)
    step = (most - least) / _STEPS_IN_A_RANGE
    return Option(str(name), (least + most) / 2, step, least, most, is_whole)


def built_in_options(name: str, scenario: Scenario, settlement: Settlement) -> list[Option]:
    """Those of a built-in controller that bear on this scenario, and that its name leaves open."""
    target, fixed = registry.split_options(name)
    if target not in registry.BUILT_IN:
        return []
    instance = _typical_instance(scenario, settlement)
    options = _prices(instance, settlement) if target in registry.PRICED else []
    if target in _WITH_A_MARGIN and settlement.partial and scenario.csi_correlation < 1:
        options.append(Option("margin_db", 2.0, 1.0, 0.0, 30.0))
    if isinstance(settings := getattr(registry.build(target), "settings", None), ByLoad):
        options += _settings(settings, instance, scenario)
    return [option for option in options if option.name not in fixed]


def _typical_instance(scenario: Scenario, settlement: Settlement) -> Instance:
    """At the day's mean load, and with prices that about suit the targets."""
    instance = scenario.sample(redraw=False)
    if settlement.queues:
        instance = instance.replace(
            patience=0, wait_w=scenario.wait_w, arrivals=mean_arrivals(scenario, settlement)
        )
    return with_prices(instance, *prices_for_targets(instance))


def mean_arrivals(scenario: Scenario, settlement: Settlement) -> float:
    """The requests in an interval, over the times of day that are played."""
    if not settlement.queues:
        return scenario.users
    seeds = range(HOURS if scenario.spreads_hours else 1)
    views = (Simulator(settlement.episode(scenario, seed), settlement).view for seed in seeds)
    return float(np.mean([view.arrivals or scenario.arrivals or 1.0 for view in views]))


def _prices(instance: Instance, settlement: Settlement) -> list[Option]:
    if not instance.has_targets:
        return []
    prices = {"drop_w": instance.drop_w}
    if settlement.queues:
        prices["wait_w"] = instance.wait_w or 0.0
    limits = _LEAST_PRICE_W, MOST_PRICE_W
    return [
        Option(name, max(price_w, _LEAST_PRICE_W), _PRICE_STEP, *limits, is_logarithmic=True)
        for name, price_w in prices.items()
    ]


def _settings(settings: ByLoad, instance: Instance, scenario: Scenario) -> list[Option]:
    starts, options = settings.at(instance), []
    load_varies = scenario.loads_by_cell is not None or scenario.load_curve is not None
    for name, setting in settings.limits.items():
        least, most = setting.least, setting.most
        options.append(Option(name, starts[name], setting.step, least, most, setting.whole))
        if setting.follows_load and load_varies:
            step = _SLOPE_STEP * setting.step
            options.append(Option(name + PER_DOUBLING, 0.0, step, least - most, most - least))
    return options
