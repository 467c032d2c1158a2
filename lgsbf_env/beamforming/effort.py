"""How hard, and by which path, the compiled solver works."""

import math
from typing import NamedTuple

from lgsbf_env.beamforming.kernel.path import TOLERANCE


class Effort(NamedTuple):
    tolerance: float  # of transmit power, above the floor
    quick: bool  # whether the kernel takes its shortcuts
    proves: bool = True  # or else beams come from `kernel.balance`, with no floor


EXACT = Effort(TOLERANCE, quick=True)
"""The effort of `solve`, which aims for 0.01% of transmit power above a proven floor."""
ROUGH = Effort(2e-2, quick=True)
"""Within 2% of transmit power: enough to rank decisions, whose fetches cost far more."""
UNPROVEN = Effort(math.inf, quick=True, proves=False)
"""For large networks, and much quicker there. It has no floor, and can miss beams that exist."""
# As exact. The multipliers of slack limits are what is left of the path, and `SwitchOff-v0` shows
# them to its agents, so there the path must never change.
STEADY = Effort(TOLERANCE, quick=False)
