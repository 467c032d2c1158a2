"""A power model: the EARTH base station, with a class B amplifier.

EARTH (Auer et al., IEEE Wireless Communications 18(5), 2011) has a station draw a fixed power plus
a slope times its output, which is the paper's form. A class B amplifier is that efficient only at
full output: its efficiency falls with the root of the output, so a faint signal is dear.
"""

import numpy as np


def class_b(instance, decision, radiated_w, power):
    """The paper's watts at zero and at full output, and more in between."""
    drawn_w = instance.amplifier_slope * np.sqrt(radiated_w * instance.max_power_w)
    return power._replace(transmit=float(drawn_w.sum()))
