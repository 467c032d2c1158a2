"""Improve on a scenario's cache placement by swapping files, judged on sampled networks."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from agents import make
from agents.benchmark.scoring import play
from agents.benchmark.statistics import Estimate, estimate
from agents.parallel import Workers
from agents.progress import progress
from agents.seeds import network_seeds
from lgsbf_env import InputError, Scenario
from lgsbf_env.arrays import Bools, Reals

_RELIED_ON = 0.05  # a link with this share of its group's power would be fetched if not cached


class Placement(NamedTuple):
    scenario: Scenario  # with the placement that was found
    swaps: int
    before_w: float  # on unseen networks
    gain_w: Estimate  # paired, on those networks


class _Outcome(NamedTuple):
    power_w: float
    files: frozenset[int]
    worth_w: Reals  # [file, station]: the backhaul power that caching it does or would save


@dataclass(frozen=True)
class _Judge:
    scenario: Scenario
    controller: str

    def __call__(self, task: tuple[int, Bools]) -> _Outcome:
        seed, cache = task
        instance = self.scenario.sample(seed).replace(cache=cache)
        (played,) = play(partial(make, self.controller), [instance], seed)
        if played.error:
            raise InputError(f"controller {self.controller} failed on seed {seed}: {played.error}")
        worth_w = np.zeros(cache.shape)
        if played.result and (power := played.result.link_power_w) is not None:
            needed = (power > _RELIED_ON * power.sum(0)) | ((power > 0) & ~instance.cached)
            fetch_w = instance.backhaul_j_per_bit[:, None] * instance.rate_bps
            worth_w[instance.group_file] = (needed * fetch_w).T
        return _Outcome(played.power.total, frozenset(instance.group_file.tolist()), worth_w)


def search_placement(
    scenario: Scenario, controller: str, episodes: int, trials: int, seed: int, workers: Workers
) -> Placement:
    """Try the swap that use suggests most; keep it if it saves over two standard errors."""
    make(controller)
    judge, seeds = _Judge(scenario, controller), network_seeds("training", seed, episodes)

    def judged(chosen: list[int] | range, cache: Bools) -> list[_Outcome]:
        with workers.map(judge, [(each, cache) for each in chosen]) as outcomes:
            return list(outcomes)

    cache = start = scenario.sample(seeds[0]).cache
    current, swaps = dict(zip(seeds, judged(seeds, cache), strict=True)), 0
    tried: set[tuple[int, int, int]] = set()
    for _ in progress(range(trials), "swaps tried", trials):
        worth_w = np.mean([outcome.worth_w for outcome in current.values()], axis=0)
        if (swap := _next_swap(cache, worth_w, tried)) is None:
            break
        tried.add(swap)
        station, out, into = swap
        swapped = cache.copy()
        swapped[[out, into], station] = False, True
        touched = [each for each, outcome in current.items() if outcome.files & {out, into}]
        after = dict(zip(touched, judged(touched, swapped), strict=True))
        saved_w = np.array([current[each].power_w - after[each].power_w for each in touched])
        if len(touched) > 1 and saved_w.mean() > 2 * saved_w.std(ddof=1) / np.sqrt(len(touched)):
            cache, current, swaps = swapped, current | after, swaps + 1
    unseen = network_seeds("evaluation", seed, episodes)
    before_w, after_w = (np.array([o.power_w for o in judged(unseen, c)]) for c in (start, cache))
    found = scenario.replace(placement=cache)
    return Placement(found, swaps, float(before_w.mean()), estimate(before_w - after_w))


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
