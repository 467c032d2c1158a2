"""How hard, and by which path, the compiled solver works."""

import math
from typing import NamedTuple

from lgsbf_env.beamforming.kernel.layout import QUICK_PACE, QUICKEST_PACE, STEADY_PACE
from lgsbf_env.beamforming.kernel.path import TOLERANCE


class Effort(NamedTuple):
    tolerance: float  # of transmit power, above the floor
    pace: int
    proves: bool = True  # or else beams come from `kernel.balance`, with no floor


EXACT = Effort(TOLERANCE, QUICKEST_PACE)
"""The effort of `solve`, which aims for 0.01% of transmit power above a proven floor."""
ROUGH = Effort(2e-2, QUICK_PACE)
"""Within 2% of transmit power: enough to rank decisions, whose fetches cost far more."""
UNPROVEN = Effort(math.inf, QUICK_PACE, proves=False)
"""For large networks, and much quicker there. It has no floor, and can miss beams that exist."""
# LGSBF ranks links by powers that its weights have driven to nearly 0: what is left of the path.
WEIGHTED = Effort(TOLERANCE, QUICK_PACE)
# So are the multipliers of slack limits, which `SwitchOff-v0` shows to its agents.
STEADY = Effort(TOLERANCE, STEADY_PACE)
