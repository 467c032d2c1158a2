"""Stage I: induce group sparsity, under the paper's generalised formulation (its Table I).

    minimise  sum delta_j p_jm + lambda1 sum P^D_j f(p_j) + lambda2 sum beta_jm f(p_jm)

p_jm is a link's power, p_j a station's, and f a concave stand-in for the indicator of p > 0. Each
round replaces f by its tangent, which leaves a weighted beamforming problem.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lgsbf_env import Instance, checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.errors import unknown_name
from lgsbf_env.toolkit import Beams, capacity_can_bind, check_solver, solve_weighted

_P = 0.5  # of the smoothed lp norm
# f'(power), for a smoothing constant tau.
SLOPES: dict[str, Callable[[Reals, float], Reals]] = {
    "reweighted": lambda power, tau: 1 / (power + tau),
    "smoothed-lp": lambda power, tau: _P / 2 * (power + tau) ** (_P / 2 - 1),
    "arctangent": lambda power, tau: 2 / np.pi * tau / (tau**2 + power**2),
}
_SETTLED = 1e-3


@dataclass(frozen=True, kw_only=True)
class StageOne:
    """Options, shared by LGSBF and the two one-layer baselines."""

    lambda1: float = 1.0  # weight of the station layer
    lambda2: float = 1.0  # weight of the backhaul layer
    penalty: str = "reweighted"
    tau_w: float = 1e-5
    rounds: int = 30
    solver: str = "compiled"

    def __post_init__(self) -> None:
        checks.number("lambda1", self.lambda1, 0, 1e6)
        checks.number("lambda2", self.lambda2, 0, 1e6)
        checks.number("tau_w", self.tau_w, 1e-12, 1e3)
        vars(self)["rounds"] = checks.integer("rounds", self.rounds, 0, 10_000)
        check_solver(self.solver)
        if self.penalty not in SLOPES:
            raise unknown_name("penalty", self.penalty, SLOPES)

    def sparse_link_power(self, instance: Instance, links: Bools) -> Reals | None:
        """[station, group]: the link powers of Algorithm 1, or None if no beams serve the users."""
        slope = SLOPES[self.penalty]
        limits = instance.link_power_share
        beams = solve_weighted(instance, links, instance.link_slope, limits, self.solver)
        if (power := _link_power(beams)) is None:
            return None
        # The arctangent is flat far from zero, so its constant starts wide and is narrowed.
        tau = max(self.tau_w, power.max()) if self.penalty == "arctangent" else self.tau_w
        for _ in range(self.rounds):
            station_price = instance.station_cost_w * slope(power.sum(1), tau)
            weight = instance.link_slope + self.lambda1 * station_price[:, None]
            weight = weight + self.lambda2 * instance.fetch_cost_w * slope(power, tau)
            beams = self._solve_round(instance, links, weight, power, beams)
            if (following := _link_power(beams)) is None:
                break
            change = abs(np.vdot(weight, following) / np.vdot(weight, power) - 1)
            power = following
            if tau > self.tau_w and change < 10 * _SETTLED:
                tau = max(self.tau_w, tau / 10)
            elif change < _SETTLED:
                break
        return power

    def _solve_round(
        self, instance: Instance, links: Bools, weight: Reals, power: Reals, before: Beams
    ) -> Beams:
        limits = instance.link_power_share
        if not capacity_can_bind(instance):
            return solve_weighted(instance, links, weight, limits, self.solver, before)
        # The paper's smoothed capacity constraint: sum_m R_m p_jm / (previous p_jm + tau) <= C_j.
        capacity = np.maximum(instance.backhaul_capacity_bps, 1e-6 * instance.rate_bps.min())
        load = instance.rate_bps * ~instance.cached / (power + self.tau_w) / capacity[:, None]
        caps = np.stack([limits[0], load])
        beams = solve_weighted(instance, links, weight, caps, self.solver)
        if beams.beamformers is None:  # too tight around these powers; Stage II has the exact one
            return solve_weighted(instance, links, weight, limits, self.solver)
        return beams


def _link_power(beams: Beams) -> Reals | None:
    return None if beams.beamformers is None else (abs(beams.beamformers) ** 2).sum(2).T
