"""PPO on Choices-v0 in one file, to copy and edit: python examples/ppo.py [--steps N]

It needs only torch and Gymnasium to train. `agents` then scores it beside the paper's algorithm.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

import agents

ENV = "lgsbf_env:lgsbf_env/Choices-v0"  # the prefix has Gymnasium import the package
ENVS = 32
ROLLOUT = 64  # steps of each environment between two updates
EPOCHS = 4
BATCH = 256
WIDTH = 64
LEARNING_RATE = 2e-3  # it falls to zero
DISCOUNT = 0.99
GAE_LAMBDA = 0.9
CLIP = 0.2
VALUE_WEIGHT = 0.5
LARGEST_GRADIENT = 0.5


class Agent(nn.Module):
    def __init__(self, features: int, actions: int) -> None:
        super().__init__()
        self.actor = perceptron(features, actions)
        self.critic = perceptron(features, 1)

    def chances(self, seen: Tensor) -> Categorical:
        return Categorical(logits=self.actor(seen), validate_args=False)

    def value(self, seen: Tensor) -> Tensor:
        return self.critic(seen)[..., 0]

    @torch.no_grad()
    def act(self, seen: np.ndarray) -> int:
        """The likeliest action for one observation."""
        return int(self.actor(torch.as_tensor(seen)).argmax())


def perceptron(inputs: int, outputs: int) -> nn.Sequential:
    hidden = nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(WIDTH, outputs))


class Rollout(NamedTuple):
    """Each is [step, environment, ...]."""

    seen: Tensor
    action: Tensor
    log_chance: Tensor
    reward: Tensor
    following: Tensor  # the observation after the step, before any reset
    terminated: Tensor
    ended: Tensor  # terminated or truncated


@torch.no_grad()
def rollouts(agent: Agent, envs: Any, seed: int) -> Iterator[Rollout]:
    seen, _ = envs.reset(seed=seed * ENVS)  # each environment takes the next seed
    while True:
        steps = []
        for _ in range(ROLLOUT):
            chances = agent.chances(torch.as_tensor(seen))
            action = chances.sample()
            after, reward, terminated, truncated, info = envs.step(action.numpy())
            ended = terminated | truncated
            following = after.copy()
            for index in np.flatnonzero(ended):
                following[index] = info["final_obs"][index]
            outcome = reward.astype(np.float32), following, terminated, ended
            steps.append((seen, action.numpy(), chances.log_prob(action).numpy(), *outcome))
            seen = after
        yield Rollout(*(torch.as_tensor(np.array(column)) for column in zip(*steps, strict=True)))


@torch.no_grad()
def advantages_and_returns(agent: Agent, rollout: Rollout) -> tuple[Tensor, Tensor]:
    """Generalised advantage estimation. It looks past a time limit, and not past an end."""
    value = agent.value(rollout.seen)
    future = DISCOUNT * agent.value(rollout.following) * ~rollout.terminated
    advantage = rollout.reward + future - value
    for step in reversed(range(ROLLOUT - 1)):
        advantage[step] += DISCOUNT * GAE_LAMBDA * ~rollout.ended[step] * advantage[step + 1]
    return advantage, advantage + value


def update(agent: Agent, optimiser: torch.optim.Optimizer, rollout: Rollout) -> None:
    columns = (*rollout[:3], *advantages_and_returns(agent, rollout))
    seen, action, log_chance, advantage, returns = (column.flatten(0, 1) for column in columns)
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(seen)).split(BATCH):
            ratio = (agent.chances(seen[rows]).log_prob(action[rows]) - log_chance[rows]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.minimum(ratio * advantage[rows], clipped * advantage[rows]).mean()
            value_error = (agent.value(seen[rows]) - returns[rows]).square().mean()
            optimiser.zero_grad()
            (VALUE_WEIGHT * value_error - gain).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), LARGEST_GRADIENT)
            optimiser.step()


def train(scenario: str, steps: int, seed: int) -> Agent:
    torch.manual_seed(seed)
    keywords = {"scenario": scenario, "autoreset_mode": "SameStep"}
    envs: Any = gymnasium.make_vec(ENV, ENVS, **keywords)
    agent = Agent(envs.single_observation_space.shape[0], int(envs.single_action_space.n))
    optimiser = torch.optim.Adam(agent.parameters())
    updates = max(1, steps // (ENVS * ROLLOUT))
    for done, rollout in zip(range(updates), rollouts(agent, envs, seed), strict=False):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / updates)
        update(agent, optimiser, rollout)
        if done % 10 == 0:
            print(f"{(done + 1) * ENVS * ROLLOUT} steps: mean reward {rollout.reward.mean():.4f}")
    envs.close()
    return agent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="aged")
    parser.add_argument("--steps", type=int, default=150_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=300, help="to score it on")
    given = parser.parse_args()
    torch.set_num_threads(1)
    agent = train(given.scenario, given.steps, given.seed)
    controllers = {"ppo": agents.from_policy(agent.act, ENV), "lgsbf": "lgsbf"}
    print(agents.evaluate(controllers, given.scenario, episodes=given.episodes, truths=8))


if __name__ == "__main__":
    main()
