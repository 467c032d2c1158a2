"""Train `sleep-policy-v2`: python -m agents.learning.constrained.training FOLDER

PPO learns one policy for all prices. Then `calibration.py` learns which prices meet which targets.
"""

import sys
from pathlib import Path

import numpy as np
import torch

from agents.jobs.progress import progress
from agents.learning.constrained import calibration, ppo
from agents.learning.constrained.rollouts import Family, GroupedEnvs
from agents.learning.constrained.weights import POLICY_FILE, PRICES_FILE, load_weights, save_weights
from agents.learning.network import as_tensors

UPDATES = 1600
FAMILIES = (Family(7, False, groups=32), Family(13, True, groups=11), Family(19, False, groups=2))
_MEMBERS = 4  # of a group
_ROLLOUTS_IN_AN_EPISODE = 6
_LEARNING_RATE, _ENTROPY_WEIGHT = 0.003, 0.01  # at the start; both fall to about 0
_LAST_RATE_SHARE = 0.02
_UPDATES_BETWEEN_SAVES = 50


def train_policy(folder: Path, updates: int, families: tuple[Family, ...]) -> None:
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    learner = ppo.Learner(ppo.new_weights())
    batches = [GroupedEnvs(family, _MEMBERS, rng, threads=1) for family in families]
    for update in progress(range(updates), "ppo", updates):
        for place, envs in enumerate(batches):
            # They restart in turn, so that no update sees only the starts of episodes.
            if not update or update % _ROLLOUTS_IN_AN_EPISODE == 2 * place:
                envs.restart()
        left = 1 - update / updates
        rate = _LEARNING_RATE * min(1.0, 1.5 * left + _LAST_RATE_SHARE)
        rollouts = [ppo.play(learner.weights, envs) for envs in batches]
        learner.update(rollouts, rate, _ENTROPY_WEIGHT * left)
        if (updates - 1 - update) % _UPDATES_BETWEEN_SAVES == 0:
            arrays = {name: each.detach().numpy() for name, each in learner.weights.items()}
            save_weights(arrays, folder / POLICY_FILE)


def train(
    folder: Path,
    updates: int = UPDATES,
    rounds: int = calibration.ROUNDS,
    families: tuple[Family, ...] = FAMILIES,
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    train_policy(folder, updates, families)
    weights = as_tensors(load_weights(folder / POLICY_FILE))
    calibration.calibrate(weights, families, rounds, folder / PRICES_FILE)


if __name__ == "__main__":
    torch.set_num_threads(1)
    train(Path(sys.argv[1]))
