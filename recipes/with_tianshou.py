"""DQN from Tianshou on `Choices-v0`: python -m recipes.with_tianshou"""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory, LRSchedulerFactoryLinear
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import agents

ENV = "lgsbf_env:lgsbf_env/Choices-v0"
ENVS = 32
STEPS = 128_000
STEPS_PER_UPDATE = 32


def make() -> gym.Env:
    return gym.make(ENV, scenario="aged")


def train() -> torch.nn.Module:
    envs = DummyVectorEnv([make] * ENVS)
    envs.seed(0)
    seen, answers = envs.observation_space[0], envs.action_space[0]
    network = Net(state_shape=seen.shape, action_shape=int(answers.n), hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=network, action_space=answers, eps_training=0.1)
    # The schedule advances once per update, so it is told the steps between two updates.
    falling = LRSchedulerFactoryLinear(1, STEPS, STEPS_PER_UPDATE)
    optimiser = AdamOptimizerFactory(lr=1e-3).with_lr_scheduler_factory(falling)
    algorithm = DQN(policy=policy, optim=optimiser, gamma=0.9, target_update_freq=200)
    collector = Collector(algorithm, envs, VectorReplayBuffer(STEPS, ENVS), exploration_noise=True)
    algorithm.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=STEPS,
            collection_step_num_env_steps=8 * ENVS,
            update_step_num_gradient_steps_per_sample=1 / STEPS_PER_UPDATE,
            batch_size=256,
            show_progress=False,
            verbose=False,
        )
    )
    return network


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002
    network = train()

    def act(seen: np.ndarray) -> int:
        values, _ = network(seen[None])
        return int(values.argmax())

    controllers = {"tianshou": agents.from_policy(act, ENV), "lgsbf": "lgsbf"}
    print(agents.evaluate(controllers, suite="aged-v1"))


if __name__ == "__main__":
    main()
