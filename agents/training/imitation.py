"""Behaviour cloning and DAgger: fit a network to an expert's decisions."""

import copy
import math
from dataclasses import dataclass

import numpy as np
import safetensors.torch
import torch

from agents.controller import Controller
from agents.controller_spec import ControllerSpec
from agents.datasets.demonstration import Demonstrator
from agents.jobs.journal import confirm_reuse
from agents.jobs.progress import progress
from agents.jobs.seeds import network_seeds
from agents.jobs.workers import Workers
from agents.learning import examples
from agents.learning.examples import ImitationSample, Packed
from agents.learning.network import ActorCriticNetwork, DaggerEpisode
from agents.learning.options import TrainingOptions
from agents.learning.tracker import Tracker
from lgsbf_env import Scenario
from lgsbf_env._internal import Purpose
from lgsbf_env.storage import write_atomically

_MOST_GRADIENT = 5.0


def imitate(
    tracker: Tracker, expert: ControllerSpec, workers: Workers, given: Packed | None
) -> None:
    """Run DAgger's rounds, if any, and then epochs over all the data at a falling learning rate."""
    network, options = tracker.network, tracker.options
    rounds = min(options.rounds, options.episodes) if options.method == "dagger" else 0
    optimiser = torch.optim.AdamW(
        network.parameters(), options.learning_rate, weight_decay=0.05, fused=True
    )
    tracker.restore(optimiser)
    device = next(network.parameters()).device
    data = given
    with progress(None, options.method, rounds + options.epochs, tracker.stages_done) as bar:
        for stage in range(rounds + options.epochs):
            if stage < rounds:
                played = _round(tracker, expert, workers, stage, rounds)
                data = played if data is None else examples.join([data, played])
            if stage < tracker.stages_done:
                continue
            assert data is not None
            tracker.seed_stage()
            updates = math.ceil(len(data["owner"]) / options.batch_size)
            total_loss = 0.0
            for update, (batch, labels) in enumerate(examples.batches(data, options.batch_size)):
                spent = max(0.0, stage - rounds + update / updates) / max(1, options.epochs)
                optimiser.param_groups[0]["lr"] = options.learning_rate * (1 - spent)
                batch = {key: array.to(device) for key, array in batch.items()}
                loss = network.imitation_loss(batch, labels.to(device), options)
                optimiser.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), _MOST_GRADIENT, foreach=True)
                optimiser.step()
                total_loss += loss.item()
            samples = tracker.samples_done + len(data["owner"])
            tracker.logger.record("train/loss", total_loss / updates)
            bar.set_postfix_str(tracker.end_stage(samples, optimiser), refresh=False)
            bar.update()


@dataclass(frozen=True)
class _DaggerCollector:
    """Called with a network seed, perhaps in a worker, it returns that episode's samples."""

    scenario: Scenario
    options: TrainingOptions
    expert: ControllerSpec
    network: ActorCriticNetwork
    learner: Controller

    def __call__(self, seed: int) -> list[ImitationSample]:
        expert = Demonstrator(self.expert.name, self.expert.make, seed)
        rng = np.random.default_rng([seed, Purpose.VETO])
        veto, search = self.options.veto, self.options.search
        dagger = DaggerEpisode(self.scenario, seed, expert, self.learner, rng, veto, search)
        return list(self.network.samples_from_dagger(dagger))


def _round(
    tracker: Tracker, expert: ControllerSpec, workers: Workers, index: int, rounds: int
) -> Packed:
    """Return one DAgger round's samples. They are stored, so that a resumed run reuses them."""
    options = tracker.options
    file = tracker.folder / "rounds" / f"{index}.safetensors"
    seeds = network_seeds("training", options.seed, options.episodes)[index::rounds]
    network = copy.deepcopy(tracker.network).cpu()
    collector = _DaggerCollector(
        tracker.scenario, options, expert, network, tracker.controller(search=False)
    )
    if file.exists():
        played = safetensors.torch.load(file.read_bytes())
        if index == 0:
            _confirm_labels(tracker, collector, played, seeds)
        return played
    with workers.map(collector, seeds) as episodes:
        shown = progress(episodes, f"round {index + 1}", len(seeds))
        played = examples.pack(sample for samples in shown for sample in samples)
    file.parent.mkdir(exist_ok=True)
    write_atomically(file, safetensors.torch.save(played))
    return played


def _confirm_labels(
    tracker: Tracker, collector: _DaggerCollector, played: Packed, seeds: range
) -> None:
    """Check that the expert still gives the stored labels.

    Only an episode's first label is compared, since the others depend on the learner.
    """
    samples = examples.networks_in(played) // len(seeds)
    even = tracker.network.even_episodes and not tracker.settlement.queues
    confirm_reuse(
        tracker.folder,
        "labelled episodes",
        len(seeds) if even else 1,
        stored=lambda index: played["expert"][played["owner"] == index * samples][0].numpy(),
        replayed=lambda index: collector(seeds[index])[0].expert,
    )
