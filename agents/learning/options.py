"""The settings of a training run. Each field is a flag of `lgsbf train`."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from agents.jobs.wording import spelled, warn_no_effect
from lgsbf_env import checks
from lgsbf_env.errors import InputError, unknown_name

METHODS = ("ppo", "bc", "dagger", "probe")
_STEPPING = ("ppo", "probe")
_IMITATING = ("bc", "dagger")
# Absent from the settings of older runs, and left out where unset.
LATER_OPTIONS = ("variety", "device")


def _option(
    default: Any,
    kind: type,
    about: str,
    limits: tuple[float, float] | None = None,
    methods: tuple[str, ...] = METHODS,
) -> Any:
    rules = {"type": kind, "about": about, "limits": limits, "methods": methods}
    return field(default=default, metadata=rules)


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    method: str = _option(
        "ppo", str, "ppo, bc (behaviour cloning), dagger, or probe (on Delivery-v1)"
    )
    env: str | None = _option(
        None,
        str,
        "unset: the one that the scenario needs, else the dataset's or the initial checkpoint's,"
        " else SwitchOff",
    )
    policy: str = _option("graph", str, "graph or mlp")
    width: int | None = _option(
        None, int, "hidden units; unset: 32 (graph) or 256 (mlp)", (2, 2048)
    )
    layers: int = _option(2, int, "hidden layers", (1, 32))
    init: str | None = _option(
        None,
        str,
        "a checkpoint to start from, pretrained or oneshot; it sets the policy, and is"
        " the default for the scenario and the search",
    )
    seed: int = _option(0, int, "of the weights, the networks and the sampling", (0, 999_999))
    learning_rate: float = _option(1e-3, float, "Adam's, at the start", (0.0, 1.0))
    batch_size: int = _option(128, int, "samples per update", (2, 10**6))
    validation_episodes: int = _option(30, int, "scored at each validation", (1, 10**6))
    threads: int = _option(
        1, int, "torch's, for updates; unlike --workers it changes last digits", (1, 1024)
    )
    device: str | None = _option(None, str, "torch's, for updates, such as cuda; unset: cpu")

    steps: int = _option(20_000, int, "environment steps", (1, 10**12), methods=_STEPPING)
    envs: int = _option(16, int, "parallel environments", (1, 4096), methods=("ppo",))
    validate_every: int = _option(
        5120, int, "steps between validations and checkpoints", (1, 10**12), methods=_STEPPING
    )
    discount: float | None = _option(
        None,
        float,
        "unset: what suits the environment and the scenario",
        (0.0, 1.0),
        methods=("ppo",),
    )

    variety: float | None = _option(
        None,
        float,
        "share of the networks from other loads, sizes and correlations; under ppo, of the queues"
        " from other loads and deadlines",
        (0.0, 1.0),
        methods=_STEPPING,
    )

    dataset: str | None = _option(None, str, "a folder made by `lgsbf dataset`", methods=_IMITATING)
    epochs: int = _option(
        5, int, "passes over the data, after any rounds", (0, 10**6), methods=_IMITATING
    )
    caution: float = _option(
        1.0, float, "extra weight on wrongly switching off", (0.01, 1e4), methods=_IMITATING
    )
    expert: str = _option("lgsbf", str, "any controller", methods=("dagger",))
    episodes: int = _option(
        500, int, "episodes that the expert labels, in all", (1, 10**6), methods=("dagger",)
    )
    rounds: int = _option(
        5, int, "rounds of play, each followed by one pass", (1, 10**4), methods=("dagger",)
    )
    veto: float = _option(
        0.5, float, "chance that the expert overrules a wrong move", (0.0, 1.0), methods=("dagger",)
    )
    search: bool = _option(
        False, bool, "train and validate as the guide of a search, like pretrained"
    )
    # Not an option, but a task may have its own: PPO's steps between updates, over all `envs`.
    most_rollout: int = 1024

    def __post_init__(self) -> None:
        for name, rules in OPTIONS.items():
            if (value := getattr(self, name)) is None:
                continue
            if rules["limits"]:
                check = checks.integer if rules["type"] is int else checks.number
                vars(self)[name] = check(spelled(name).rstrip("="), value, *rules["limits"])
            elif not isinstance(value, rules["type"]):
                raise InputError(f"{name} must be a {rules['type'].__name__}, not {value!r}")
        if self.method not in METHODS:
            raise unknown_name("method", self.method, METHODS)
        cloning = spelled("method", "bc")
        if self.method == "bc" and not self.dataset:
            raise InputError(f"{cloning} needs {spelled('dataset')}, as `lgsbf dataset` makes it")
        if self.method == "bc" and not self.epochs:
            raise InputError(f"{cloning} needs {spelled('epochs')} of at least 1")
        if self.method in _STEPPING and self.dataset:
            raise InputError(
                f"{spelled('dataset')} needs {cloning} or dagger; give their result to"
                f" {spelled('init')}"
            )

    @property
    def counts_steps(self) -> bool:
        return self.method in _STEPPING

    @property
    def rollout(self) -> int:
        """Steps between updates. PPO takes as many from each environment, and at least two."""
        if self.method == "probe":
            return self.batch_size
        return self.envs * max(2, min(self.most_rollout, self.steps) // self.envs)

    def settings(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in OPTIONS}
        return {name: v for name, v in given.items() if v is not None or name not in LATER_OPTIONS}

    def whole_rollouts(self, steps: int) -> int:
        return self.rollout * math.ceil(steps / self.rollout)

    def warn_of_unused(self, given: Mapping[str, Any]) -> None:
        """Of those options that the user gave, and that are not used as they are."""
        idle = [name for name in given if self.method not in OPTIONS[name]["methods"]]
        warn_no_effect(map(spelled, idle), f"with {spelled('method', self.method)}")
        if self.init:
            idle = [name for name in ("policy", "width", "layers") if name in given]
            warn_no_effect(map(spelled, idle), f"beside {spelled('init')}")
        for name, used in self._adjusted().items():
            if name in given and used != given[name]:
                warnings.warn(f"{spelled(name, given[name])} is rounded to {used}", stacklevel=3)

    def _adjusted(self) -> dict[str, int]:
        if not self.counts_steps:
            return {"rounds": min(self.rounds, self.episodes)} if self.method == "dagger" else {}
        steps = self.whole_rollouts(self.steps)
        return {
            "steps": steps,
            "validate_every": min(self.whole_rollouts(self.validate_every), steps),
            "batch_size": min(self.batch_size, self.rollout),
        }


OPTIONS = {option.name: option.metadata for option in fields(TrainingOptions) if option.metadata}
