"""Train `sleep-policy-v2`: python -m agents.learning.constrained.training FOLDER

PPO learns one policy for all prices. Then `calibration.py` learns which prices meet which targets.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.jobs.progress import progress
from agents.learning.constrained import calibration, ppo
from agents.learning.constrained.rollouts import Family, GroupedEnvs
from agents.learning.constrained.weights import POLICY_FILE, PRICES_FILE, load_weights, save_weights

_MEMBERS = 4  # of a group
_ROLLOUTS_IN_AN_EPISODE = 6
_LEARNING_RATE, _ENTROPY_WEIGHT = 0.003, 0.01  # at the start; both fall to about 0
_LAST_RATE_SHARE = 0.02


class Stage(NamedTuple):
    updates: int
    families: tuple[Family, ...]


# Grids are quicker to play, and teach the most at first. In a district the large stations raise the
# mean static power, so the prices that matter are lower.
STAGES = (
    Stage(1000, (Family(7, False, 32), Family(13, True, 11), Family(19, False, 2))),
    Stage(600, (Family(7, False, 18), Family(13, True, 22, 0.6), Family(19, False, 2))),
)


def train_stage(weights: dict[str, Tensor], stages: Sequence[Stage], number: int) -> None:
    rng, learner = np.random.default_rng(number), ppo.Learner(weights)
    updates, families = stages[number]
    before, total = (sum(stage.updates for stage in some) for some in (stages[:number], stages))
    batches = [GroupedEnvs(family, _MEMBERS, rng, threads=1) for family in families]
    for update in progress(range(updates), f"stage {number + 1} of {len(stages)}", updates):
        for place, envs in enumerate(batches):
            # They restart in turn, so that no update sees only the starts of episodes.
            if not update or update % _ROLLOUTS_IN_AN_EPISODE == 2 * place:
                envs.restart()
        left = 1 - (before + update) / total
        rate = _LEARNING_RATE * min(1.0, 1.5 * left + _LAST_RATE_SHARE)
        learner.update([ppo.play(weights, envs) for envs in batches], rate, _ENTROPY_WEIGHT * left)


def train(folder: Path, stages: Sequence[Stage] = STAGES, rounds: int = calibration.ROUNDS) -> None:
    """Each finished stage is kept in `folder`, and is not trained again."""
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    weights = ppo.new_weights()
    for number in range(len(stages)):
        kept = folder / f"stage-{number + 1}.safetensors"
        if not kept.exists():
            train_stage(weights, stages, number)
            save_weights({name: each.detach().numpy() for name, each in weights.items()}, kept)
        arrays = load_weights(kept)
        weights = {name: torch.tensor(each, requires_grad=True) for name, each in arrays.items()}
        torch.manual_seed(number + 1)
    save_weights(arrays, folder / POLICY_FILE)
    calibration.calibrate(weights, stages[-1].families, rounds, folder / PRICES_FILE)


if __name__ == "__main__":
    torch.set_num_threads(1)
    train(Path(sys.argv[1]))
