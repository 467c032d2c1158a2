"""Check many solves with numpy alone: python -m benchmarks.audit [--solves N] [--first-seed S]

Each random decision is solved cold, warm, and on the steady path, which takes no shortcut. Any
fault ends the run with status 1. Run it after every change to the kernel.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count, cycle, islice

import numpy as np
from tqdm import tqdm

from lgsbf_env import Instance, Scenario
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.compiled import Solve
from lgsbf_env.beamforming.effort import EXACT, STEADY
from lgsbf_env.beamforming.result import OPTIMAL_GAP, Found
from lgsbf_env.toolkit import solve_links

_SCENARIOS = (
    Scenario.preset("paper"),
    Scenario.preset("paper-literal"),
    Scenario.preset("small"),
    Scenario.preset("mixed"),
    Scenario(sinr_db=0.0, users=20),
    Scenario(sinr_db=10.0, users=10),
    Scenario(files=4, cache_size=2),  # large groups, which leave gaps
    Scenario(antennas=1, users=6),
    Scenario(antennas=4),
    Scenario(max_power_w=0.05, users=10),  # the limits bind
)
_DECISIONS = 10  # a network
_WAYS = 3
_PROMISED = 1e-7  # of targets and limits
_ROUNDING = 1e-9
_EIGENVALUE_ROUNDING = 1e-6  # of a floor
_LARGE_LOSS = 0.02


def faults_of_beams(instance: Instance, links: Bools, found: Found) -> Iterator[str]:
    heard = abs(np.einsum("kjn,mjn->km", instance.channels.conj(), found.beamformers)) ** 2
    is_own = instance.group[:, None] == np.arange(instance.groups)
    sinr = heard[is_own] / (heard.sum(1, where=~is_own) + instance.noise_w)
    link_w = (abs(found.beamformers) ** 2).sum(2).T
    if (sinr < instance.sinr[instance.group] * (1 - _PROMISED - _ROUNDING)).any():
        yield "a target is missed"
    if (link_w.sum(1) > instance.max_power_w * (1 + _PROMISED + _ROUNDING)).any():
        yield "a power limit is broken"
    if link_w[~links].any():
        yield "a missing link carries power"
    if abs(instance.amplifier_slope @ link_w.sum(1) / found.power.transmit - 1) > _ROUNDING:
        yield "the watts are not the beams'"


def floor_by_eigenvalues(instance: Instance, links: Bools, multipliers: Reals) -> float:
    """The dual value, at the largest multiple of these multipliers that keeps each S_m >= 0."""
    lambdas, mus = np.split(multipliers, [instance.users])
    unit = np.sqrt(instance.noise_w[:, None, None] * instance.amplifier_slope[:, None])
    h = (instance.channels / unit).reshape(instance.users, -1)
    is_own = instance.group == np.arange(instance.groups)[:, None]
    signed = lambdas * np.where(is_own, -1 / instance.sinr[:, None], 1.0)
    prices = np.repeat(mus / (instance.max_power_w * instance.amplifier_slope), instance.antennas)
    matrices = (h.T * signed[:, None]) @ h.conj() + np.diag(prices)
    serves = np.repeat(links.T, instance.antennas, axis=1)
    least = np.linalg.eigvalsh(matrices * serves[:, None] * serves[:, :, None]).min()
    value = max(0.0, lambdas.sum() - mus.sum())
    return value and (value / -least if least < 0 else np.inf)


def is_floor_confirmed(instance: Instance, links: Bools, found: Found) -> bool:
    most = (np.sqrt(instance.gain * instance.max_power_w) * links.T[instance.group]).sum(1) ** 2
    if (most < instance.sinr[instance.group]).any():  # somebody is out of reach even alone
        return True
    floor_w = floor_by_eigenvalues(instance, links, found.multipliers)
    ceiling_w = (instance.amplifier_slope * instance.max_power_w) @ links.any(1)
    return floor_w >= min(found.floor_w, ceiling_w) * (1 - _EIGENVALUE_ROUNDING)


def status_of(found: Found) -> str:
    if found.power.transmit == np.inf:
        return "infeasible" if found.floor_w == np.inf else "unknown"
    return "optimal" if found.power.transmit <= found.floor_w * (1 + OPTIMAL_GAP) else "feasible"


def findings(instance: Instance, links: Bools, ways: list[Found]) -> Iterator[str]:
    """A fault begins with "FAULT"."""
    cold_w, warm_w, steady_w = watts = [found.power.transmit for found in ways]
    for found in ways:
        yield status_of(found)
        if found.power.transmit < np.inf:
            yield from (f"FAULT: {fault}" for fault in faults_of_beams(instance, links, found))
        if found.floor_w > min(watts) * (1 + 10 * _PROMISED):
            yield "FAULT: a floor is above beams that serve"
        if not is_floor_confirmed(instance, links, found):
            yield "FAULT: eigenvalues do not confirm a floor"
    if max(cold_w, warm_w) > min(cold_w, warm_w) * (1 + OPTIMAL_GAP):
        yield "FAULT: warm and cold differ"
    if cold_w > steady_w * (1 + _LARGE_LOSS):
        yield "the steady path is over 2% better, or alone serves"
    if steady_w > cold_w * (1 + _LARGE_LOSS):
        yield "the steady path is over 2% worse, or alone fails"


def problems(first_seed: int) -> Iterator[tuple[int, Instance, Bools, list[Found]]]:
    for seed, scenario in zip(count(first_seed), cycle(_SCENARIOS)):
        instance, rng = scenario.sample(seed, redraw=False), np.random.default_rng(seed)
        everything = np.ones(instance.cached.shape, bool)
        warm = solve_links(instance, everything[:, 0], everything)
        for _ in range(_DECISIONS):
            active = rng.random(instance.stations) < rng.uniform(0.8, 1.1)
            links = active[:, None] & (rng.random(everything.shape) < rng.uniform(0.6, 1.1))
            ways = (None, EXACT), (warm, EXACT), (None, STEADY)
            jobs = (Solve(instance, active, links, start, np.inf, by) for start, by in ways)
            yield seed, instance, links, [job.found() for job in jobs]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=1_000_000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    total = -(-arguments.solves // _WAYS)
    tally: Counter[str] = Counter()
    for seed, *problem in tqdm(islice(problems(arguments.first_seed), total), total=total):
        for finding in findings(*problem):
            tally[finding] += 1
            if finding.startswith("FAULT"):
                tqdm.write(f"seed {seed}: {finding}")
    for finding, times in tally.most_common():
        print(f"{times:>9,} {finding}")
    return any(finding.startswith("FAULT") for finding in tally)


if __name__ == "__main__":
    sys.exit(main())
