"""Train `oneshot-v2`: python -m agents.learning.estimator.training WEIGHTS

Each round lets the search decide on fresh networks, settles its decisions by `deliver`, and fits
the perceptron to all that has been settled so far. So the estimate is put right just where the
search has exploited it. It needs no teacher.
"""

import sys
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.classical.priced_search import strongest_links
from agents.jobs.progress import progress
from agents.jobs.seeds import network_seeds
from agents.learning.estimator.compiled import cheapest_decision, description_of, room_with
from agents.learning.estimator.layout import FEATURES, TINY, WIDTH, Records
from agents.learning.estimator.networks import training_network
from agents.learning.network import stack_of
from agents.learning.perceptron import Perceptron, export
from lgsbf_env import Decision, Instance, deliver
from lgsbf_env.arrays import Reals
from lgsbf_env.toolkit import decision_of

ROUNDS = ((200, 800), (700, 1500), (3000, 7000))  # networks, and steps of fitting
TRUTHS = 6  # for each decision on aged channels
MANY_USERS = 22
KEPT_FETCHES = 0.85  # their share, in a decision that is cut down
SLEEP_CHANCE = 0.4
BATCH = 1024
WATTS_WEIGHT = 0.3  # in the loss, beside the drops
LARGE_BEAM_W = 4.0


class Lesson(NamedTuple):
    """Of the users whom some station serves."""

    features: Reals  # [user, feature]
    beam_w: Reals  # [user]: transmit power in closed form
    transmit_w: Reals  # [user]: as delivered, in the mean over the truths
    dropped: Reals  # [user]: the share of the truths
    truths: Reals  # [user]


def decisions_to_try(
    instance: Instance, room: Records | None, rng: np.random.Generator
) -> list[Decision]:
    """The search's, at some boldness, and the same cut down. Before any weights, a random one."""
    if room is None:
        active = rng.random(instance.stations) < rng.uniform(0.5, 1)
        links = strongest_links(instance, active, int(rng.integers(1, 4)))
        return [decision_of(instance, active, links)]
    drop_w = instance.drop_w * 2 ** rng.uniform(-1.5, 1)
    found = cheapest_decision(instance.replace(drop_w=drop_w), room)
    if instance.users > MANY_USERS:  # each drop among so many costs many solves
        return [found]
    active = found.active.copy()
    links = found.backhaul & (rng.random(found.backhaul.shape) < KEPT_FETCHES)
    if rng.random() < SLEEP_CHANCE and active.sum() > 1:
        active[rng.choice(np.flatnonzero(active))] = False
        links = found.backhaul | strongest_links(instance, active, 2)
    return [found, decision_of(instance, active, links)]


def lesson_of(instance: Instance, decision: Decision, rng: np.random.Generator) -> Lesson:
    truths = TRUTHS if instance.csi_correlation < 1 else 1
    outcomes = [deliver(instance.draw_truth(rng), decision) for _ in range(truths)]
    dropped = np.mean([~outcome.admitted for outcome in outcomes], 0)
    group_w = np.mean([instance.amplifier_slope @ each.link_power_w for each in outcomes], 0)

    # A group's one beam is split among its users as the closed form splits it.
    features, beam_w = description_of(instance, decision)
    weight = beam_w * (1 - dropped) + TINY
    transmit_w = weight * (group_w / np.bincount(instance.group, weight))[instance.group]
    columns = features, beam_w, transmit_w, dropped, np.full(instance.users, truths)
    return Lesson(*(column[beam_w > 0] for column in columns))


def lessons_from(seed: int, room: Records | None) -> list[Lesson]:
    instance = training_network(seed)
    rng = np.random.default_rng([seed, 2])
    return [lesson_of(instance, each, rng) for each in decisions_to_try(instance, room, rng)]


def losses(network: nn.Module, *columns: Tensor) -> tuple[Tensor, Tensor]:
    """Of the drops and of the watts. Both are least where the estimate is the mean."""
    features, beam_w, transmit_w, dropped, truths = columns
    logit, log_factor = network(features).T
    surprise = nn.functional.binary_cross_entropy_with_logits(logit, dropped, truths.sqrt())
    # Poisson's loss, scaled so that the beams of a macro station do not drown the rest.
    misfit = beam_w * log_factor.exp() - transmit_w * log_factor
    return surprise, (misfit / (1 + beam_w / LARGE_BEAM_W)).mean()


def fit(lessons: list[Lesson], steps: int) -> nn.Module:
    columns = [torch.tensor(np.concatenate(each)).float() for each in zip(*lessons, strict=True)]
    torch.manual_seed(0)
    network = stack_of(FEATURES, WIDTH, 2, 2)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, steps, pct_start=0.1)
    for _ in range(steps):
        rows = torch.randint(len(columns[0]), (BATCH,))
        surprise, misfit = losses(network, *(column[rows] for column in columns))
        optimiser.zero_grad()
        (surprise + WATTS_WEIGHT * misfit).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


def main(weights: str, rounds: tuple[tuple[int, int], ...] = ROUNDS) -> None:
    torch.set_num_threads(1)
    lessons: list[Lesson] = []
    room = None
    for number, (networks, steps) in enumerate(rounds):
        seeds = progress(network_seeds("training", number, networks), "deciding", networks)
        lessons += [lesson for seed in seeds for lesson in lessons_from(seed, room)]
        export(fit(lessons, steps), weights)
        room = room_with(Perceptron(weights))


if __name__ == "__main__":
    main(sys.argv[1])
