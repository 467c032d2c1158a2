"""What a solve returns."""

from typing import Literal, NamedTuple

from lgsbf_env.arrays import Complexes, Reals
from lgsbf_env.network.power import Power

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
OPTIMAL_GAP = 1e-3


class Beams(NamedTuple):
    """A solver's own answer, in the units of its objective and not yet verified."""

    beamformers: Complexes | None  # [group, station, antenna]
    floor: float  # proven; infinite if the problem is infeasible
    multipliers: Reals  # a lambda per user, then a mu per kind of cap and station


class Found(NamedTuple):
    """Stage III's answer on the paper's watts. The arrays mean something if the power is finite."""

    power: Power
    floor_w: float  # on transmit power
    beamformers: Complexes
    link_power_w: Reals
    multipliers: Reals


class Result(NamedTuple):
    """The outcome of Stage III. The arrays are None unless the users are served.

    The status is "optimal" (transmit power within 0.1% of the floor), "feasible", "infeasible"
    (proven) or "unknown" (neither found nor disproved).
    """

    status: Status
    power: Power
    bound_w: float  # proven floor on power.total for this decision
    beamformers: Complexes | None = None  # [group, station, antenna]
    link_power_w: Reals | None = None  # [station, group]: radiated
    multipliers: Reals | None = None  # watts: a lambda per user, then mu P^TX per station

    @property
    def served(self) -> bool:
        return self.beamformers is not None
