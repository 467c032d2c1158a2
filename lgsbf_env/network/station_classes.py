"""Station classes of the EARTH model, as scenario fields.

The figures are per transceiver, from Auer et al., "How much energy is needed to run a wireless
network?", IEEE Wireless Communications 18(5), 2011.
"""

import re
from typing import Any, NamedTuple

from lgsbf_env.errors import InputError, unknown_name

# The paper's backhaul unit, which every station has.
_BACKHAUL_AWAKE_W = 3.85
BACKHAUL_ASLEEP_W = 0.75


class _Class(NamedTuple):
    idle_w: float  # P0
    slope: float
    asleep_w: float
    most_radiated_w: float

    def fields(self) -> dict[str, float]:
        sleep_w = self.asleep_w + BACKHAUL_ASLEEP_W
        return {
            "static_w": round(self.idle_w + _BACKHAUL_AWAKE_W - sleep_w, 9),
            "sleep_w": round(sleep_w, 9),
            "amplifier_slope": self.slope,
            "max_power_w": self.most_radiated_w,
        }


CLASSES = {
    "macro": _Class(130.0, 4.7, 75.0, 20.0),
    "rrh": _Class(84.0, 2.8, 56.0, 20.0),  # a remote radio head
    "micro": _Class(56.0, 2.6, 39.0, 6.3),
    "pico": _Class(6.8, 4.0, 4.3, 0.13),
    "femto": _Class(4.8, 8.0, 2.9, 0.05),
}


def class_key(name: object) -> str:
    written = re.sub(r"[\W_]+|cell$", "", str(name).casefold())
    return "rrh" if written == "remoteradiohead" else written


def class_fields(names: Any) -> dict[str, Any]:
    """Return the scenario fields of one station class, or of a list with one per station."""
    if isinstance(names, str):
        if class_key(names) not in CLASSES:
            raise unknown_name("station_class", names, CLASSES)
        return CLASSES[class_key(names)].fields()
    if not hasattr(names, "__len__") or not len(names):
        raise InputError(f"station_class must be one of {', '.join(CLASSES)}, or a list of them")
    each = [class_fields(str(name)) for name in names]
    return {field: tuple(fields[field] for fields in each) for field in each[0]}
