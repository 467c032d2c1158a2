"""Drift plus penalty, the classical answer to a queue: put a price on each waiting request."""

import numpy as np

from agents.classical.by_load import ByLoad, Setting
from agents.learning.waiting.forecast import patience_of
from agents.learning.waiting.overflow import overflow_w
from agents.learning.waiting.search import Prices, cheapest
from agents.learning.waiting.weights import shipped_judge
from lgsbf_env import Decision, Instance
from lgsbf_env._internal import reach
from lgsbf_env.toolkit import on_the_fit

_USUAL_SNR = 100.0  # over the target
_LEAST = 0.01  # of that, so that a user without coverage has a finite price

SETTINGS = {
    "price": Setting(0, 100, (0.19, 0.13, 0.01)),
    "urgency": Setting(0, 100, (0.5, 0.5, 0.5)),
    "power": Setting(0, 10, (1.0, 1.0, 1.0)),
    "fetch": Setting(0, 10, (1.0, 1.0, 1.0)),
    "remoteness": Setting(0, 10, (0.0, 0.0, 0.0)),
    "stay": Setting(0, 10, (1.5, 0.9, 0.9)),
    "backlog": Setting(0, 100, (0.2, 0.2, 0.2)),
    "overflow": Setting(0, 100, (1.0, 1.0, 1.0)),
}


class Drift:
    """Minimises forecast power, less the prices of the requests that it expects to serve.

    A request that is due costs `drop_w`. One that can wait n more intervals costs `wait_w`, plus
    `fetch` times its share of a fetch, plus the mean static power of a station times

        (`price` + `urgency` / n ^ `power`) (its best mean SNR / target / 100) ^ -`remoteness`.

    Lyapunov's quadratic adds `backlog` times the share of the room that stays filled. The next
    interval's expected overflow counts `overflow` times. A station that stays awake is credited
    `stay` times its cost of waking.
    """

    def __init__(self, **settings: float) -> None:
        self.settings = ByLoad("drift", SETTINGS, settings)
        self.judge = shipped_judge()

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        prices = prices_by_deadline(instance, **self.settings.at(instance))
        return cheapest(instance, self.judge, prices).decision


def prices_by_deadline(
    instance: Instance,
    price: float,
    urgency: float,
    power: float,
    fetch: float,
    remoteness: float,
    stay: float,
    backlog: float = 0.0,
    overflow: float = 0.0,
) -> Prices:
    patience, group = patience_of(instance), instance.group
    snr = (reach.mean_gain(instance) * instance.max_power_w).max(1) / instance.sinr[group]
    by_deadline = price + urgency / np.maximum(patience, 1) ** power
    stations = by_deadline * (snr / _USUAL_SNR + _LEAST) ** -remoteness
    fetch_w = (instance.fetch_cost_w.mean(0) / np.bincount(group))[group]
    wait_w = instance.wait_w or 0.0
    waiting_w = wait_w + fetch * fetch_w + stations * instance.static_w.mean()
    waiting_w = np.minimum(waiting_w, instance.drop_w + wait_w)
    unserved_w = np.where(patience > 0, waiting_w, instance.drop_w)
    squares = np.arange(instance.users + 1) ** 2 / (instance.room or np.inf)
    crowd_w = backlog * instance.static_w.mean() * squares / 2 + overflow * overflow_w(instance)
    return Prices.additive(unserved_w, -stay * instance.wake_w, crowd_w)
