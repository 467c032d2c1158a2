"""Network power, the paper's p. Every watt that the project reports is computed here."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.jit import entry
from lgsbf_env.network.instance import InstanceValue


class Power(NamedTuple):
    """Watts. `transmit`, and so `total`, is infinite when the users are not served."""

    transmit: float  # what the amplifiers draw: delta times the radiated power
    backhaul: float  # the part of backhaul power that grows with traffic
    static: float  # P^D of the active stations, plus the cost of waking any
    sleep: float  # what the network draws with everything asleep; not part of `total`

    @property
    def total(self) -> float:
        return self.transmit + self.backhaul + self.static


@entry
def priced_w(prices_w: Reals, amounts: Reals | Bools) -> float:
    """Each amount times its price. The compiled admission counts its watts with this too."""
    if prices_w.size != amounts.size:
        raise ValueError("the amounts do not have the shape of their prices")
    total_w = 0.0
    for index in range(prices_w.size):
        total_w += prices_w.flat[index] * amounts.flat[index]
    return total_w


def backhaul_w(instance: InstanceValue, links: Bools) -> float:
    """What the fetches among these links [station, group] draw."""
    return priced_w(instance.fetch_cost_w, np.ascontiguousarray(links))


def static_w(instance: InstanceValue, active: Bools) -> float:
    """What these stations draw for being awake, and for waking."""
    return priced_w(instance.station_cost_w, np.ascontiguousarray(active))


def transmit_w(instance: InstanceValue, radiated_w: Reals) -> float:
    """`radiated_w` is per station."""
    return priced_w(instance.amplifier_slope, radiated_w)


def sleep_w(instance: InstanceValue) -> float:
    return sum(instance.sleep_w.tolist())


def fixed_w(instance: InstanceValue, active: Bools, links: Bools) -> float:
    """What a decision costs before any beam is formed."""
    return backhaul_w(instance, links) + static_w(instance, active)


def unserved_power(instance: InstanceValue, active: Bools, links: Bools) -> Power:
    return Power(np.inf, backhaul_w(instance, links), static_w(instance, active), sleep_w(instance))


def outage_power(instance: InstanceValue) -> Power:
    """The charge for an outage: every station awake, at full power and fetching every file.

    No decision that serves the users can cost more.
    """
    everything = unserved_power(instance, np.ones(instance.stations, bool), ~instance.cached)
    return everything._replace(transmit=transmit_w(instance, instance.max_power_w))


def cost_w(instance: InstanceValue, power: Power, admitted: Bools) -> float:
    """The score under partial service: power, plus the charge for each dropped user."""
    return charged_w(instance, power, len(admitted) - int(np.count_nonzero(admitted)))


def charged_w(instance: InstanceValue, power: Power, dropped: Any) -> Any:
    """`cost_w` from the number of dropped users. That and the power may be a batch's arrays."""
    return power.total + instance.drop_w * dropped


def queue_cost_w(instance: InstanceValue, power: Power, waiting: int, dropped: int) -> float:
    """The score in a queue: power, plus the charges for those who wait on and those dropped."""
    return power.total + (instance.wait_w or 0.0) * waiting + instance.drop_w * dropped


def least_backhaul_w(instance: InstanceValue, active: Bools) -> float:
    """A floor on backhaul power: each file that no active station caches is fetched somewhere."""
    return float(instance.fetch_cost_w[active].min(0, initial=np.inf).sum())
