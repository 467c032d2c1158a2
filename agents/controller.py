"""What a controller is."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from lgsbf_env import Decision, Instance


class Controller(Protocol):
    """Anything with this method. The benchmark makes a new one for each episode."""

    def decide(self, instance: "Instance") -> "Decision": ...
