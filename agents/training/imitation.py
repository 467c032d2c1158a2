"""Behaviour cloning and DAgger: fit a network to an expert's decisions."""

import copy
import math

import safetensors.torch
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from agents.journal import confirm_reuse
from agents.learning.networks import Network, live_bits
from agents.learning.planner import Planner
from agents.learning.quantities import Batch
from agents.parallel import Workers
from agents.progress import progress
from agents.seeds import network_seeds
from agents.training import examples
from agents.training.dagger import Round
from agents.training.examples import Packed
from agents.training.tracker import Tracker
from lgsbf_env import Scenario
from lgsbf_env.storage import write_atomically


def imitate(tracker: Tracker, scenario: Scenario, workers: Workers, given: Packed | None) -> None:
    """DAgger's rounds, if any, then passes over all the data while the learning rate falls."""
    network, options = tracker.network, tracker.options
    rounds = min(options.rounds, options.episodes) if options.method == "dagger" else 0
    optimiser = torch.optim.AdamW(
        network.parameters(), options.learning_rate, weight_decay=0.05, fused=True
    )
    tracker.restore(optimiser)
    data = given
    with progress(None, options.method, rounds + options.epochs, tracker.stages_done) as bar:
        for stage in range(rounds + options.epochs):
            if stage < rounds:
                played = _round(tracker, scenario, workers, stage, rounds)
                data = played if data is None else examples.join([data, played])
            if stage < tracker.stages_done:
                continue
            assert data is not None
            tracker.seed_stage()
            updates = math.ceil(len(data["owner"]) / options.batch_size)
            total_loss = 0.0
            for update, (batch, expert) in enumerate(examples.batches(data, options.batch_size)):
                spent = max(0.0, stage - rounds + update / updates) / max(1, options.epochs)
                optimiser.param_groups[0]["lr"] = options.learning_rate * (1 - spent)
                loss = imitation_loss(network, batch, expert, options.caution)
                optimiser.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 5.0, foreach=True)
                optimiser.step()
                total_loss += loss.item()
            samples = tracker.samples_done + len(data["owner"])
            tracker.logger.record("train/loss", total_loss / updates)
            bar.set_postfix_str(tracker.end_stage(samples, optimiser), refresh=False)
            bar.update()


def _round(
    tracker: Tracker, scenario: Scenario, workers: Workers, index: int, rounds: int
) -> Packed:
    """Played once and kept on disk, so that a resumed run does not ask the expert again."""
    options = tracker.options
    file = tracker.folder / "rounds" / f"{index}.safetensors"
    seeds = network_seeds("training", options.seed, options.episodes)[index::rounds]
    if file.exists():
        played = safetensors.torch.load(file.read_bytes())
        if index == 0:
            _confirm_labels(tracker, scenario, played, seeds)
        return played
    with workers.map(_asking(tracker, scenario), seeds) as episodes:
        shown = progress(episodes, f"round {index + 1}", len(seeds))
        played = examples.pack(lesson for lessons in shown for lesson in lessons)
    file.parent.mkdir(exist_ok=True)
    write_atomically(file, safetensors.torch.save(played))
    return played


def _asking(tracker: Tracker, scenario: Scenario) -> Round:
    return Round(scenario, tracker.options, copy.deepcopy(tracker.network).cpu())


def _confirm_labels(tracker: Tracker, scenario: Scenario, played: Packed, seeds: range) -> None:
    """An episode's first label is the only one that does not depend on the learner."""
    asking = _asking(tracker, scenario)
    intervals = len(played["network.gain"]) // len(seeds)
    confirm_reuse(
        tracker.folder,
        "labelled episodes",
        len(seeds),
        stored=lambda index: played["expert"][played["owner"] == index * intervals][0].numpy(),
        replayed=lambda index: asking(seeds[index])[0].expert,
    )


def imitation_loss(network: Network, batch: Batch, expert: Tensor, caution: float) -> Tensor:
    """Cross-entropy on whether the expert keeps each bit, and in `SwitchOff` on the next action.

    The expert has no order of moves, so any move that it makes counts as right.
    """
    device = next(network.parameters()).device
    batch = {key: array.to(device) for key, array in batch.items()}
    expert = expert.to(device)
    if network.architecture.plans:
        return _planner_loss(network.planner, batch, expert, caution)
    logits = network(batch)[0]
    stepwise = network.architecture.stepwise
    open_bits = batch["action_mask"][:, :-1] > 0 if stepwise else live_bits(batch)
    keep_logits = -logits[:, :-1] if stepwise else logits
    weight = open_bits * torch.where(expert, caution, 1.0)
    loss = binary_cross_entropy_with_logits(keep_logits, expert.float(), weight, reduction="sum")
    if stepwise:
        right = open_bits & ~expert
        right = torch.cat([right, ~right.any(1, keepdim=True)], 1)
        chances = logits.masked_fill(batch["action_mask"] == 0, -1e9).log_softmax(1)
        loss = loss - chances.masked_fill(~right, -1e9).logsumexp(1).sum()
    return loss / len(logits)


def _planner_loss(planner: Planner, batch: Batch, expert: Tensor, caution: float) -> Tensor:
    """The stations, and then the fetches given the expert's stations."""
    active = expert[:, : batch["cached"].shape[1]]
    fetch = planner.advise(batch, active).fetch
    logits = torch.cat([planner.advise(batch).awake, fetch.flatten(1)], 1)
    weight = live_bits(batch, active) * torch.where(expert, caution, 1.0)
    loss = binary_cross_entropy_with_logits(logits, expert.float(), weight, reduction="sum")
    return loss / len(logits)
