"""How hard, and by which path, the compiled solver works."""

from typing import NamedTuple

from lgsbf_env.beamforming.kernel.path import TOLERANCE


class Effort(NamedTuple):
    tolerance: float  # of transmit power, above the floor
    quick: bool  # whether the kernel takes its shortcuts


EXACT = Effort(TOLERANCE, quick=True)
# Enough to rank decisions, whose fetches cost far more.
ROUGH = Effort(2e-2, quick=True)
# As exact. The multipliers of slack limits are what is left of the path, and `SwitchOff-v0` shows
# them to its agents, so there the path must never change.
STEADY = Effort(TOLERANCE, quick=False)
