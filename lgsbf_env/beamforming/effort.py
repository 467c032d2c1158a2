"""Accuracy settings of the compiled solver: a tolerance and a step schedule for each use."""

import math
from typing import NamedTuple

from lgsbf_env.beamforming.kernel.layout import QUICK_SCHEDULE, QUICKEST_SCHEDULE, STEADY_SCHEDULE
from lgsbf_env.beamforming.kernel.path import TOLERANCE


class Effort(NamedTuple):
    tolerance: float  # relative gap between the transmit power and its proven floor
    pace: int  # the step schedule: one of the `*_SCHEDULE` constants of `kernel.layout`
    proves: bool = True  # or else beams come from `kernel.balance`, with no floor


EXACT = Effort(TOLERANCE, QUICKEST_SCHEDULE)
"""The effort of `solve`, which aims for 0.01% of transmit power above a proven floor."""
ROUGH = Effort(2e-2, QUICK_SCHEDULE)
"""Within 2% of transmit power: enough to rank decisions, whose fetches cost far more."""
UNPROVEN = Effort(math.inf, QUICK_SCHEDULE, proves=False)
"""For large networks, and much quicker there. It has no floor, and can miss beams that exist."""
# The next two must keep their schedules, as their users read values that depend on where the
# iteration stops. LGSBF ranks links by powers that its weights have driven to nearly 0.
WEIGHTED = Effort(TOLERANCE, QUICK_SCHEDULE)
# `SwitchOff-v0` shows its agents the multipliers of slack power limits, which are nearly 0 too.
STEADY = Effort(TOLERANCE, STEADY_SCHEDULE)
