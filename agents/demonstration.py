"""An expert's decisions, checked, and as the moves that reach them."""

import numpy as np

from agents.benchmark.scoring import make_seeded
from agents.provenance import SOURCE_FILES
from agents.registry import build
from lgsbf_env import Decision, InputError, Instance
from lgsbf_env.toolkit import Descent, check_fits, decision_of, flatten


class Demonstrator:
    """A controller for one episode. Its decisions come back without bits that would be ignored."""

    def __init__(self, name: str, seed: int) -> None:
        self.name = name
        self.seed = seed
        self.controller = make_seeded(lambda: build(name), seed)

    def decide(self, instance: Instance) -> Decision:
        try:
            with SOURCE_FILES.watching():
                decision = self.controller.decide(
                    instance.replace()
                )  # a copy, to do with as it likes
            check_fits(instance, decision)
        except Exception as error:
            raise self.failure(f"{type(error).__name__}: {error}") from error
        return decision_of(instance, decision.active, decision.backhaul)

    def failure(self, reason: str) -> InputError:
        return InputError(f"expert {self.name} failed on the network of seed {self.seed}: {reason}")


def ordered_moves(descent: Descent, goal: Decision) -> list[int]:
    """The legal moves that lead towards `goal`: stations first, and the faintest first."""
    stations = len(goal.active)
    power = descent.result.link_power_w
    assert power is not None
    wanted = np.flatnonzero(descent.moves > flatten(goal.active, goal.backhaul))
    rank = flatten(power.sum(1), power / power.sum(0))[wanted]
    return wanted[np.lexsort((rank, wanted >= stations))].tolist()
