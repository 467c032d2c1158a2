"""Train `pretrained-v2`: python -m agents.learning.moves.training WEIGHTS

It runs `sweep` on variations of `paper`, tries a sample of the moves in each state that the search
passes, and fits their gains. It needs no teacher.
"""

import sys
import warnings

import numpy as np
import torch
from torch import nn

from agents.classical.priced_search import PricedSearch
from agents.classical.station_moves import Moves, by_prices
from agents.classical.sweep import all_awake, search_from
from agents.jobs.progress import progress
from agents.learning.moves.features import features_of
from agents.learning.network import stack_of
from agents.learning.perceptron import export
from agents.learning.variations import varied
from lgsbf_env import Instance, Scenario
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import ROUGH, UNPROVEN, Trials, UnservableError

NETWORKS = 4000
CITY_EVERY = 100  # networks; it has 37 cells
TRIED_PER_STATE = 8
DOUBT_W = 12.0  # moves that look much worse than this are seldom tried
MOST_GAIN_W = 15.0  # more is relief of an overloaded link
WIDTH = 48
EPOCHS = 30
BATCH = 256


def draw(rng: np.random.Generator, seed: int) -> Instance:
    size = {"stations": 37, "users": 80} if seed % CITY_EVERY == 0 else {}
    scenario = Scenario.preset("paper", sinr_db=rng.uniform(-1, 10), **size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variation may hold a setting without effect
        return (scenario if size else varied(scenario, rng)).sample(seed, redraw=False)


def samples_from(seed: int) -> list[tuple[Reals, float]]:
    """Moves' features, and the watts that each saved: 0 if it failed."""
    rng = np.random.default_rng(seed)
    instance = draw(rng, seed)
    tester = PricedSearch(Trials(instance, effort=UNPROVEN if instance.stations > 19 else ROUGH))
    samples = []

    def trying(moves: Moves) -> Reals:
        features = features_of(moves)
        priority = np.clip(moves.gain_w, -3 * DOUBT_W, 0) + rng.gumbel(0, DOUBT_W, len(features))
        for move in np.argsort(-priority)[:TRIED_PER_STATE]:
            active = moves.state.active ^ moves.flipped[move]
            gain_w = tester.try_stations(moves.state, active, moves.links[move])[1]
            samples.append((features[move], float(np.clip(gain_w, 0, MOST_GAIN_W))))
        return by_prices(moves)

    try:
        search_from(instance, *all_awake(instance), None, trying)
    except UnservableError:
        return []
    return samples


def fit(features: torch.Tensor, gains_w: torch.Tensor) -> nn.Module:
    """Poisson's loss is least where the output is the logarithm of the mean gain."""
    torch.manual_seed(0)
    network = stack_of(features.shape[1], WIDTH, 2, 1)
    optimiser = torch.optim.AdamW(network.parameters(), 3e-3, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, EPOCHS)
    for _ in progress(range(EPOCHS), "fitting", EPOCHS):
        for rows in torch.randperm(len(features)).split(BATCH):
            optimiser.zero_grad()
            nn.functional.poisson_nll_loss(network(features[rows])[:, 0], gains_w[rows]).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
        schedule.step()
    return network


def main(weights: str) -> None:
    torch.set_num_threads(1)
    seeds = progress(range(NETWORKS), "trying moves", NETWORKS)
    features, gains_w = zip(*(each for seed in seeds for each in samples_from(seed)), strict=True)
    export(fit(torch.tensor(np.array(features)).float(), torch.tensor(gains_w)), weights)


if __name__ == "__main__":
    main(sys.argv[1])
