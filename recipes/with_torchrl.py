"""PPO from TorchRL on `Choices-v0`: python -m recipes.with_torchrl"""

import gymnasium as gym
import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torch.distributions import Categorical
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import agents

ENV = "lgsbf_env:lgsbf_env/Choices-v0"
ENVS = 32
STEPS = 64  # of each environment in a rollout
ROLLOUTS = 90
LEARNING_RATE = 2e-3


def train() -> torch.nn.Module:
    envs = gym.make_vec(ENV, ENVS, scenario="aged", autoreset_mode="SameStep")
    env = GymWrapper(envs, categorical_action_encoding=True)
    env.set_seed(0)
    features, actions = env.observation_spec["observation"].shape[-1], env.action_spec.n
    network, values = (MLP(features, outputs, num_cells=[64, 64]) for outputs in (actions, 1))
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(values, ["observation"])
    advantage = GAE(gamma=1.0, lmbda=0.9, value_network=critic)
    loss = ClipPPOLoss(actor, critic, normalize_advantage=True, entropy_bonus=False)
    optimiser = torch.optim.Adam(loss.parameters())
    for rollout in range(ROLLOUTS):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - rollout / ROLLOUTS)
        with torch.no_grad():
            data = advantage(env.rollout(STEPS, actor, break_when_any_done=False)).reshape(-1)
        for _ in range(4):
            for rows in torch.randperm(len(data)).split(256):
                parts = loss(data[rows])
                optimiser.zero_grad()
                (parts["loss_objective"] + parts["loss_critic"]).backward()
                torch.nn.utils.clip_grad_norm_(loss.parameters(), 0.5)
                optimiser.step()
    return network


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network = train()

    def act(seen: np.ndarray) -> int:
        return int(network(torch.as_tensor(seen)).argmax())

    controllers = {"torchrl": agents.from_policy(act, ENV), "lgsbf": "lgsbf"}
    print(agents.evaluate(controllers, suite="aged-v1"))


if __name__ == "__main__":
    main()
