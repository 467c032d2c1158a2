"""Which family serves an architecture, and the controller that a checkpoint makes.

Only the families that need torch in order to decide import it.
"""

import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gymnasium import spaces

from agents.controller import Controller
from agents.learning import checkpoint
from agents.learning.architecture import Architecture
from agents.learning.checkpoint import Checkpoint
from lgsbf_env import Decision, InputError, Instance, checks

if TYPE_CHECKING:
    from agents.learning.network import ActorCriticNetwork

SHIPPED = {
    "pretrained": Path(__file__).parent / "graph" / "pretrained",
    "oneshot": Path(__file__).parent / "planner" / "oneshot",
    "sleep-policy": Path(__file__).parent / "team" / "sleep-policy",
}


class Family(NamedTuple):
    """Both by `module:name`, so that each is imported only when it is needed."""

    network: str  # a `ActorCriticNetwork`
    controller: str  # from a checkpoint, and a budget of solves if it searches
    may_search: bool


FLAT = Family("flat.network:FlatNetwork", "flat.controller:flat_controller", False)
TEAM = Family("team.network:TeamNetwork", "team.controller:team_controller", False)
PLANNER = Family("planner.network:PlannerNetwork", "planner.controllers:planner_controller", True)
MOVES = Family("graph.network:MoveNetwork", "graph.controllers:move_controller", True)
BITS = Family("graph.network:BitNetwork", "graph.controllers:bit_controller", False)


def family_of(architecture: Architecture) -> Family:
    observed, actions = architecture.spaces
    if isinstance(actions, spaces.MultiDiscrete):
        if architecture.kind != "graph":
            raise InputError(f"the stations of {architecture.env} share one policy, which is graph")
        return TEAM
    if not isinstance(observed, spaces.Dict):
        if architecture.kind != "mlp":
            raise InputError(f"{architecture.env} has a flat observation, so its policy is mlp")
        return FLAT
    if isinstance(actions, spaces.Discrete):
        return MOVES
    # The planner's features describe serving everybody, and know of no deadline.
    plannable = "path_gain" in observed.spaces and "patience" not in observed.spaces
    return PLANNER if architecture.kind == "graph" and plannable else BITS


def network_class(architecture: Architecture) -> type["ActorCriticNetwork"]:
    return _imported(family_of(architecture).network)


def _imported(name: str) -> Any:
    return pkgutil.resolve_name(f"agents.learning.{name}")


class Learned:
    """A checkpoint as a controller. Its notes say whether it guides a search."""

    def __init__(self, saved: Checkpoint, budget: int | None = None) -> None:
        family = family_of(saved.architecture)
        search = saved.notes.get("search")
        if search and not family.may_search:
            raise InputError(
                "search needs a SwitchOff checkpoint, or a graph policy for Delivery-v1"
            )
        if budget is not None and not search:
            raise InputError("budget applies only with search=true")
        self.checkpoint = saved
        self.budget = None if budget is None else checks.integer("budget", budget, 1, 10**9)
        self.decider: Controller = _imported(family.controller)(saved, self.budget)

    def decide(self, instance: Instance) -> Decision:
        return self.decider.decide(instance)

    def __reduce__(self) -> tuple[Any, ...]:
        return Learned, (self.checkpoint, self.budget)


def from_checkpoint(
    checkpoint_path: Path,
    search: bool | None = None,
    budget: int | None = None,
    untrained: bool = False,
) -> Learned:
    """`search` defaults to how the checkpoint was validated. `untrained` is for ablations."""
    if not isinstance(search, bool | None) or not isinstance(untrained, bool):
        raise InputError("search and untrained must be true or false")
    saved = checkpoint.load(checkpoint_path)
    if untrained:
        fresh = network_class(saved.architecture).seeded(saved.architecture, 0)
        saved = saved._replace(weights=fresh.weights())
    if search is not None:
        saved = saved._replace(notes=saved.notes | {"search": search})
    return Learned(saved, budget)
