"""Network power, the paper's p. Every watt that the project reports is computed here."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Reals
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


def backhaul_w(instance: InstanceValue, links: Bools) -> float:
    return float(np.vdot(instance.fetch_cost_w, links))


def static_w(instance: InstanceValue, active: Bools) -> float:
    return float(instance.station_cost_w.dot(active))


def transmit_w(instance: InstanceValue, radiated_w: Reals) -> float:
    """`radiated_w` is per station."""
    return float(instance.amplifier_slope.dot(radiated_w))


def fixed_w(instance: InstanceValue, active: Bools, links: Bools) -> float:
    """What a decision costs before any beam is formed."""
    return backhaul_w(instance, links) + static_w(instance, active)


def unserved_power(instance: InstanceValue, active: Bools, links: Bools) -> Power:
    sleep_w = sum(instance.sleep_w.tolist())
    return Power(np.inf, backhaul_w(instance, links), static_w(instance, active), sleep_w)


def outage_power(instance: InstanceValue) -> Power:
    """The charge for an outage: every station awake, at full power and fetching every file.

    No decision that serves the users can cost more.
    """
    everything = unserved_power(instance, np.ones(instance.stations, bool), ~instance.cached)
    return everything._replace(transmit=transmit_w(instance, instance.max_power_w))


def cost_w(instance: InstanceValue, power: Power, admitted: Bools) -> float:
    """The score under partial service: power, plus the charge for each dropped user."""
    return power.total + instance.drop_w * (len(admitted) - int(np.count_nonzero(admitted)))


def least_backhaul_w(instance: InstanceValue, active: Bools) -> float:
    """A floor on backhaul power: each file that no active station caches is fetched somewhere."""
    return float(instance.fetch_cost_w[active].min(0, initial=np.inf).sum())
