"""The records that the compiled code works on. Gains are SNRs at full power."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.jit import record
from lgsbf_env.jit.lanes import LANES
from lgsbf_env.jit.rows import CACHE_LINE

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

NO, YES, NEXT = range(3)
ANSWERS = 3
PRESENT = ANSWERS  # plans 0 to 2 follow from the answers; this one is the plan before the answer
PLANS = ANSWERS + 1
NOBODY = -1
TINY = 1e-30

# A user's estimate looks no further, so the work grows with the users alone.
NEAR = 7  # stations
INTERFERERS = 20  # users of other groups
REMEMBERED = 11  # a prime, so that keys which differ in one bit get different places
AT_ONCE = 2 * LANES  # interferers
_PADDED = -(-INTERFERERS // AT_ONCE) * AT_ONCE
UPLINK_POWER, VOLATILITY, RECEIVED_FAR, FELT = range(4)  # the rows of `by_interferer`


def _in_lines(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A record of whole cache lines. The fields that are read as lanes come first."""
    return record(*fields, ("padding", np.uint8, (-record(*fields).itemsize % CACHE_LINE,)))


STATION = record(
    ("cost_w", float),  # of being awake, waking included
    ("waking_w", float),  # of waking, be it asleep now or later
    ("full_w", float),  # drawn at its power limit
    ("capacity_bps", float),
    ("load", float),  # users, each shared among the stations by its gains
    ("in_turn", int),  # the station that is asked about at this turn
    ("was_active", bool),
)
GROUP = record(
    ("target", float),  # SINR, linear
    ("rate_bps", float),
    ("first_user", int),
    ("users", int),
)
LINK = record(  # [group, station]
    ("fetch_w", float),
    ("strength", float),  # the model's own ranking of links, `Instance.group_gain`
    ("cached", bool),
    ("asked", bool),
    ("taken", bool),
)
USER = _in_lines(
    ("interferer_gain", float, (NEAR, _PADDED)),
    ("apart", float, (NEAR, _PADDED)),  # of the known directions; -1: aligned, 0: as by chance
    ("group", int),
    ("next_user", int),  # of its group, or NOBODY
    ("unserved_w", float),  # the cost of not being served now
    ("later_w", float),  # the part of that which is a guess at later intervals
    ("urgency", float),  # 1 / (1 + intervals that it can still wait)
    ("beam_share", float),  # of its price that its group's other users do not pay already
    ("near_count", int),
    ("near", int, NEAR),  # stations, strongest first
    ("gain", float, NEAR),  # expected of the true channel
    ("known", float, NEAR),  # the share of that gain whose direction is known
    ("full_w", float, NEAR),
    ("interferer_count", int),
    ("interferers", int, INTERFERERS),
    (
        "overlap",
        float,
        INTERFERERS,
    ),  # from 0 to 1: how far an interferer depends on the same stations
    (
        "far_station",
        int,
        INTERFERERS,
    ),  # an interferer's strongest among those that are not near this user
    ("far_gain", float, INTERFERERS),  # the interferer's, at all of those
    # Recent costs under links that were only tried, placed by the remainder of their key.
    ("tried_key", int, REMEMBERED),
    ("tried_cost_w", float, REMEMBERED),
)
SERVICE = record(  # what a user can expect of a plan
    ("heard", int),  # a bit for each near station that serves it
    ("uplink_power", float),  # in the dual uplink, as a share of full power
    ("volatility", float),  # how much that varies with the truth
    ("margin", float),  # ln(SINR at full power / target)
    ("risk", float),  # of being dropped
    ("transmit_w", float),
    ("version", int),  # of the whole plan's service: plans with the same one are alike in it
    ("staleness", float),  # how far its interferers have moved since this was worked out
)
COMMON = _in_lines(
    # The first four are the working space of `expected_service`.
    ("load", float, (NEAR, _PADDED)),
    ("by_interferer", float, (4, _PADDED)),
    ("slots", int, NEAR),
    ("kept", float, NEAR),
    ("antennas", int),
    ("most_stations", int),  # that may serve a group
    ("correlation", float),
    ("time_of_day", float),
    ("latest_version", int),  # of any plan's service
    ("turn", int),  # stations that have been answered for
    ("station", int),  # of the present question
    ("group", int),  # likewise, or NOBODY
    ("estimate_w", float, PLANS),  # [plan]
    ("fixed_w", float, PLANS),
    ("transmit_w", float, PLANS),
    ("is_last", np.int8, ANSWERS),  # whether an answer completes the decision
)


class EstimateArrays(NamedTuple):
    stations: Records
    groups: Records
    links: Records
    users: Records
    common: Record


class Plan(NamedTuple):
    """A whole decision: the answers so far, and a default for the rest."""

    awake: Bools  # [station]
    holds: Bools  # [group, station]: awake, and with the file in its cache or fetched
    service: Records  # [user]
