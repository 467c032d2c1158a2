"""Train `queue-policy`: python -m agents.learning.waiting.training FOLDER

It fits the forecast, unless the folder has one, and then the values.
"""

import argparse
from pathlib import Path

import torch

from agents.jobs.seeds import network_seeds
from agents.jobs.workers import Workers
from agents.learning.network import torch_threads
from agents.learning.perceptron import export
from agents.learning.waiting import forecast_fitting, value_fitting, weights
from lgsbf_env import InputError, checks

FORECAST_EPISODES = 960
VALUE_EPISODES = 720


def train(folder: Path, discount: float, scale: float, seed: int, workers: Workers) -> None:
    """`scale` multiplies the number of episodes."""
    checks.number("discount", discount, 0, 1)
    checks.number("scale", scale, 0.05, 100)
    first, second = round(scale * FORECAST_EPISODES), round(scale * VALUE_EPISODES)
    seeds = network_seeds("training", seed, first + second)
    folder.mkdir(parents=True, exist_ok=True)
    with torch_threads(1):
        if not (file := weights.file_of(folder, "forecast")).exists():
            torch.manual_seed(seed)
            export(forecast_fitting.fit_forecast(seeds[:first], workers), file)
        torch.manual_seed(seed)
        fitted = value_fitting.fit_values(
            weights.predictor_in(folder), discount, seeds[first:], workers
        )
    for name, network in fitted.items():
        export(network, weights.file_of(folder, name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--discount", type=float, default=1.0, help="1 is the long-run mean cost")
    parser.add_argument("--scale", type=float, default=1.0, help="times the usual episodes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="the result stays the same")
    given = parser.parse_args()
    try:
        train(given.folder, given.discount, given.scale, given.seed, Workers(given.workers))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
