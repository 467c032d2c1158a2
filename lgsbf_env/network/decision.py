"""What a controller chooses, and which links follow from it."""

from dataclasses import dataclass

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.value import ArrayValue

_WITHIN_ROUNDING = 1 + 1e-12


@checks.checked_keywords
@dataclass(frozen=True, eq=False)
class Decision(ArrayValue):
    """Which stations are awake, and which files cross which backhaul links. Immutable.

    A backhaul bit on a sleeping station or a cached file is ignored and costs nothing.
    """

    active: Bools  # [station]
    backhaul: Bools  # [station, group]

    def __post_init__(self) -> None:
        active = checks.bits("active", self.active, "[station]", (None,))
        backhaul = checks.bits("backhaul", self.backhaul, "[station, group]", (len(active), None))
        vars(self).update(active=active, backhaul=backhaul)

    @classmethod
    def all_on(cls, instance: InstanceValue) -> "Decision":
        """Every station awake, and fetching every file that it lacks."""
        return cls(np.ones(instance.stations, bool), ~instance.cached)


def check_fits(instance: InstanceValue, decision: Decision) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"decision must be a Decision, not {type(decision).__name__}")
    if decision.backhaul.shape != instance.cached.shape:
        raise InputError(
            f"backhaul must have shape [station, group] = {instance.cached.shape} for this"
            f" instance, not {decision.backhaul.shape}"
        )


def serving_links(instance: InstanceValue, active: Bools, backhaul: Bools) -> Bools:
    """[station, group]: the awake stations that hold each group's file.

    Under `max_stations_per_group`, only those with the strongest channels to the group serve it.
    """
    links = active[:, None] & (backhaul | instance.cached)
    if instance.max_stations_per_group is not None:
        order = np.argsort(np.where(links, -instance.group_gain, 1.0), axis=0, kind="stable")
        links &= np.argsort(order, axis=0) < instance.max_stations_per_group
    return links


def decision_of(instance: InstanceValue, active: Bools, links: Bools) -> Decision:
    """The decision with these links, and no backhaul bit that would be ignored."""
    return Decision(active, serving_links(instance, active, links) & ~instance.cached)


def traffic_bps(instance: InstanceValue, links: Bools) -> Reals:
    """[station]: R^BH, the load on each backhaul link."""
    return (links > instance.cached) @ instance.rate_bps


def overloaded(instance: InstanceValue, links: Bools) -> Bools:
    """[station]: over backhaul capacity, by more than rounding."""
    return traffic_bps(instance, links) > instance.backhaul_capacity_bps * _WITHIN_ROUNDING


def capacity_can_bind(instance: InstanceValue) -> bool:
    return bool(overloaded(instance, ~instance.cached).any())


def fetches_that_fit(instance: InstanceValue, links: Bools, priority: Reals) -> Bools:
    """[station, group]: each station's fetches, highest priority first, as far as they fit."""
    fetches = links & ~instance.cached
    order = np.argsort(-priority, axis=1, kind="stable")
    traffic = np.take_along_axis(fetches * instance.rate_bps, order, 1).cumsum(1)
    fits = traffic <= instance.backhaul_capacity_bps[:, None] * _WITHIN_ROUNDING
    return fetches & np.take_along_axis(fits, order.argsort(1), 1)
