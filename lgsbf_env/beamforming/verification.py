"""Recompute the radio constraints from beamformers, sharing no code with either solver."""

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.jit import entry
from lgsbf_env.jit.lean import step
from lgsbf_env.network.instance import InstanceValue

TOLERANCE = 1e-7  # relative, on SINR targets and power limits


def verified_powers(
    instance: InstanceValue, links: Bools, beamformers: Complexes
) -> tuple[Reals, Reals] | None:
    """Radiated watts by [station, group] and by [station], or None if a constraint is broken."""
    by_link = np.zeros(links.shape)
    by_station = np.zeros(len(links))
    network = instance.channels, instance.noise_w, instance.group, instance.sinr
    if not meets_constraints(
        *network, instance.max_power_w, links, None, beamformers, by_link, by_station
    ):
        return None
    return by_link, by_station


@entry
def meets_constraints(
    channels: Complexes,
    noise_w: Reals,
    group: Ints,
    sinr: Reals,
    max_power_w: Reals,
    links: Bools,
    served: Bools | None,
    beamformers: Complexes,
    by_link: Reals,
    by_station: Reals,
) -> bool:
    """Return whether the beams meet the SINR targets and power limits, and use only `links`.

    It checks the targets of the `served` users, or of all users if that is None. It adds the
    radiated watts to `by_link` [station, group] and `by_station`.
    """
    for k in range(len(channels)):
        if served is not None and not served[k]:
            continue
        if not _meets_target(beamformers, links, channels[k], noise_w[k], group[k], sinr[group[k]]):
            return False
    return _meets_power_limits(beamformers, links, max_power_w, by_link, by_station)


@step
def _meets_power_limits(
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


@step
def _meets_target(
    beamformers: Complexes, links: Bools, channel: Complexes, noise_w: float, own: int, sinr: float
) -> bool:
    """Return whether a user of group `own` reaches `sinr`.

    Only `links` are summed: `_meets_power_limits` refuses beams that radiate elsewhere.
    """
    groups, stations, antennas = beamformers.shape
    signal = 0.0
    disturbance = noise_w
    for m in range(groups):
        heard = 0j
        for j in range(stations):
            for a in range(antennas if links[j, m] else 0):
                heard += channel[j, a].conjugate() * beamformers[m, j, a]
        if m == own:
            signal = heard.real**2 + heard.imag**2
        else:
            disturbance += heard.real**2 + heard.imag**2
    return signal >= sinr * disturbance * (1.0 - TOLERANCE)
