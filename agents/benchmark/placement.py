"""Improve on a scenario's cache placement by swapping files, judged on sampled networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.benchmark.statistics import Estimate, estimate
from agents.jobs.journal import Journal
from agents.jobs.progress import progress
from agents.jobs.seeds import network_seeds
from agents.jobs.workers import Workers
from agents.registry import build
from agents.rollout import play
from lgsbf_env import InputError, Scenario
from lgsbf_env.arrays import Bools, Reals

_RELIED_ON = 0.05  # a link with this share of its group's power would be fetched if not cached


class Placement(NamedTuple):
    scenario: Scenario  # with the placement that was found
    swaps: int
    before_w: float  # on unseen networks
    gain_w: Estimate  # paired, on those networks


class _Outcome(NamedTuple):
    """The result on one network, in plain lists so that a journal can store it."""

    power_w: float
    files: list[int]  # that were requested
    worth_w: list[list[float]]  # [those files, station]: what caching it does or would save


@dataclass(frozen=True)
class _PlacementScorer:
    """Called with a seed and a cache placement, it plays the controller on that network."""

    scenario: Scenario
    controller: str

    def __call__(self, task: tuple[int, Bools]) -> _Outcome:
        seed, cache = task
        instance = self.scenario.sample(seed).replace(cache=cache)
        outcomes: list[Any] = []
        watchers = [lambda simulator, _: outcomes.append(simulator.outcome)]
        played = play(partial(build, self.controller), [instance], seed, watchers=watchers)
        if played.error:
            raise InputError(f"controller {self.controller} failed on seed {seed}: {played.error}")
        worth_w: Reals = np.zeros(instance.cached.shape)
        if (power := outcomes[0].link_power_w) is not None:
            needed = (power > _RELIED_ON * power.sum(0)) | ((power > 0) & ~instance.cached)
            worth_w = needed * instance.backhaul_j_per_bit[:, None] * instance.rate_bps
        return _Outcome(outcomes[0].cost_w, instance.group_file.tolist(), worth_w.T.tolist())


def search_placement(
    scenario: Scenario,
    controller: str,
    episodes: int,
    trials: int,
    seed: int,
    journal: Journal,
    workers: Workers,
) -> Placement:
    """Search for a better cache placement, by swapping one file at one station at a time.

    Each trial makes the swap with the greatest estimated gain, and keeps it if the mean saving
    exceeds two standard errors.
    """
    scorer = _PlacementScorer(scenario, controller)

    def score_all(seeds: Sequence[int], cache: Bools) -> list[_Outcome]:
        tasks = [(seed, cache) for seed in seeds]
        entries = journal.map(scorer, tasks, workers, "scored networks", _power_w, quiet=True)
        return [_Outcome(*entry) for entry in entries]

    seeds = network_seeds("training", seed, episodes)
    cache = start = scenario.sample(seeds[0]).cache
    current = dict(zip(seeds, score_all(seeds, cache), strict=True))
    swaps = 0
    tried: set[tuple[int, int, int]] = set()
    for _ in progress(range(trials), "swaps tried", trials):
        worth_w = np.zeros(cache.shape)
        for outcome in current.values():
            worth_w[outcome.files] += outcome.worth_w
        if (swap := _next_swap(cache, worth_w, tried)) is None:
            break
        tried.add(swap)
        station, out, into = swap
        swapped = cache.copy()
        swapped[[out, into], station] = False, True
        touched = [each for each, outcome in current.items() if {out, into} & {*outcome.files}]
        after = dict(zip(touched, score_all(touched, swapped), strict=True))
        saved_w = np.array([current[each].power_w - after[each].power_w for each in touched])
        if is_clear_gain(saved_w):
            cache = swapped
            current |= after
            swaps += 1
    unseen = network_seeds("evaluation", seed, episodes)
    before_w, after_w = (
        np.array([o.power_w for o in score_all(unseen, c)]) for c in (start, cache)
    )
    found = scenario.replace(
        placement=cache, caching=Scenario.caching, cache_size=Scenario.cache_size
    )
    return Placement(found, swaps, float(before_w.mean()), estimate(before_w - after_w))


def _power_w(entry: Sequence[Any]) -> float:
    return _Outcome(*entry).power_w


def is_clear_gain(saved_w: Reals) -> bool:
    """Whether the mean is above two standard errors."""
    count = len(saved_w)
    return count > 1 and bool(saved_w.mean() > 2 * saved_w.std(ddof=1) / np.sqrt(count))


def _next_swap(
    cache: Bools, worth_w: Reals, tried: set[tuple[int, int, int]]
) -> tuple[int, int, int] | None:
    """The untried (station, file out, file in) of the greatest estimated gain."""
    swaps = []
    for station, (held, worth) in enumerate(zip(cache.T, worth_w.T, strict=True)):
        order = np.argsort(worth, kind="stable")
        for out in order[held[order]][:4].tolist():
            for into in order[~held[order]][-4:].tolist():
                if (station, out, into) not in tried:
                    swaps.append((worth[into] - worth[out], (station, out, into)))
    return max(swaps)[1] if swaps else None
