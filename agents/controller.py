"""What a controller is."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from lgsbf_env import Decision, Instance


class Controller(Protocol):
    """Anything with this method.

    Each episode gets a new one, or a copy of the object that was passed. An object that also has
    `begin_episode()` is not copied: that method is called instead.
    """

    def decide(self, instance: "Instance") -> "Decision":
        """Which stations stay awake, and which files cross which backhaul links."""
        ...
