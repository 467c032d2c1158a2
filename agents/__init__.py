"""Controllers for lgsbf-env, and the tools that teach and compare them."""

from agents.controller import Controller
from agents.registry import make

__all__ = ["Controller", "make"]
