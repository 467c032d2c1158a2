"""Recompute the radio constraints from beamformers, sharing no code with either solver."""

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.checks import frozen
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry

TOLERANCE = 1e-7  # relative, on SINR targets and power limits


def verified_powers(
    instance: Instance, links: Bools, beamformers: Complexes
) -> tuple[Reals, Reals] | None:
    """Radiated watts by [station, group] and by [station], or None if a constraint is broken."""
    by_link = np.zeros(links.shape)
    by_station = np.zeros(len(links))
    if not _radiates_lawfully(beamformers, links, instance.max_power_w, by_link, by_station):
        return None
    if not _meets_targets(
        beamformers, instance.channels, instance.noise_w, instance.group, instance.sinr
    ):
        return None
    return frozen(by_link), by_station


@entry
def _radiates_lawfully(
    beamformers: Complexes, links: Bools, max_power_w: Reals, by_link: Reals, by_station: Reals
) -> bool:
    groups, stations, antennas = beamformers.shape
    for j in range(stations):
        for m in range(groups):
            for a in range(antennas):
                by_link[j, m] += beamformers[m, j, a].real ** 2 + beamformers[m, j, a].imag ** 2
            if by_link[j, m] != 0.0 and not links[j, m]:
                return False
            by_station[j] += by_link[j, m]
        if not by_station[j] <= max_power_w[j] * (1.0 + TOLERANCE):
            return False
    return True


@entry
def _meets_targets(
    beamformers: Complexes, channels: Complexes, noise_w: Reals, group: Ints, sinr: Reals
) -> bool:
    groups, stations, antennas = beamformers.shape
    for k in range(len(channels)):
        signal = 0.0
        disturbance = noise_w[k]
        for m in range(groups):
            heard = 0j
            for j in range(stations):
                for a in range(antennas):
                    heard += channels[k, j, a].conjugate() * beamformers[m, j, a]
            if m == group[k]:
                signal = heard.real**2 + heard.imag**2
            else:
                disturbance += heard.real**2 + heard.imag**2
        if not signal >= sinr[group[k]] * disturbance * (1.0 - TOLERANCE):
            return False
    return True
