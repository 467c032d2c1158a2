"""Network power, the paper's p. Every watt that the project reports is computed here.

Whatever charges goes through `charged`, and whatever estimates starts from `power_fit.fitted`.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.jit import entry, inlined
from lgsbf_env.network.decision import unchecked_decision
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.plug_ins import blamed

_MOST_W = 1e18


class Power(NamedTuple):
    """Watts. `transmit`, and so `total`, is infinite when the users are not served."""

    transmit: float  # what the amplifiers draw: delta times the radiated power
    backhaul: float  # the part of backhaul power that grows with traffic
    static: float  # P^D of the active stations, plus the cost of waking any
    sleep: float  # what the network draws with everything asleep; not part of `total`

    @property
    def total(self) -> float:
        return self.transmit + self.backhaul + self.static


class WholePower(NamedTuple):
    """`Power` where stations have depths of sleep. Its total is all that the network draws."""

    transmit: float
    backhaul: float
    static: float  # what serving adds to the lightest sleep
    sleep: float  # of every station, at its depth
    wake: float  # of those that start to leave a deeper sleep

    @property
    def total(self) -> float:
        return self.transmit + self.backhaul + self.static + self.sleep + self.wake


Watts = TypeVar("Watts", Power, WholePower)


@entry
def priced_w(prices_w: Reals, amounts: Reals | Bools) -> float:
    """Return the sum of each amount times its price, in watts. Compiled code calls it too."""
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


def sleep_w(instance: InstanceValue) -> float:
    return sum(instance.sleep_w.tolist())


def fixed_w(instance: InstanceValue, active: Bools, links: Bools) -> float:
    """What a decision costs before any beam is formed."""
    return backhaul_w(instance, links) + static_w(instance, active)


def papers_power(instance: InstanceValue, active: Bools, links: Bools, radiated_w: Reals) -> Power:
    """Return the power under the paper's model, for `radiated_w` [station]."""
    transmit_w = priced_w(instance.amplifier_slope, radiated_w)
    return Power(transmit_w, *unserved_power(instance, active, links)[1:])


def unserved_power(instance: InstanceValue, active: Bools, links: Bools) -> Power:
    return Power(np.inf, backhaul_w(instance, links), static_w(instance, active), sleep_w(instance))


def charged(
    instance: InstanceValue, active: Bools, links: Bools, radiated_w: Reals, power: Watts
) -> Watts:
    """Return `power`, the paper's, or what the instance's own power model makes of it.

    `radiated_w` is [station].
    """
    if (model := instance.power_model) is None:
        return power
    if instance.depth is not None and type(power) is Power:
        # An estimate, for which nobody wakes. The model gets the same fields as in a settlement.
        whole = charged(instance, active, links, radiated_w, WholePower(*power[:4], 0.0))
        return type(power)(*whole[:4])
    decision = unchecked_decision(active, links > instance.cached)
    with blamed("power_model", model):
        own = model(instance, decision, radiated_w.copy(), power)
        if type(own) is not type(power):
            raise InputError(f"it must return power._replace(...), not {own!r}")
        return type(power)(*map(_watts, power._fields, own))


def _watts(name: str, value: object) -> float:
    if type(value) is float and 0 <= value <= _MOST_W:  # the usual case, without numpy's overhead
        return value
    return checks.number(f"the {name} power", value, 0, _MOST_W)


def power_of(instance: InstanceValue, active: Bools, links: Bools, radiated_w: Reals) -> Power:
    papers = papers_power(instance, active, links, radiated_w)
    return charged(instance, active, links, radiated_w, papers)


def whole_power_of(
    instance: InstanceValue, active: Bools, links: Bools, radiated_w: Reals, *asleep_w: float
) -> WholePower:
    """Return the charged power with sleep modes. `asleep_w` is the `sleep` and the `wake` watts."""
    serving = papers_power(instance, active, links, radiated_w)[:3]
    return charged(instance, active, links, radiated_w, WholePower(*serving, *asleep_w))


def outage_power(instance: InstanceValue) -> Power:
    """The charge for an outage: every station awake, at full power and fetching every file.

    On the paper's watts, no decision that serves the users can cost more.
    """
    awake = np.ones(instance.stations, bool)
    return power_of(instance, awake, ~instance.cached, instance.max_power_w)


def with_charges_w(
    power_w: float, wait_w: float, waiting: int, drop_w: float, dropped: int
) -> float:
    """The score under partial service: power, plus the charges for waits and for drops."""
    return power_w + wait_w * waiting + drop_w * dropped


compiled_with_charges_w = inlined(with_charges_w)


def cost_w(
    instance: InstanceValue, power: Power | WholePower, dropped: int, waiting: int = 0
) -> float:
    return with_charges_w(power.total, instance.wait_w or 0.0, waiting, instance.drop_w, dropped)


def least_backhaul_w(instance: InstanceValue, active: Bools) -> float:
    """A floor on backhaul power: each file that no active station caches is fetched somewhere."""
    return float(instance.fetch_cost_w[active].min(0, initial=np.inf).sum())
