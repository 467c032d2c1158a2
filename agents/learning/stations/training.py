"""Train `station-policy`: python -m agents.learning.stations.training WEIGHTS

All stations share one policy. It first imitates what `oneshot` does at each station. Then
MaskablePPO, from sb3-contrib, trains it on the PettingZoo environment's shared reward.
"""

import sys
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from torch import nn

from agents.learning.families import SHIPPED, from_checkpoint
from agents.learning.perceptron import export
from lgsbf_env import Scenario
from lgsbf_env.local_view import LocalViews
from lgsbf_env.multi_agent import parallel_env

IMITATED_NETWORKS = 8000
IMITATION_EPOCHS = 20
INTERVALS = 60_000
NETWORKS_AT_ONCE = 8


class SharedPolicyEnvs(VecEnv):
    """Several networks, with each station as one environment of the batch."""

    def __init__(self, count: int) -> None:
        self.networks = [parallel_env("aged", intervals=INTERVALS) for _ in range(count)]
        first = self.networks[0]
        self.stations = first.possible_agents
        local: Any = first.observation_space(self.stations[0])
        super().__init__(
            count * len(self.stations), local["observation"], first.action_space(self.stations[0])
        )

    def reset(self) -> Any:
        return self._batch([env.reset(seed=seed)[0] for seed, env in enumerate(self.networks)])

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions.reshape(len(self.networks), -1)

    def step_wait(self) -> Any:
        pairs = zip(self.networks, self.actions, strict=True)
        steps = [env.step(dict(zip(self.stations, row, strict=True))) for env, row in pairs]
        rewards = np.array([reward for step in steps for reward in step[1].values()])
        # No interval bears on the next, so each is an episode.
        ends = np.ones(self.num_envs, bool)
        return self._batch([step[0] for step in steps]), rewards, ends, [{} for _ in ends]

    def _batch(self, observed: list[dict[str, Any]]) -> np.ndarray:
        views = [each[station] for each in observed for station in self.stations]
        self.masks = [view["action_mask"] for view in views]
        return np.stack([view["observation"] for view in views])

    def env_method(self, method_name: str, *_: Any, **__: Any) -> list[Any]:
        assert method_name == "action_masks"
        return self.masks

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [None] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        """Nothing is held open."""


def imitate(actor: nn.Module) -> None:
    scenario, teacher = Scenario.preset("aged"), from_checkpoint(SHIPPED["oneshot"])
    samples = []
    for seed in range(IMITATED_NETWORKS):
        instance = scenario.sample(seed, redraw=False)
        views = LocalViews(instance)
        samples.append(
            (views.observations(), views.masks(), views.actions(teacher.decide(instance)))
        )
    seen, legal, taken = (
        torch.from_numpy(np.concatenate(part)) for part in zip(*samples, strict=True)
    )
    optimiser = torch.optim.AdamW(actor.parameters(), 2e-3)
    for _ in range(IMITATION_EPOCHS):
        for rows in torch.randperm(len(seen)).split(256):
            logits = actor(seen[rows]).masked_fill(legal[rows] == 0, -1e9)
            optimiser.zero_grad()
            nn.functional.cross_entropy(logits, taken[rows]).backward()
            optimiser.step()


def main(weights: str) -> None:
    torch.set_num_threads(1)
    envs = VecMonitor(SharedPolicyEnvs(NETWORKS_AT_ONCE))
    model = MaskablePPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda left: 5e-4 * left,
        n_steps=128,
        batch_size=1024,
        n_epochs=4,
        policy_kwargs={"activation_fn": nn.ReLU},
        seed=0,
        device="cpu",
    )
    actor = nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)
    imitate(actor)
    model.learn(INTERVALS * envs.num_envs // NETWORKS_AT_ONCE)
    export(actor, weights)


if __name__ == "__main__":
    main(sys.argv[1])
