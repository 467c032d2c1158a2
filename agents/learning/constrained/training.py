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
from agents.learning.constrained.scenarios import BURSTS, DISTRICT, GRID
from agents.learning.constrained.weights import POLICY_FILE, PRICES_FILE, load_weights, save_weights

_MEMBERS = 4  # of a group
_ROLLOUTS_IN_AN_EPISODE = 6
_LEARNING_RATE, _ENTROPY_WEIGHT = 0.003, 0.01  # before any annealing
_LAST_RATE_SHARE = 0.02


class Stage(NamedTuple):
    updates: int
    families: tuple[Family, ...]
    annealing: tuple[float, float]  # the share of the rate and the entropy bonus, first and last
    logit_scale: float = 1.0  # below 1, a policy that has become sure of itself explores again
    scales_by_group: bool = True  # its advantages; see `ppo.py`


_OTHERS = Family(7, GRID, 8), Family(13, DISTRICT, 5, 0.6)  # so that those are not forgotten
STAGES = (
    # Grids are quicker to play, and teach the most at first.
    Stage(1000, (Family(7, GRID, 32), Family(13, DISTRICT, 11), Family(19, GRID, 2)), (1.0, 0.375)),
    # In a district the large stations raise the mean static power, so lower prices matter.
    Stage(
        600, (Family(7, GRID, 18), Family(13, DISTRICT, 22, 0.6), Family(19, GRID, 2)), (0.375, 0)
    ),
    # Avoiding the last drops in bursts takes high prices, which the stages above seldom draw.
    Stage(400, (Family(7, BURSTS, 24, (1, 2)), *_OTHERS), (0.6, 0), logit_scale=0.3),
    Stage(300, (Family(7, BURSTS, 24, (1, 1.3)), *_OTHERS), (0.6, 0), 0.4, scales_by_group=False),
)
CALIBRATED_ON = (
    Family(7, GRID, 16),
    Family(7, BURSTS, 10),
    Family(13, DISTRICT, 8, 0.6),
    Family(19, GRID, 1),
)


def train_stage(weights: dict[str, Tensor], stage: Stage, number: int) -> None:
    rng, learner = np.random.default_rng(number), ppo.Learner(weights)
    for part in ("weight", "bias"):
        weights[f"logits.{part}"].data *= stage.logit_scale
    batches = [GroupedEnvs(family, _MEMBERS, rng, threads=1) for family in stage.families]
    shares = np.linspace(*stage.annealing, stage.updates, endpoint=False).tolist()
    for update, share in enumerate(progress(shares, f"stage {number + 1}", stage.updates)):
        for place, envs in enumerate(batches):
            # They restart in turn, so that no update sees only the starts of episodes.
            if not update or update % _ROLLOUTS_IN_AN_EPISODE == 2 * place:
                envs.restart()
        rate = _LEARNING_RATE * min(1.0, 1.5 * share + _LAST_RATE_SHARE)
        rollouts = [ppo.play(weights, envs, stage.scales_by_group) for envs in batches]
        learner.update(rollouts, rate, _ENTROPY_WEIGHT * share)


def train(
    folder: Path,
    stages: Sequence[Stage] = STAGES,
    calibrated_on: Sequence[Family] = CALIBRATED_ON,
    rounds: int = calibration.ROUNDS,
) -> None:
    """Each finished stage is kept in `folder`, and is not trained again."""
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    weights = ppo.new_weights()
    for number, stage in enumerate(stages):
        kept = folder / f"stage-{number + 1}.safetensors"
        if not kept.exists():
            train_stage(weights, stage, number)
            save_weights({name: each.detach().numpy() for name, each in weights.items()}, kept)
        arrays = load_weights(kept)
        weights = {name: torch.tensor(each, requires_grad=True) for name, each in arrays.items()}
        torch.manual_seed(number + 1)
    save_weights(arrays, folder / POLICY_FILE)
    calibration.calibrate(weights, calibrated_on, rounds, folder / PRICES_FILE)


if __name__ == "__main__":
    torch.set_num_threads(1)
    train(Path(sys.argv[1]))
