"""PPO from TorchRL on `SwitchOff`: python -m recipes.with_torchrl WEIGHTS"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import lgsbf_env  # noqa: F401
from recipes.export import export

ROLLOUTS = 40
STEPS = 512


def main(weights: str) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    flat = gym.wrappers.FlattenObservation(gym.make("lgsbf_env/SwitchOff-v0", scenario="small"))
    env = GymWrapper(flat, categorical_action_encoding=True)
    env.set_seed(0)
    inputs, actions = env.observation_spec["observation"].shape[0], env.action_spec.n
    network, values = (
        MLP(inputs, n, num_cells=[128, 128], activation_class=torch.nn.ReLU) for n in (actions, 1)
    )

    class Masked(torch.nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.network = network

        def forward(self, seen: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            return self.network(seen), seen[..., :actions] > 0  # the mask's key sorts first

    actor = ProbabilisticActor(
        TensorDictModule(Masked(), ["observation"], ["logits", "mask"]),
        in_keys=["logits", "mask"],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = ValueOperator(values, ["observation"])
    advantage = GAE(gamma=1.0, lmbda=0.9, value_network=critic)
    loss = ClipPPOLoss(actor, critic, normalize_advantage=True, entropy_bonus=False)
    optimiser = torch.optim.Adam(loss.parameters(), 1e-3)
    for rollout in range(ROLLOUTS):
        with torch.no_grad():
            data = advantage(env.rollout(STEPS, actor, break_when_any_done=False))
        for _ in range(4):
            for rows in torch.randperm(STEPS).split(128):
                parts = loss(data[rows])
                optimiser.zero_grad()
                (parts["loss_objective"] + parts["loss_critic"]).backward()
                optimiser.step()
        mean_return = data["next", "reward"].sum() / data["next", "done"].sum()
        print(f"{(rollout + 1) * STEPS} steps: mean return {mean_return:.3f}")
    export(network, weights)


if __name__ == "__main__":
    main(sys.argv[1])
