"""Let a controller plan with its own prices for waiting and dropping, whatever is charged."""

from agents.controller import Controller
from lgsbf_env import Decision, Instance, checks
from lgsbf_env._internal import with_prices

PRICES = ("wait_w", "drop_w")
MOST_PRICE_W = 1e9


class Repriced:
    """Under service targets nothing is charged, so these prices are a controller's knobs."""

    def __init__(
        self, controller: Controller, wait_w: float | None = None, drop_w: float | None = None
    ) -> None:
        self.controller = controller
        self.wait_w, self.drop_w = (
            None if price is None else checks.number(name, price, 0.0, MOST_PRICE_W)
            for name, price in zip(PRICES, (wait_w, drop_w), strict=True)
        )

    def decide(self, instance: Instance) -> Decision:
        return self.controller.decide(with_prices(instance, self.wait_w, self.drop_w))
