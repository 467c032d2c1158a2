"""The paper's three benchmarks, and random play."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agents.classical.ordering import station_priority
from agents.classical.sparsity import StageOne
from lgsbf_env import Decision, Instance, checks
from lgsbf_env.toolkit import (
    Descent,
    Trials,
    UnservableError,
    capacity_can_bind,
    check_solver,
    decision_of,
    fingerprint,
    fit_backhaul,
    on_the_fit,
    serving_links,
    shedding,
)


@dataclass(frozen=True, kw_only=True)
class AllOn:
    """Coordinated beamforming: every station fetches every file, as far as capacity allows."""

    solver: str = "compiled"

    def __post_init__(self) -> None:
        check_solver(self.solver)

    def decide(self, instance: Instance) -> Decision:
        if capacity_can_bind(instance):
            with suppress(UnservableError):
                return Trials(instance, self.solver).decision()
        return decision_of(instance, np.ones(instance.stations, bool), ~instance.cached)


@dataclass(frozen=True, kw_only=True)
class StationSelection(StageOne):
    """Order the stations by a smoothed lp norm, then switch off as many as possible."""

    lambda2: float = 0.0
    penalty: str = "smoothed-lp"

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        active = np.ones(instance.stations, bool)
        deepest = None
        power = self.sparse_link_power(instance, serving_links(instance, active, ~instance.cached))
        if power is not None:
            order = np.argsort(station_priority(instance, power, self.lambda2 > 0), kind="stable")
            for asleep in range(instance.stations):
                active = ~np.isin(np.arange(instance.stations), order[:asleep])
                warm = deepest.result if deepest else None
                served = fit_backhaul(instance, active, ~instance.cached, self.solver, warm)
                if served is None:
                    break
                deepest = served
        if deepest is None:
            raise UnservableError("no set of stations serves every user")
        return deepest.decision(instance)


@dataclass(frozen=True, kw_only=True)
class BackhaulSelection(StageOne):
    """All stations stay on, and fetch the files whose links survive arctangent smoothing."""

    lambda1: float = 0.0
    penalty: str = "arctangent"

    @on_the_fit
    @shedding
    def decide(self, instance: Instance) -> Decision:
        active = np.ones(instance.stations, bool)
        trials = Trials(instance, self.solver)
        power = self.sparse_link_power(instance, serving_links(instance, active, ~instance.cached))
        if power is not None:
            # A link survives if it is above tau, the scale at which the penalty counts it. Each
            # group keeps its strongest. If that fails to serve, fainter links come back.
            for threshold in self.tau_w * 0.1 ** np.arange(8):
                backhaul = (power > threshold) | (power == power.max(0))
                trials.offer(fit_backhaul(instance, active, backhaul, self.solver))
                if trials.best is not None:
                    break
        return trials.decision()


@dataclass(frozen=True, kw_only=True)
class Random:
    """Plays `SwitchOff` with uniformly random legal actions, seeded by `seed` and the instance."""

    seed: int = 0

    def __post_init__(self) -> None:
        vars(self)["seed"] = checks.integer("seed", self.seed, 0, 2**53)

    @shedding
    def decide(self, instance: Instance) -> Decision:
        rng = np.random.default_rng([self.seed, fingerprint(instance)])
        descent = Descent.start_served(instance)
        while (choice := rng.integers(descent.moves.sum() + 1)) < descent.moves.sum():
            descent = descent.step(int(np.flatnonzero(descent.moves)[choice]))
        return descent.finish().decision
