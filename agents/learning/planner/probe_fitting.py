"""Train a planner on probes of its own decisions. It needs no teacher."""

from collections import deque

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from agents.jobs.progress import progress
from agents.jobs.workers import Workers
from agents.learning.planner.features import Edges
from agents.learning.planner.network import PlannerNetwork
from agents.learning.planner.probing import Prober, Probes, ProbeTask
from agents.learning.tracker import Tracker

_TASKS = 4  # per update, each of one scenario; fixed, so that the number of workers changes nothing
_REMEMBERED = 256  # tasks whose probes are used again
_REPLAYS = 1  # updates on remembered probes, for each on fresh ones
_WARM_UP = 20  # updates
# The worth of a fetch's entropy. It keeps bits in doubt, and so probed, until the end.
_FIRST_ENTROPY_W = 0.25
_LAST_ENTROPY_W = 0.05
_SLEEP_WEIGHT = 0.5
_LOGIT_DECAY = 1e-3
_MOST_CHANGE_W = 200.0
# High, since the rare large gradients are the drops: clipping them would teach recklessness.
_MOST_GRADIENT = 100.0


def train_by_probes(tracker: Tracker, workers: Workers) -> None:
    options = tracker.options
    planner = tracker.network
    assert isinstance(planner, PlannerNetwork)
    planner.sequential = True
    optimiser = torch.optim.AdamW(planner.parameters(), options.learning_rate, fused=True)
    tracker.restore(optimiser)
    total = options.whole_rollouts(options.steps)
    done = tracker.samples_done
    prober = Prober(tracker.scenario, options.variety or 0.0)
    states = max(1, options.batch_size // _TASKS)
    with workers.serving(prober) as probe, progress(None, "probe", total, done) as bar:
        while done < total:
            rng = np.random.default_rng(tracker.seed_stage())
            remembered: deque[Probes] = deque(maxlen=_REMEMBERED)  # not saved, so anew each stage
            end = min(total, done + options.whole_rollouts(options.validate_every))
            while done < end:
                weights = planner.weights()
                seeds = [(options.seed, done, n) for n in range(_TASKS)]
                fresh = list(probe(ProbeTask(weights, seed, states) for seed in seeds))
                remembered.extend(fresh)
                left = 1 - done / total
                warm_up = min(1.0, (1 + done / options.batch_size) / _WARM_UP)
                optimiser.param_groups[0]["lr"] = options.learning_rate * warm_up * left
                entropy_w = _LAST_ENTROPY_W + left * (_FIRST_ENTROPY_W - _LAST_ENTROPY_W)
                _update(planner, optimiser, fresh, entropy_w)
                for chosen in rng.integers(len(remembered), size=(_REPLAYS, _TASKS)):
                    _update(planner, optimiser, [remembered[n] for n in chosen], entropy_w)
                done += options.batch_size
                bar.update(options.batch_size)
            bar.set_postfix_str(tracker.end_stage(done, optimiser), refresh=False)


def _update(
    planner: PlannerNetwork, optimiser: torch.optim.Optimizer, tasks: list[Probes], entropy_w: float
) -> None:
    optimiser.zero_grad()
    states = sum(len(probes.live) for probes in tasks)
    for probes in tasks:
        (probe_loss(planner, probes, entropy_w) / states).backward()
    torch.nn.utils.clip_grad_norm_(planner.parameters(), _MOST_GRADIENT, foreach=True)
    optimiser.step()


def probe_loss(planner: PlannerNetwork, probes: Probes, entropy_w: float) -> Tensor:
    """For fetches, the expected cost less the entropy. For sleeps, a cost-weighted logistic loss.

    The latter is least where a station's logit is positive just if sleeping costs more on average.
    It cannot saturate, as a policy gradient does before the fetches have learned to move.
    """
    device = next(planner.parameters()).device
    tensors = (torch.from_numpy(array).to(device) for array in probes)
    features, weights, member, live, fetching_w, sleeping_w = tensors
    output = planner.infer(Edges(features, weights, member))
    awake, fetch = output.awake, output.fetch
    chance = fetch.sigmoid()
    entropy = softplus(fetch) - fetch * chance
    fetches = fetching_w * chance + live * (_LOGIT_DECAY * fetch**2 - entropy_w * entropy)
    sleeps = sleeping_w.abs().clamp(max=_MOST_CHANGE_W) * softplus(-awake * sleeping_w.sign())
    return fetches.sum() + _SLEEP_WEIGHT * sleeps.sum()
