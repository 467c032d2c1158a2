"""How hard, and by which path, the compiled solver works."""

import math
from typing import NamedTuple

from lgsbf_env.beamforming.kernel.path import TOLERANCE


class Effort(NamedTuple):
    tolerance: float  # of transmit power, above the floor
    quick: bool  # whether the kernel takes its shortcuts
    proves: bool = True  # or else beams come from `kernel.balance`, with no floor


EXACT = Effort(TOLERANCE, quick=True)
# Enough to rank decisions, whose fetches cost far more.
ROUGH = Effort(2e-2, quick=True)
# Some ten times quicker than rough from 60 cells up. It can miss beams that exist.
UNPROVEN = Effort(math.inf, quick=True, proves=False)
# As exact. The multipliers of slack limits are what is left of the path, and `SwitchOff-v0` shows
# them to its agents, so there the path must never change.
STEADY = Effort(TOLERANCE, quick=False)
