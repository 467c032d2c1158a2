"""Masked DQN from Tianshou on `SwitchOff`: python -m recipes.with_tianshou WEIGHTS"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import lgsbf_env  # noqa: F401
from recipes.export import export

STEPS = 20_480
ENVS = 8


def make() -> Any:
    """Tianshou looks for the keys obs and mask."""
    env: Any = gym.make("lgsbf_env/SwitchOff-v0", scenario="small")
    space = env.observation_space
    masked = gym.spaces.Dict(
        obs=gym.spaces.flatten_space(space), mask=gym.spaces.MultiBinary(int(env.action_space.n))
    )
    return gym.wrappers.TransformObservation(
        env,
        lambda seen: {"obs": gym.spaces.flatten(space, seen), "mask": seen["action_mask"] > 0},
        masked,
    )


def main(weights: str) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002
    env = make()
    network = Net(
        state_shape=env.observation_space["obs"].shape,
        action_shape=int(env.action_space.n),
        hidden_sizes=[128, 128],
    )
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
    algorithm = DQN(
        policy=policy, optim=AdamOptimizerFactory(lr=5e-4), gamma=0.95, target_update_freq=200
    )
    envs = DummyVectorEnv([make] * ENVS)
    envs.seed(0)
    collector = Collector(algorithm, envs, VectorReplayBuffer(STEPS, ENVS), exploration_noise=True)
    algorithm.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=STEPS,
            collection_step_num_env_steps=16,
            update_step_num_gradient_steps_per_sample=0.25,
            batch_size=64,
            show_progress=False,
        )
    )
    export(network, weights)


if __name__ == "__main__":
    main(sys.argv[1])
