"""The purposes for which a network's seed is drawn on again: `default_rng([seed, purpose])`.

Published results rest on the numbers. Two may be equal only if no episode uses both.
"""

from enum import IntEnum


class Purpose(IntEnum):
    CACHES = 1
    VETO = 2
    TRUTH = 3
    NOISE = 4
    LATER_TRUTHS = 5
    ARRIVALS = 6
    LAYOUT = 6  # of `all-round-v1`, which has no queue
    PRACTICE = 7
    FORK = 8
