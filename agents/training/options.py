"""The settings of a training run. Each field is a flag of `lgsbf train`."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from lgsbf_env import checks
from lgsbf_env.errors import InputError, unknown_name

METHODS = ("ppo", "bc", "dagger", "probe")
LATER_OPTIONS = (
    "variety",
    "device",
)  # absent from the settings of older runs, and left out where unset
# What `lgsbf train` uses on Delivery-v1, where a step is cheaper and noisier than in SwitchOff.
PARTIAL_SERVICE_DEFAULTS = {"steps": 102_400, "validate_every": 20_480, "validation_episodes": 300}
_ROLLOUT = 1024  # PPO's steps between updates, over all environments


def _option(default: Any, kind: type, about: str, limits: tuple[float, float] | None = None) -> Any:
    return field(default=default, metadata={"type": kind, "about": about, "limits": limits})


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    method: str = _option(
        "ppo", str, "ppo, bc (behaviour cloning), dagger, or probe (on Delivery-v1)"
    )
    env: str | None = _option(
        None,
        str,
        "SwitchOff, Delivery or Delivery-v1; unset: Delivery-v1 if the scenario is aged, else the"
        " dataset's or the initial checkpoint's, else SwitchOff",
    )
    policy: str = _option("graph", str, "graph or mlp")
    width: int | None = _option(
        None, int, "hidden units; unset: 32 (graph) or 256 (mlp)", (2, 2048)
    )
    layers: int = _option(2, int, "hidden layers", (1, 32))
    init: str | None = _option(
        None, str, "a checkpoint to start from, pretrained or oneshot; it sets the policy"
    )
    seed: int = _option(0, int, "of the weights, the networks and the sampling", (0, 999_999))
    learning_rate: float = _option(1e-3, float, "Adam's, at the start", (0.0, 1.0))
    batch_size: int = _option(128, int, "samples per update", (2, 10**6))
    validation_episodes: int = _option(30, int, "scored at each validation", (1, 10**6))
    threads: int = _option(
        1, int, "torch's, for updates; unlike --workers it changes last digits", (1, 1024)
    )
    device: str | None = _option(None, str, "torch's, for updates, such as cuda; unset: cpu")

    steps: int = _option(20_000, int, "ppo, probe: environment steps", (1, 10**12))
    envs: int = _option(16, int, "ppo: parallel environments", (1, 4096))
    validate_every: int = _option(
        5120, int, "ppo, probe: steps between validations and checkpoints", (1, 10**12)
    )
    discount: float | None = _option(
        None, float, "ppo: unset: 1 (SwitchOff), 0.8 (Delivery over time) or 0", (0.0, 1.0)
    )

    variety: float | None = _option(
        None,
        float,
        "probe: share of the networks from other loads, sizes and correlations",
        (0.0, 1.0),
    )

    dataset: str | None = _option(None, str, "bc, dagger: a folder made by `lgsbf dataset`")
    epochs: int = _option(5, int, "bc, dagger: passes over the data, after any rounds", (0, 10**6))
    caution: float = _option(
        1.0, float, "bc, dagger: extra weight on wrongly switching off", (0.01, 1e4)
    )
    expert: str = _option("lgsbf", str, "dagger: any controller")
    episodes: int = _option(500, int, "dagger: episodes that the expert labels, in all", (1, 10**6))
    rounds: int = _option(5, int, "dagger: rounds of play, each followed by one pass", (1, 10**4))
    veto: float = _option(
        0.5, float, "dagger: chance that the expert overrules a wrong move", (0.0, 1.0)
    )
    search: bool = _option(
        False, bool, "train and validate as the guide of a search, like pretrained"
    )

    def __post_init__(self) -> None:
        for name, option in self.__dataclass_fields__.items():
            value = getattr(self, name)
            limits = option.metadata["limits"]
            if limits and value is not None:
                checks.number(f"--{name.replace('_', '-')}", value, *limits)
        if self.method not in METHODS:
            raise unknown_name("method", self.method, METHODS)
        if self.method == "bc" and not self.dataset:
            raise InputError("--method bc needs --dataset DIR, from `lgsbf dataset`")
        if self.method == "bc" and not self.epochs:
            raise InputError("--method bc needs --epochs of at least 1")
        if self.method in ("ppo", "probe") and self.dataset:
            raise InputError("--dataset needs --method bc or dagger; give their result to --init")

    @property
    def rollout(self) -> int:
        """Steps between updates. PPO takes as many from each environment, and at least two."""
        if self.method == "probe":
            return self.batch_size
        return self.envs * max(2, min(_ROLLOUT, self.steps) // self.envs)

    def settings(self) -> dict[str, Any]:
        given = asdict(self).items()
        return {
            name: value for name, value in given if value is not None or name not in LATER_OPTIONS
        }

    def whole_rollouts(self, steps: int) -> int:
        return self.rollout * math.ceil(steps / self.rollout)

    def of_other_methods(self) -> list[str]:
        """The options whose help begins with a list of methods that lacks this one."""
        names = []
        for name, option in self.__dataclass_fields__.items():
            methods = set(option.metadata["about"].partition(":")[0].split(", "))
            if methods <= set(METHODS) and self.method not in methods:
                names.append(name)
        return names

    def adjusted(self) -> dict[str, int]:
        """The options that cannot be used as they are, and the values that take their place."""
        used = {}
        if self.method in ("ppo", "probe"):
            used["steps"] = self.whole_rollouts(self.steps)
            used["validate_every"] = min(self.whole_rollouts(self.validate_every), used["steps"])
            used["batch_size"] = min(self.batch_size, self.rollout)
        if self.method == "dagger":
            used["rounds"] = min(self.rounds, self.episodes)
        return {name: value for name, value in used.items() if value != getattr(self, name)}
