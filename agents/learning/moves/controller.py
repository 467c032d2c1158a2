"""`sweep`'s search, with a small network to say which moves of stations are worth a solve."""

import os
from pathlib import Path

import numpy as np

from agents.classical.station_moves import Moves
from agents.classical.sweep import all_awake, search_from
from agents.learning.moves.features import features_of
from agents.learning.perceptron import Perceptron
from lgsbf_env import Decision, InputError, Instance, checks
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import UNPROVEN, on_the_fit, preload, shedding

_SHIPPED = Path(__file__).parent / "pretrained-v2.safetensors"
# The least expected gain that is worth a try, tuned on validation networks.
_WORTHWHILE_W = 0.03
_WORTHWHILE_TOGETHER_W = 0.3  # one bad move spoils a solve for all that share it


class GuidedSweep:
    """The network gives the logarithm of a move's expected gain. `training` fits it."""

    def __init__(
        self,
        budget: int | None = None,
        weights: str | os.PathLike[str] = _SHIPPED,
        untrained: bool = False,
    ) -> None:
        if not isinstance(untrained, bool):
            raise InputError("untrained must be true or false")
        self.budget = None if budget is None else checks.integer("budget", budget, 1, 10**12)
        self.network = Perceptron(weights)
        if untrained:
            self.network.forget()
        preload(UNPROVEN)

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        return search_from(instance, *all_awake(instance), self.budget, self._score_moves)

    def _score_moves(self, moves: Moves) -> Reals:
        least_w = _WORTHWHILE_W if moves.coupling.at_once == 1 else _WORTHWHILE_TOGETHER_W
        return self.network(features_of(moves))[:, 0] - np.log(least_w)
