"""What a network is for, and how large it is."""

from dataclasses import dataclass

from gymnasium import spaces

from lgsbf_env import checks
from lgsbf_env._internal import TASKS, Task
from lgsbf_env.errors import unknown_name
from lgsbf_env.observation import Sizes

KINDS = ("graph", "mlp")


@dataclass(frozen=True)
class Architecture:
    env: str
    kind: str
    width: int
    layers: int
    sizes: Sizes  # of the training environment; only an MLP over padded arrays is bound to them

    def __post_init__(self) -> None:
        if self.env not in TASKS:
            raise unknown_name("env", self.env, TASKS)
        if self.kind not in KINDS:
            raise unknown_name("policy", self.kind, KINDS)
        checks.integer("width", self.width, 2, 2048)
        checks.integer("layers", self.layers, 1, 32)
        vars(self)["sizes"] = Sizes(*checks.integers("sizes", self.sizes, 1, 512).tolist())

    @property
    def task(self) -> Task:
        return TASKS[self.env]

    @property
    def spaces(self) -> tuple[spaces.Space, spaces.Space]:
        """Of observations, and of actions."""
        return self.task.env.spaces_for(self.sizes)

    def takes(self, sizes: Sizes) -> bool:
        return self.kind == "graph" or self.task.env.spaces_for(sizes) == self.spaces
