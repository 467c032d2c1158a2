"""Local search over stations and backhaul bits."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agents.classical.pruning import prune
from lgsbf_env import Decision, Instance, checks
from lgsbf_env.arrays import Bools
from lgsbf_env.toolkit import (
    ROUGH,
    BudgetSpentError,
    Served,
    Trials,
    check_solver,
    least_backhaul_w,
    on_the_fit,
    shedding,
    static_w,
)


@dataclass(frozen=True, kw_only=True)
class Greedy:
    """Switches off and swaps stations, pruning each set's backhaul; then reroutes files."""

    budget: int = 5000  # solves
    solver: str = "compiled"

    def __post_init__(self) -> None:
        checks.integer("budget", self.budget, 1, 10**12)
        check_solver(self.solver)

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        trials = Trials(instance, self.solver, self.budget, ROUGH)
        with suppress(BudgetSpentError):
            local_search(trials)
        return trials.decision()


def local_search(trials: Trials) -> None:
    instance = trials.instance
    everything = trials.attempt_decision(np.ones(instance.stations, bool), ~instance.cached)
    if not everything.result.served:
        return
    prune(trials, everything)
    trials.fall_back()
    seen = {everything.active.tobytes()}
    while trials.best is not None:
        before_w = trials.best_w
        for swapping in (False, True):
            _try_station_sets(trials, _neighbours(trials.best.active, swapping), everything, seen)
            if trials.best_w < before_w:
                break
        else:
            _reroute(trials, trials.best)
        if trials.best_w > before_w * (1 - 1e-4):
            return


def _neighbours(active: Bools, swapping: bool) -> list[Bools]:
    """One station put to sleep; when swapping, also another woken, or only that."""
    flips = np.eye(len(active), dtype=bool)
    fewer = [active ^ flip for flip in flips[active]]
    if not swapping:
        return fewer
    return [kept | flip for kept in [*fewer, active] for flip in flips[~active]]


def _try_station_sets(trials: Trials, sets: list[Bools], warm: Served, seen: set[bytes]) -> None:
    """Prune the most promising sets, up to three after the first that improves."""
    instance = trials.instance
    promising = []
    for active in sets:
        if active.any() and active.tobytes() not in seen:
            least_w = static_w(instance, active) + least_backhaul_w(instance, active)
            if least_w < trials.best_w:
                full = trials.attempt_decision(active, ~instance.cached, warm.result)
                if full.result.served:
                    promising.append((least_w + full.result.power.transmit, full))
                else:
                    seen.add(active.tobytes())
    before_w = trials.best_w
    after_gain = 0
    for floor_w, full in sorted(promising, key=lambda pair: pair[0]):
        if floor_w < trials.best_w and after_gain < 3:
            seen.add(full.active.tobytes())
            prune(trials, full)
            after_gain += trials.best_w < before_w


def _reroute(trials: Trials, start: Served) -> None:
    """For each fetch in turn: forbid it, offer its file to the other stations, and prune again."""
    instance = trials.instance
    for station, group in np.argwhere(start.links & ~instance.cached):
        assert trials.best is not None
        active, links, result = trials.best
        for reopened in (np.arange(instance.groups) == group, np.True_):
            backhaul = links | reopened
            backhaul[station, group] = False
            trial = trials.attempt_decision(active, backhaul, result)
            if trial.result.served:
                prune(trials, trial)
                break
