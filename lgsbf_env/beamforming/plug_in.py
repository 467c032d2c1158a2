"""Call a user's beamformer in place of Stage III, and check its answer."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Complexes
from lgsbf_env.beamforming.posing import posed
from lgsbf_env.beamforming.power_control import with_least_power
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.errors import InputError
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.instance import InstanceValue
from lgsbf_env.network.plug_ins import blamed, name_of

Beamformer = Callable[[Any, Decision], ArrayLike | None]
"""From an instance and a decision to beams [group, station, antenna], or None if it has none."""


def beams_by(beamformer: Beamformer, instance: InstanceValue, active: Bools, links: Bools) -> Beams:
    """Return the beamformer's directions on `links`, with the least powers that meet the targets.

    They are not verified yet. They prove nothing, so the floor and the multipliers are zero.
    """
    problem = posed(instance, active, links)
    with blamed("beamformer", beamformer):
        answer = beamformer(*problem)
        directions = None if answer is None else _checked(answer, instance)
    no_multipliers = np.zeros(instance.users + instance.stations)
    if directions is None:
        return Beams(None, 0.0, no_multipliers)
    if directions[~links.T].any():
        warnings.warn(
            f"beamformer {name_of(beamformer)} has beams on links that the decision does not"
            " allow, and those entries are set to zero; toolkit.serving_links gives the links",
            stacklevel=1,
        )
        directions[~links.T] = 0
    return Beams(with_least_power(instance, directions), 0.0, no_multipliers)


def _checked(answer: ArrayLike, instance: InstanceValue) -> Complexes:
    """Return a complex copy of the beams, or raise `InputError`."""
    beams = checks.numeric("its beams", answer, "iufc")
    shape = instance.groups, instance.stations, instance.antennas
    if beams.shape != shape:
        raise InputError(
            f"its beams must have shape [group, station, antenna] = {shape} for this instance,"
            f" not {beams.shape}"
        )
    if not np.isfinite(beams).all():
        raise InputError("its beams must be finite; return None where it has none")
    return np.array(beams, complex, order="C")
