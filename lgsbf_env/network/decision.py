"""What a controller chooses, and which links follow from it."""

from dataclasses import dataclass

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry
from lgsbf_env.network.depths import MOST_DEPTHS
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.value import ArrayValue

_WITHIN_ROUNDING = 1 + 1e-12


@checks.checked_keywords
@dataclass(frozen=True, eq=False)
class Decision(ArrayValue):
    """Which stations are awake, and which files cross which backhaul links. Immutable.

    A backhaul bit on a sleeping station or a cached file is ignored and costs nothing. Only
    `Sleep-v0` has depths, and there an active station serves only if it is ready.
    """

    active: Bools  # [station]
    backhaul: Bools  # [station, group]
    depth: Ints | None = None  # [station]: the depth of sleep that is wanted; by default 0

    def __post_init__(self) -> None:
        active = checks.bits("active", self.active, "[station]", (None,))
        backhaul = checks.bits("backhaul", self.backhaul, "[station, group]", (len(active), None))
        vars(self).update(active=active, backhaul=backhaul)
        if self.depth is not None:
            each = checks.per("depth", self.depth, "station", len(active), 0, MOST_DEPTHS - 1)
            vars(self)["depth"] = checks.integers("depth", each, 0, MOST_DEPTHS - 1)

    @classmethod
    def all_on(cls, instance: InstanceValue) -> "Decision":
        """Every station awake, and fetching every file that it lacks."""
        return cls(np.ones(instance.stations, bool), ~instance.cached)


def unchecked_decision(active: Bools, backhaul: Bools, depth: Ints | None = None) -> Decision:
    """Build a `Decision` from copies of the arrays, without checking their shapes."""
    decision = object.__new__(Decision)
    fields = vars(decision)
    fields["active"] = checks.frozen(np.array(active, bool))
    fields["backhaul"] = checks.frozen(np.array(backhaul, bool, order="C"))
    fields["depth"] = None if depth is None else checks.frozen(depth.copy())
    return decision


def all_asleep(instance: InstanceValue) -> Decision:
    return unchecked_decision(np.zeros(instance.stations, bool), np.zeros_like(instance.cached))


def check_fits(instance: InstanceValue, decision: Decision) -> None:
    """Raise `InputError` unless it is a `Decision` for these stations and groups."""
    check_shape(decision, instance.stations, instance.groups)


def check_shape(decision: Decision, *shape: int) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"decision must be a Decision, not {type(decision).__name__}")
    if decision.backhaul.shape != shape:
        raise InputError(
            f"backhaul must have shape [station, group] = {shape} for this"
            f" instance, not {decision.backhaul.shape}"
        )
    if decision.active.shape != shape[:1]:  # only if it was tampered with
        raise InputError(f"active must have shape {shape[:1]}, not {decision.active.shape}")


def serving_links(instance: InstanceValue, active: Bools, backhaul: Bools) -> Bools:
    """[station, group]: the awake stations that hold each group's file.

    Under `max_stations_per_group`, only those with the strongest channels to the group serve it.
    """
    links = active[:, None] & (backhaul | instance.cached)
    if instance.max_stations_per_group is not None:
        _keep_strongest(links, instance.group_gain, instance.max_stations_per_group)
    return links


@entry
def _keep_strongest(links: Bools, group_gain: Reals, most: int) -> None:
    """Keep only each group's `most` strongest links, in place. Ties go to the lower index."""
    stations, groups = group_gain.shape
    for m in range(groups):
        count = 0
        for j in range(stations):
            count += links[j, m]
        for _ in range(count - most):
            weakest = -1
            for j in range(stations):
                if links[j, m] and (weakest < 0 or group_gain[j, m] <= group_gain[weakest, m]):
                    weakest = j
            links[weakest, m] = False


def decision_of(instance: InstanceValue, active: Bools, links: Bools) -> Decision:
    """The decision with these links, and no backhaul bit that would be ignored."""
    return Decision(active, serving_links(instance, active, links) & ~instance.cached)


def traffic_bps(instance: InstanceValue, links: Bools) -> Reals:
    """[station]: R^BH, the load on each backhaul link."""
    return (links > instance.cached) @ instance.rate_bps


def overloaded(instance: InstanceValue, links: Bools) -> Bools:
    """[station]: over backhaul capacity, by more than rounding."""
    return traffic_bps(instance, links) > instance.backhaul_capacity_bps * _WITHIN_ROUNDING


def is_over_capacity(instance: InstanceValue, links: Bools) -> bool:
    """Whether any station is `overloaded`. Mostly every file fits everywhere, which is quick."""
    all_fit = sum(instance.rate_bps.tolist()) <= min(instance.backhaul_capacity_bps.tolist())
    return not all_fit and bool(overloaded(instance, links).any())


def capacity_can_bind(instance: InstanceValue) -> bool:
    """Whether some station cannot fetch every file that it lacks."""
    return is_over_capacity(instance, ~instance.cached)


def fetches_that_fit(instance: InstanceValue, links: Bools, priority: Reals) -> Bools:
    """[station, group]: each station's fetches, highest priority first, as far as they fit."""
    fetches = links & ~instance.cached
    _keep_fitting(fetches, instance.rate_bps, instance.backhaul_capacity_bps, priority)
    return fetches


def links_that_fit(instance: InstanceValue, decision: Decision) -> Bools:
    """Return the links [station, group] that serve, and are paid for, under partial service."""
    check_fits(instance, decision)
    return fit_links(instance, decision)[0]


def fit_links(instance: InstanceValue, decision: Decision) -> tuple[Bools, bool]:
    """Return a checked decision's links within backhaul capacity, and whether any was dropped.

    If none was, they are `serving_links`.
    """
    links = np.empty(instance.cached.shape, bool)
    requested = decision.active, decision.backhaul, instance.cached, instance.rate_bps
    most = instance.max_stations_per_group or len(links)
    limits = instance.backhaul_capacity_bps, instance.group_gain, most
    return links, fill_links_that_fit(*requested, *limits, links)


@entry
def _keep_fitting(fetches: Bools, rate_bps: Reals, capacity_bps: Reals, priority: Reals) -> bool:
    """Drop each station's fetches of lowest priority until the rest fit. True if any was.

    Ties keep the lower index.
    """
    gave_up = False
    for j in range(len(fetches)):
        while True:
            load_bps = 0.0
            lowest = -1
            for m in range(len(rate_bps)):
                if fetches[j, m]:
                    load_bps += rate_bps[m]
                    if lowest < 0 or priority[j, m] <= priority[j, lowest]:
                        lowest = m
            if load_bps <= capacity_bps[j] * _WITHIN_ROUNDING:
                break
            fetches[j, lowest] = False
            gave_up = True
    return gave_up


@entry
def fill_links_that_fit(
    active: Bools,
    backhaul: Bools,
    cached: Bools,
    rate_bps: Reals,
    capacity_bps: Reals,
    group_gain: Reals,
    most: int,
    links: Bools,
) -> bool:
    """Write a decision's `links`, less the weakest fetches that do not fit. True if any did not."""
    stations, groups = links.shape
    fetches = np.empty(links.shape, np.bool_)
    for fitted in (False, True):
        for j in range(stations):
            for m in range(groups):
                fetched = fetches[j, m] if fitted else backhaul[j, m]
                links[j, m] = active[j] and (fetched or cached[j, m])
        if most < stations:
            _keep_strongest(links, group_gain, most)
        for j in range(stations):
            for m in range(groups):
                fetches[j, m] = links[j, m] and not cached[j, m]
        if not _keep_fitting(fetches, rate_bps, capacity_bps, group_gain):
            return fitted
    return True
