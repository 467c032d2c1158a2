"""Learn what mean wait and share of drops the trained policy gives at any prices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.jobs.progress import progress
from agents.learning.constrained import ppo
from agents.learning.constrained.prices import model_inputs
from agents.learning.constrained.rollouts import Family, GroupedEnvs
from agents.learning.perceptron import export

ROUNDS = 16
_MEMBERS = 4  # of a group, which here share only their scenario
_INTERVALS = 400  # of an episode
_WIDTH, _EPOCHS, _LEARNING_RATE, _WEIGHT_DECAY = 48, 3000, 0.01, 0.05
_USUAL_LOGS = (1.1, -4.6)  # of a wait of 3 intervals, and of 1% dropped
_MOST_DROPPED = 0.25  # far beyond any target; such episodes would only bend the model
_COUNTED = ("arrived", "waiting", "dropped_users")


@torch.no_grad()
def _play(weights: dict[str, Tensor], envs: GroupedEnvs) -> tuple[Any, Any]:
    """Return [episode] the model's inputs, and the sums of `_COUNTED`, under likeliest actions."""
    envs.restart(share_prices=False)
    firsts = (env.instance for env in envs.batch.envs)
    inputs = list(map(model_inputs, firsts, envs.relative_prices))
    sums = np.zeros((len(inputs), len(_COUNTED)))
    for _ in range(_INTERVALS):
        logits, _ = ppo.forward(weights, envs.graph, envs.price_inputs)
        info = envs.step(logits.argmax(1).numpy())
        sums += np.transpose([info[name] for name in _COUNTED])
    return inputs, sums


def calibrate(
    weights: dict[str, Tensor], families: Sequence[Family], rounds: int, path: Path
) -> None:
    rng = np.random.default_rng(1)
    torch.manual_seed(1)
    batches = [GroupedEnvs(family, _MEMBERS, rng, threads=1) for family in families]
    played = [
        _play(weights, envs) for _ in progress(range(rounds), "prices", rounds) for envs in batches
    ]
    inputs, sums = (
        torch.tensor(np.concatenate(part)).float() for part in zip(*played, strict=True)
    )
    kept = sums[:, 2] < _MOST_DROPPED * sums[:, 0]
    export(_fitted(inputs[kept], sums[kept, :1], sums[kept, 1:]), path)


def _fitted(inputs: Tensor, requests: Tensor, counts: Tensor) -> nn.Module:
    """Poisson regression, whose rates are right in the mean, as pooled figures need."""
    last = nn.Linear(_WIDTH, counts.shape[1])
    last.bias.data[:] = torch.tensor(_USUAL_LOGS)
    hidden = nn.Linear(inputs.shape[1], _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU()
    model = nn.Sequential(*hidden, last)
    optimiser = torch.optim.AdamW(model.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _EPOCHS)
    for _ in range(_EPOCHS):
        logs = model(inputs)
        losses = (requests * logs.exp() - counts * logs).mean(0)
        optimiser.zero_grad()
        (losses / counts.mean(0)).sum().backward()
        optimiser.step()
        schedule.step()
    return model
