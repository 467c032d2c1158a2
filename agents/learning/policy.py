"""The project's networks as Stable-Baselines3 policies. Users' saved models name this module."""

import warnings
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from agents.learning.architecture import Architecture
from agents.learning.examples import Batch
from agents.learning.families import network_class
from agents.learning.network import ActorCriticNetwork
from agents.learning.planner.distribution import PlanDistribution
from agents.learning.planner.network import PlannerNetwork
from lgsbf_env import InputError
from lgsbf_env._internal import TASKS
from lgsbf_env.observation import Sizes

_CHECKED_BATCHES = 8  # a wrapper is there from the start, or not at all
_OWN_KEYWORDS = ("kind", "width", "layers")
# Stable-Baselines3's for its own layers, and their defaults, which a saved policy passes back.
_IDLE_KEYWORDS = {
    "net_arch": None,
    "activation_fn": nn.Tanh,
    "ortho_init": True,
    "log_std_init": 0.0,
    "full_std": True,
    "use_expln": False,
    "normalize_images": True,
}


class _WholeNetwork(BaseFeaturesExtractor):
    """Its "features" are the finished logits, then the value."""

    def __init__(
        self, space: spaces.Space, kind: str = "graph", width: int = 32, layers: int = 2
    ) -> None:
        env, sizes = _task_that_shows(space)
        architecture = Architecture(env, kind, width, layers, sizes)
        super().__init__(space, spaces.flatdim(architecture.spaces[1]) + 1)
        self.network = network_class(architecture)(architecture)
        plain_moves = kind == "mlp" and isinstance(architecture.spaces[1], spaces.Discrete)
        self._checks_left = 0 if plain_moves or isinstance(space, spaces.Box) else _CHECKED_BATCHES

    def check_raw(self, batch: Batch) -> None:
        """The features take logarithms and roots of quantities that normalising turns negative."""
        if self._checks_left == 0 or batch["gain"].is_meta:
            return
        self._checks_left -= 1
        space: Any = self._observation_space
        inside = all((batch[key] >= part.low.min()).all() for key, part in space.items())
        may_be_empty = "patience" in batch
        if not inside or not (may_be_empty or (batch["user_mask"][:, 0] == 1).all()):
            raise InputError(
                "this policy reads observations in their own units, which are already of order 1;"
                " use VecNormalize(envs, norm_obs=False)"
            )

    def forward(self, batch: Batch) -> Tensor:
        self.check_raw(batch)
        logits, value = self.network(batch)
        return torch.cat([logits, value[:, None]], 1)


def _task_that_shows(space: Any) -> tuple[str, Sizes]:
    # An array says nothing of them, but that it may have a row for each station.
    sizes = Sizes(1, space.shape[0] if len(space.shape or ()) == 2 else 1, 1, 1)
    if isinstance(space, spaces.Dict) and {"direction", "group_mask"} <= space.keys():
        shapes: Any = {key: part.shape for key, part in space.items()}
        sizes = Sizes(*shapes["direction"][:3], *shapes["group_mask"])
    # The most specific one. Keys that a user has added are not read.
    known = {name: task.env.spaces_for(sizes)[0] for name, task in TASKS.items()}
    fitting = [name for name, own in known.items() if _holds(space, own)]
    if not fitting:
        raise InputError("this policy needs the environment's own observations, not flattened")
    name = max(fitting, key=lambda name: spaces.flatdim(known[name]))
    if isinstance(space, spaces.Dict) and (extra := space.keys() - known[name].keys()):  # type: ignore[attr-defined]
        warnings.warn(f"this policy does not read {', '.join(sorted(extra))}", stacklevel=2)
    return name, sizes


def _holds(space: spaces.Space, own: spaces.Space) -> bool:
    if isinstance(own, spaces.Dict):
        return isinstance(space, spaces.Dict) and own.keys() <= space.keys()
    return space.shape == own.shape


class _Split(nn.Module):
    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return features[:, :-1]

    def forward_critic(self, features: Tensor) -> Tensor:
        return features[:, -1:]


class _NetworkPolicy:
    """Adds no output layer: Stable-Baselines3's own would tie each action to a position."""

    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        own = {key: keywords.pop(key) for key in _OWN_KEYWORDS if key in keywords}
        restored = keywords.get("features_extractor_class") is _WholeNetwork
        idle = [key for key, usual in _IDLE_KEYWORDS.items() if keywords.get(key, usual) != usual]
        if not keywords.pop("share_features_extractor", True):
            idle.append("share_features_extractor")
        if idle and not restored:
            warnings.warn(
                f"no effect on {type(self).__name__}: {', '.join(idle)}; its network is set by"
                f" {', '.join(_OWN_KEYWORDS)}",
                stacklevel=2,
            )
        own |= keywords.pop("features_extractor_kwargs", None) or {}
        keywords.setdefault("features_extractor_class", _WholeNetwork)
        super().__init__(*arguments, features_extractor_kwargs=own, **keywords)  # type: ignore[call-arg]

    @property
    def network(self: Any) -> ActorCriticNetwork:
        return self.features_extractor.network

    def _build(self: Any, lr_schedule: Any) -> None:
        self.mlp_extractor = _Split()
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class SwitchOffPolicy(_NetworkPolicy, MaskableActorCriticPolicy):
    """For `MaskablePPO` on `SwitchOff`. `policy_kwargs` may set `kind`, `width` and `layers`."""


class DeliveryPolicy(_NetworkPolicy, ActorCriticPolicy):
    """For `PPO` or `A2C` on `Delivery`. `policy_kwargs` may set `kind`, `width` and `layers`.

    On `Delivery-v1` the graph network draws the stations first, and then the fetches given those.
    """

    def get_distribution(self, obs: Any) -> Any:
        if not isinstance(self.network, PlannerNetwork):
            return super().get_distribution(obs)
        extractor: Any = self.features_extractor
        extractor.check_raw(obs)
        return PlanDistribution(self.network, obs)

    def predict_values(self, obs: Any) -> Tensor:
        if not isinstance(self.network, PlannerNetwork):
            return super().predict_values(obs)
        return self.get_distribution(obs).first.value[:, None]

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if not isinstance(self.network, PlannerNetwork):
            return super().forward(obs, deterministic)
        chances = self.get_distribution(obs)
        actions, log_chance, _ = chances.plan(deterministic=deterministic)
        return actions, chances.first.value[:, None], log_chance

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        if not isinstance(self.network, PlannerNetwork):
            return super().evaluate_actions(obs, actions)
        chances = self.get_distribution(obs)
        _, log_chance, entropy = chances.plan(actions)
        return chances.first.value[:, None], log_chance, entropy
