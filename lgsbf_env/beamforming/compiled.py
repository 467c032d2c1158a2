"""The Python side of the compiled solver."""

import sys
from typing import Any

import numpy as np
from numba.core import event

from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.kernel import driver
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.network.checks import frozen
from lgsbf_env.network.instance import Instance


class _CompileNotice(event.Listener):
    """Explains the pause when numba finds no machine code in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is driver.minimise:
            message = "lgsbf-env: compiling the solver, once; this takes about half a minute"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""


event.register("numba:compile", _CompileNotice())


def minimise(
    instance: Instance,
    links: Bools,
    weight: Reals,
    cap: Reals,
    cutoff: float,
    warm: Beams | None,
) -> Beams:
    """Solve the problem that `kernel.layout` states."""
    users, stations, antennas = instance.channels.shape
    if warm is None or warm.beamformers is None:
        beams = np.zeros((links.shape[1], stations, antennas), complex)
        multipliers = np.zeros(users + len(cap) * stations)
    else:
        beams, multipliers = warm.beamformers.copy(), warm.multipliers.copy()
    # Order and writability are part of an array's type, and a new type would compile again.
    cost, floor = driver.minimise(
        instance.unit_noise_channels,
        instance.group,
        instance.sinr,
        links.copy(),
        frozen(np.ascontiguousarray(weight)),
        frozen(np.ascontiguousarray(cap)),
        float(cutoff),
        beams.reshape(len(beams), -1),
        multipliers,
    )
    return Beams(beams if cost < np.inf else None, floor, multipliers)
