"""The Python side of the compiled solver."""

import math
from functools import cache

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.effort import Effort
from lgsbf_env.beamforming.kernel.driver import Verdict
from lgsbf_env.beamforming.kernel.entries import BALANCE, MINIMISE, REPORT
from lgsbf_env.beamforming.kernel.layout import Problem
from lgsbf_env.beamforming.result import Beams, Result
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit.threads import Job


def starting_point(
    instance: Instance, warm: Beams | Result | None, kinds: int = 1
) -> tuple[Complexes, Reals]:
    """Beamformers and multipliers for the kernel to overwrite: a copy of `warm`'s, or zeros."""
    users, stations, antennas = instance.channels.shape
    shape = (instance.groups, stations, antennas)
    variables = users + kinds * stations
    if warm is None or warm.beamformers is None:
        return np.zeros(shape, complex), np.zeros(variables)
    beamformers = np.array(warm.beamformers, complex, order="C")
    multipliers = np.array(warm.multipliers, float)
    # The kernel trusts these shapes, and checks no bounds.
    if (beamformers.shape, multipliers.shape) != (shape, (variables,)):
        raise InputError("warm_start must be a Result for the same instance")
    return beamformers, multipliers


class Solve(Job):
    """The problem that `kernel.layout` states."""

    def __init__(
        self,
        instance: Instance,
        links: Bools,
        weight: Reals,
        cap: Reals,
        cutoff: float,
        warm: Beams | None,
        effort: Effort,
    ) -> None:
        assert links.shape == weight.shape == cap.shape[1:] == instance.cached.shape
        problem = Problem(
            instance.unit_noise_channels,
            instance.group,
            instance.sinr,
            np.ascontiguousarray(links, bool),
            np.ascontiguousarray(weight, float),
            np.ascontiguousarray(cap, float),
            effort.tolerance,
            effort.quick,
            any_beams=False,
        )
        start = starting_point(instance, warm, len(cap))
        request = (tuple(problem), float(cutoff), *start, np.empty(1, REPORT))
        super().__init__(MINIMISE if effort.proves else BALANCE, request)

    def beams(self) -> Beams:
        self.run()
        _, _, beams, multipliers, report = self.argument
        verdict, floor = report.item()
        return Beams(beams if verdict == Verdict.SERVED else None, floor, multipliers)


@cache
def preload(effort: Effort) -> None:
    """Load, or compile, the solver for this effort now, so that no decision waits for it.

    It is not counted as a solve.
    """
    link = np.ones((1, 1), bool)
    single = Instance(
        channels=np.ones((1, 1, 1), complex),
        noise_w=0.01,
        requests=np.zeros(1, np.int64),
        cache=link,
        sinr_db=np.zeros(1),
    )
    Solve(single, link, single.link_slope, single.link_power_share, math.inf, None, effort).beams()
