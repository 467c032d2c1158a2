"""`queue-policy`: the search of `drift`, on prices that were learned."""

import os

from agents.learning.waiting import values, weights
from lgsbf_env import Decision, Instance, checks
from lgsbf_env._internal import cheapest
from lgsbf_env.toolkit import on_the_fit


class QueuePolicy:
    """Minimises the forecast cost of this interval, plus the learned cost of what it leaves.

    It makes no solve, and needs no torch. `folder` is one that `training` wrote. The learned cost
    counts `foresight` times; on validation episodes, a little less than once did best.
    """

    def __init__(
        self, folder: str | os.PathLike[str] = weights.SHIPPED, foresight: float = 0.9
    ) -> None:
        self.foresight = checks.number("foresight", foresight, 0, 2)
        self.predictor = weights.predictor_in(folder)
        self.of_edges = weights.load(folder, "edges", values.EDGE_FEATURES, values.EDGE_OUTPUTS)
        self.of_stations = weights.load(
            folder, "stations", values.STATION_FEATURES, values.STATION_OUTPUTS
        )

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        later = values.prices_of(
            values.queue_features_of(instance), self.of_edges, self.of_stations
        )
        prices = values.in_watts(instance, later, self.foresight)
        return cheapest(instance, self.predictor, prices).decision
