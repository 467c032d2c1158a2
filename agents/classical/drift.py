"""Drift plus penalty, the classical answer to a queue: put a price on each waiting request."""

from agents.classical.by_load import ByLoad, Setting
from lgsbf_env import Decision, Instance
from lgsbf_env.toolkit import Pricing, on_the_fit, schedule

SETTINGS = {
    "price": Setting(0, 100, (0.19, 0.13, 0.01), 0.06, follows_load=True),
    "urgency": Setting(0, 100, (0.5, 0.5, 0.5), 0.15),
    "power": Setting(0, 10, (1.0, 1.0, 1.0), 0.5),
    "fetch": Setting(0, 10, (1.0, 1.0, 1.0), 0.2),
    "remoteness": Setting(0, 10, (0.0, 0.0, 0.0), 0.08),
    "stay": Setting(0, 10, (1.5, 0.9, 0.9), 0.3),
    "backlog": Setting(0, 100, (0.2, 0.2, 0.2), 0.1),
    "overflow": Setting(0, 100, (1.0, 1.0, 1.0), 0.5),
}


class Drift:
    """Minimises forecast power, less the prices of the requests that it expects to serve.

    Its options are those of `toolkit.Pricing`.
    """

    name, limits = "drift", SETTINGS

    def __init__(self, **settings: float) -> None:
        self.settings = ByLoad(self.name, self.limits, settings)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        return schedule(instance, Pricing(**self.settings.at(instance))).decision


class FollowingDrift(Drift):
    """`drift`, whose price counts the waits that are still to come, and so follows `wait_w`."""

    name = "drift-v2"
    limits = SETTINGS | {"price": SETTINGS["price"]._replace(if_dear=0.75)}
