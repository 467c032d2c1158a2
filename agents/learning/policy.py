"""The project's networks as Stable-Baselines3 policies."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn
from torch.distributions import Bernoulli

from agents.learning.networks import Architecture, Network, live_bits
from agents.learning.quantities import Batch
from lgsbf_env import InputError
from lgsbf_env.environments import PARTIAL_DELIVERY
from lgsbf_env.observation import Sizes

_CHECKED_BATCHES = 8  # a wrapper is there from the start, or not at all


class _WholeNetwork(BaseFeaturesExtractor):
    """Its "features" are the finished logits, then the value."""

    def __init__(
        self, space: spaces.Dict, kind: str = "graph", width: int = 32, layers: int = 2
    ) -> None:
        shapes: Any = {key: part.shape for key, part in space.items()}
        sizes = Sizes(*shapes["direction"][:3], *shapes["group_mask"])
        env = "SwitchOff" if "action_mask" in shapes else "Delivery"
        if "csi_correlation" in shapes:
            env = PARTIAL_DELIVERY
        super().__init__(space, sizes.bits + 1 + (env == "SwitchOff"))
        self.network = Network(Architecture(env, kind, width, layers, sizes))
        self._checks_left = _CHECKED_BATCHES

    def check_raw(self, batch: Batch) -> None:
        """The features take logarithms and roots of quantities that normalising turns negative."""
        architecture = self.network.architecture
        if self._checks_left == 0 or batch["gain"].is_meta:
            return
        if architecture.kind == "mlp" and architecture.stepwise:
            return
        self._checks_left -= 1
        space: Any = self._observation_space
        inside = all((batch[key] >= part.low.min()).all() for key, part in space.items())
        if not inside or (batch["user_mask"][:, 0] != 1).any():
            raise InputError(
                "this policy reads observations in their own units, which are already of order 1;"
                " use VecNormalize(envs, norm_obs=False)"
            )

    def forward(self, batch: Batch) -> Tensor:
        self.check_raw(batch)
        logits, value = self.network(batch)
        return torch.cat([logits, value[:, None]], 1)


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
        own = {key: keywords.pop(key) for key in ("kind", "width", "layers") if key in keywords}
        keywords = {
            "features_extractor_class": _WholeNetwork,
            "features_extractor_kwargs": own,
        } | keywords
        super().__init__(*arguments, **keywords)

    @property
    def network(self: Any) -> Network:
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

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if not self.network.architecture.plans:
            return super().forward(obs, deterministic)
        actions, value, log_chance, _ = self._plan(obs, None, deterministic)
        return actions, value, log_chance

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        if not self.network.architecture.plans:
            return super().evaluate_actions(obs, actions)
        return self._plan(obs, actions)[1:]

    def predict_values(self, obs: Any) -> Tensor:
        if not self.network.architecture.plans:
            return super().predict_values(obs)
        return self.network.planner.advise(obs).value[:, None]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _plan(
        self, seen: Batch, actions: Tensor | None, deterministic: bool = False
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The actions, drawn unless given; the value; their log chance; and the entropy.

        Bits without effect count for neither, as they would only add noise to the gradient.
        """
        extractor: Any = self.features_extractor
        extractor.check_raw(seen)
        count = seen["cached"].shape[1]

        def chosen(logits: Tensor, bits: slice) -> Tensor:
            if actions is not None:
                return actions[:, bits].float()
            return (logits > 0).float() if deterministic else _coins(logits).sample()

        awake, fetch, value = self.network.planner.advise(seen)
        active = chosen(awake, slice(count))
        if not active.is_cpu:  # picking rows would wait for the device
            fetch = self.network.planner.advise(seen, active).fetch
        elif (changed := (active == 0).any(1)).any():
            part = {key: array[changed] for key, array in seen.items()}
            fetch = fetch.index_put(
                (changed,), self.network.planner.advise(part, active[changed]).fetch
            )
        bits = torch.cat([active, chosen(fetch.flatten(1), slice(count, None))], 1)
        live = live_bits(seen, active)
        chances = _coins(torch.cat([awake, fetch.flatten(1)], 1))
        log_chance = (chances.log_prob(bits) * live).sum(1)
        return bits * live, value[:, None], log_chance, (chances.entropy() * live).sum(1)


def _coins(logits: Tensor) -> Bernoulli:
    return Bernoulli(logits=logits, validate_args=logits.is_cpu)
