"""Power control: the least power for each group's beam, with the beams' directions fixed."""

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.network.instance import InstanceValue

_ROUNDING = 1e-10  # relative, and far within the tolerance of verification
_MOST_ROUNDS = 100  # a handful suffice; this stops a cycle that rounding errors could cause


def with_least_power(instance: InstanceValue, directions: Complexes) -> Complexes | None:
    """Scale each of `directions` [group, station, antenna] to just meet its group's SINR target.

    Returns None if no powers meet all targets. No other powers that do are lower for any group,
    so if these break a station's limit, all do. The caller checks the limits.
    """
    largest = np.maximum(abs(directions.real), abs(directions.imag)).max((1, 2), keepdims=True)
    if not largest.all():
        return None
    with np.errstate(all="ignore"):  # a user who hears nothing needs an infinite power
        beams = directions.real / largest + 1j * (directions.imag / largest)
        gain = abs(instance.unit_noise_channels.conj() @ beams.reshape(len(beams), -1).T) ** 2
        is_own = instance.group[:, None] == np.arange(instance.groups)
        alone = instance.sinr[instance.group] / gain[is_own]
        coupling = np.where(is_own, 0.0, gain * alone[:, None])
        powers = _least_powers(alone, coupling, instance.group)
    return None if powers is None else beams * np.sqrt(powers)[:, None, None]


def _least_powers(alone: Reals, coupling: Reals, group: Ints) -> Reals | None:
    """Solve the linear program: the least p [group] with p[group] >= alone + coupling @ p.

    `alone` [user] is the power that each needs against noise, and `coupling` [user, group] what
    each unit of another group's power adds to that.

    Each round meets the target of every group's neediest user exactly, by a linear system. The
    powers only rise, and end at the optimum. A general solver of linear programs takes ten times
    as long, and its absolute tolerances do not suit gains that span many decades.
    """
    if not (np.isfinite(alone).all() and np.isfinite(coupling).all()):
        return None
    groups = coupling.shape[1]
    is_member = group == np.arange(groups)[:, None]
    powers = np.zeros(groups)
    for _ in range(_MOST_ROUNDS):
        needed = alone + coupling @ powers
        if (needed <= powers[group] * (1 + _ROUNDING)).all():
            break
        neediest = np.where(is_member, needed, -np.inf).argmax(1)
        unit = needed[neediest]  # solving in these units keeps the small powers accurate
        system = np.eye(groups) - coupling[neediest] * unit / unit[:, None]
        try:
            powers = unit * np.linalg.solve(system, alone[neediest] / unit)
        except np.linalg.LinAlgError:
            return None
        if not (np.isfinite(powers).all() and (powers > 0).all()):
            return None  # interference grows faster than these users' signals
    return powers
