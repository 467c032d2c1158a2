"""Train `oneshot-v2`: python -m agents.learning.estimator.training WEIGHTS [WORKERS]

Each round lets the search decide on fresh networks, settles its decisions by `deliver`, and fits
the perceptrons to all that has been settled so far. So the estimate is put right just where the
search has exploited it. It needs no teacher.
"""

import sys
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, poisson_nll_loss

from agents.classical.priced_search import strongest_links
from agents.jobs.progress import progress
from agents.jobs.seeds import network_seeds
from agents.jobs.workers import Workers
from agents.learning.estimator.compiled import cheapest_decision, description_of, workspace_with
from agents.learning.estimator.layout import (
    COST_LAYER_SIZES,
    FEATURES,
    MESSAGE_LAYER_SIZES,
    TIES,
    TINY,
    Records,
)
from agents.learning.estimator.networks import training_network
from agents.learning.network import stack_of, torch_threads
from agents.learning.perceptron import Perceptron, export
from lgsbf_env import Decision, Instance
from lgsbf_env.toolkit import decision_of, deliver_roughly

ROUNDS = ((1500, 1500), (5000, 4000), (12_000, 8000), (35_000, 45_000))  # networks, updates
TRUTHS = 4  # for each decision on aged channels
BOLDNESS_OCTAVES = (-1.5, 1.0)  # of the factor on the charge for a drop
OTHERS_IF_EXACT, OTHERS_IF_AGED = 3, 1  # decisions, beside the search's own
CUT_SHARE = 0.08  # of the fetches, in the mean
ADDED_SHARE = 0.2
SWITCH_CHANCE = 0.3
PADDING = 8  # users
BATCH = 64  # samples
LEARNING_RATE = 0.005
WEIGHT_DECAY = 0.05
MOST_GRADIENT = 5.0
SUM_WEIGHT = 0.6  # in the loss of the drops
WATTS_WEIGHT = 0.3  # in the loss, beside the drops
LARGE_BEAM_W = 4.0


class CostSample(NamedTuple):
    """A decision's features and measured outcome, padded with zeros to a multiple of `PADDING`."""

    features: Any  # these three as in `Description`
    ties: Any
    beam_w: Any
    transmit_w: Any  # [user]: as delivered, in the mean over the truths
    dropped: Any  # [user]: the share of the truths, for those whom some station serves
    truths: Any


class CostModel(nn.Module):
    """The networks of `cost_model` in torch, for batches and with gradients."""

    def __init__(self) -> None:
        super().__init__()
        self.telling = stack_of(*MESSAGE_LAYER_SIZES[:2], 1, MESSAGE_LAYER_SIZES[-1])
        self.judging = stack_of(*COST_LAYER_SIZES[:2], 2, COST_LAYER_SIZES[-1])

    def forward(self, features: Tensor, ties: Tensor, served: Tensor) -> Tensor:
        messages = nn.functional.pad(self.telling(features), (0, 1), value=1.0) * served[..., None]
        heard = (ties.flatten(1, 2) @ messages).unflatten(1, (TIES, -1)).transpose(1, 2).flatten(2)
        return self.judging(torch.cat([features, heard], -1))


def decisions_to_try(
    instance: Instance, workspace: Records | None, rng: np.random.Generator
) -> list[Decision]:
    """Return the search's decision under a random charge for drops, and random ones near it.

    Before there are any weights, return one random decision.
    """
    if workspace is None:
        active = rng.random(instance.stations) < rng.uniform(0.5, 1)
        links = strongest_links(instance, active, int(rng.integers(1, 4)))
        return [decision_of(instance, active, links)]
    drop_w = instance.drop_w * 2 ** rng.uniform(*BOLDNESS_OCTAVES)
    found = cheapest_decision(instance.replace(drop_w=drop_w), workspace)
    others = OTHERS_IF_EXACT if instance.csi_correlation == 1 else OTHERS_IF_AGED
    return [found, *(_near(instance, found, rng) for _ in range(others))]


def _near(instance: Instance, found: Decision, rng: np.random.Generator) -> Decision:
    """With a few fetches fewer and a few more, and perhaps with one station switched."""
    active = found.active.copy()
    links = found.backhaul & (rng.random(found.backhaul.shape) > rng.exponential(CUT_SHARE))
    if rng.random() < SWITCH_CHANCE:
        active[rng.integers(len(active))] ^= True
        links = found.backhaul | strongest_links(instance, active, 1)
    spare = strongest_links(instance, active, int(rng.integers(2, 5)))
    links |= spare & (rng.random(links.shape) < rng.exponential(ADDED_SHARE))
    return decision_of(instance, active, links)


def sample_of(instance: Instance, decision: Decision, rng: np.random.Generator) -> CostSample:
    truths = TRUTHS if instance.csi_correlation < 1 else 1
    outcomes = [deliver_roughly(instance.draw_truth(rng), decision) for _ in range(truths)]
    dropped = np.mean([~outcome.admitted for outcome in outcomes], 0)
    group_w = np.mean([instance.amplifier_slope @ each.link_power_w for each in outcomes], 0)

    # A group's one beam is split among its users as the closed form splits it.
    features, ties, beam_w, _ = description_of(instance, decision)
    weight = beam_w * (1 - dropped) + TINY
    transmit_w = weight * (group_w / np.bincount(instance.group, weight))[instance.group]
    users = instance.users + -instance.users % PADDING
    by_user = (beam_w, transmit_w, dropped * (beam_w > 0))
    beam_w, transmit_w, dropped = (_padded(each, (users,), np.float32) for each in by_user)
    features = _padded(features, (users, FEATURES), np.float32)
    ties = _padded(ties, (TIES, users, users), np.float16)
    return CostSample(features, ties, beam_w, transmit_w, dropped, np.float32(truths))


def _padded(array: np.ndarray, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    padded: np.ndarray = np.zeros(shape, dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def samples_from(seed: int, workspace: Records | None) -> list[CostSample]:
    instance = training_network(seed)
    rng = np.random.default_rng([seed, 2])
    return [sample_of(instance, each, rng) for each in decisions_to_try(instance, workspace, rng)]


def loss_of(network: CostModel, batch: CostSample) -> Tensor:
    """Return the loss on drops and on transmit power. Each part is least at the true mean.

    `deliver` drops the weakest of those who do not fit together, who need not be the cause. The
    search needs only the sum, so a part of the loss lets the blame fall on any user.
    """
    served = batch.beam_w > 0
    logit, log_factor = network(batch.features, batch.ties.float(), served).unbind(-1)
    by_user = binary_cross_entropy_with_logits(logit, batch.dropped, served, reduction="none")
    expected = (logit.sigmoid() * served).sum(1)
    in_all = poisson_nll_loss(expected, batch.dropped.sum(1), log_input=False, reduction="none")
    drops = torch.lerp(by_user.sum(1), in_all, SUM_WEIGHT) * batch.truths.sqrt()
    # Poisson's loss again, scaled so that the beams of a macro station do not drown the rest.
    misfit = batch.beam_w * log_factor.exp() - batch.transmit_w * log_factor
    watts = (misfit * served / (1 + batch.beam_w / LARGE_BEAM_W)).sum(1)
    return (drops + WATTS_WEIGHT * watts).mean()


def fit(samples: list[CostSample], steps: int) -> CostModel:
    by_size = defaultdict(list)
    for sample in samples:
        by_size[len(sample.beam_w)].append(sample)
    stacks = [
        [torch.from_numpy(np.array(column)) for column in zip(*alike, strict=True)]
        for alike in by_size.values()
    ]
    counts = torch.tensor([len(alike) for alike in by_size.values()], dtype=torch.float)
    torch.manual_seed(0)
    network = CostModel()
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, steps, pct_start=0.1)
    for size in torch.multinomial(counts, steps, replacement=True).tolist():
        rows = torch.randint(int(counts[size]), (BATCH,))
        optimiser.zero_grad()
        loss_of(network, CostSample(*(column[rows] for column in stacks[size]))).backward()
        nn.utils.clip_grad_norm_(network.parameters(), MOST_GRADIENT, foreach=True)
        optimiser.step()
        schedule.step()
    return network


def main(weights: str, workers: int = 1, rounds: tuple[tuple[int, int], ...] = ROUNDS) -> None:
    samples: list[CostSample] = []
    workspace = None
    for number, (networks, steps) in enumerate(rounds):
        seeds = network_seeds("training", number, networks)
        with Workers(workers).map(partial(samples_from, workspace=workspace), seeds) as learned:
            samples += [each for some in progress(learned, "deciding", networks) for each in some]
        with torch_threads(1):
            export(fit(samples, steps), weights)
        workspace = workspace_with(Perceptron(weights))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))  # type: ignore[arg-type]
