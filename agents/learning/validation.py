"""Score a controller in training on its validation episodes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from agents.controller import Controller
from agents.rollout import play
from agents.scoring import Score
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env.observation import Sizes
from lgsbf_env.simulator import Settlement
from lgsbf_env.toolkit import solves_so_far

Episode = tuple[Iterable[Any], int]  # its networks, and its seed
_TOGETHER = 64  # networks in one batch


class _Decided(NamedTuple):
    decision: Decision

    def decide(self, instance: Instance) -> Decision:
        return self.decision


def validate(
    controller: Controller, episodes: list[Episode], scenario: Scenario, settlement: Settlement
) -> list[Score]:
    together = getattr(getattr(controller, "decider", None), "decide_together", None)
    if together is None or settlement.ties_intervals(scenario):
        return [_score(controller, episode, settlement) for episode in episodes]
    networks = [next(iter(networks)) for networks, _ in episodes]
    sizes = Sizes.of_scenario(scenario)
    before = solves_so_far()
    decisions = []
    for first in range(0, len(networks), _TOGETHER):
        decisions += together(networks[first : first + _TOGETHER], sizes)
    solves = (solves_so_far() - before) / len(networks)
    return [
        _score(_Decided(decision), episode, settlement)._replace(solves=solves)
        for decision, episode in zip(decisions, episodes, strict=True)
    ]


def _score(controller: Controller, episode: Episode, settlement: Settlement) -> Score:
    scored = play(lambda: controller, *episode, settlement=settlement)
    if scored.error:
        raise InputError(f"validation failed: {scored.error}")
    return scored
