"""The records that the compiled code works on.

Channels are scaled so that noise is 1 and a unit of any station's beam costs one watt. Each user
knows only a few stations and users, so that the work grows with the users alone.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env._internal import record
from lgsbf_env.arrays import Bools, Complexes, Reals

NEAR = 20  # stations that a user may turn to
INTERFERERS = (
    40  # users of other groups, which its beam avoids: it interferes with them, and they with it
)
PEERS = 10  # users of its own group, whom its beam helps
FEATURES = 30
TIES = 6  # types of edge between two users
MESSAGE = 8  # length of the message that a user sends to its neighbours; the last is 1
HEARD = FEATURES + TIES * MESSAGE  # inputs of the cost network
# The perceptrons' units. Outputs are padded to whole SIMD words.
MESSAGE_LAYER_SIZES = (FEATURES, 32, MESSAGE - 1)
COST_LAYER_SIZES = (HEARD, 48, 48, 2)
NOBODY: Any = np.int64(-1)  # numba would compile a function once more for a literal
WHOLE, UNKNOWN = 0, 1  # the last axis of `SearchState.gain`
TINY = 1e-30

Record = Any
Records = NDArray[np.void]


def _record(**fields: Any) -> np.dtype[np.void]:
    return record(*fields.items())


def _layers(name: str, units: tuple[int, ...]) -> dict[str, tuple[int, int]]:
    """Each is [input, output], with its bias as the last input."""
    return {
        f"{name}_{place}": (inputs + 1, -(-outputs // MESSAGE) * MESSAGE)
        for place, (inputs, outputs) in enumerate(pairwise(units))
    }


LAYERS = _layers("telling", MESSAGE_LAYER_SIZES) | _layers("judging", COST_LAYER_SIZES)

USER = _record(
    group=int,
    first_member=int,  # of its group
    next_member=int,  # or NOBODY
    target=float,  # SINR, linear
    near_count=int,
    near=(int, NEAR),  # the strongest first
    interferer_count=int,
    interferers=(int, INTERFERERS),
    place_at_interferer=(int, INTERFERERS),  # in each one's own list, or NOBODY
    peer_count=int,
    peers=(int, PEERS),
    listed=bool,  # whether it is in the current move's region
)

STATION = _record(
    cost_w=float,
    budget_w=float,  # the cost of its full power
    drawn_share=float,  # of a beam's cost; the rest is a surcharge for a low power limit
    most_saving_w=float,  # the most that its sleep may still save
)

LINK = _record(
    cached=bool,
    fetch_w=float,
    rate_bps=float,
    rank=int,  # of the station, by its channel to the group; 0 is the strongest
)

# A user's beam, scaled to meet its target over noise alone.
BEAM = _record(
    serving=int,  # a bit for each of its near stations
    count=int,
    stations=(int, NEAR),
    spend_w=(float, NEAR),
    leak=(float, INTERFERERS),  # the interference that each of them gets
    spill=(np.float32, INTERFERERS),  # their gains at the beam's stations, weighted by share
    avoided_w=(float, INTERFERERS),  # their uplink powers when the beam was computed
    help=(float, PEERS),  # the amplitude that each peer gets, as a share of its need
    total_w=float,
    full_w=float,  # the cost of as strong a beam as its stations could send
    price_w=float,  # `total_w`, plus the leaks at the interferers' uplink powers
    earlier_w=float,  # its price before the latest adjustments
    own_share=float,  # of its need, after its peers' help
    scale=float,  # of its power as it is sent
    amplitude=float,  # as it counts for its peers
    alone_gain=float,  # SNR per watt, with nobody to avoid
    fading=float,  # the relative variance of its gain, from its own unknown channels
    interferer_fading=float,  # likewise, from the interferers'
    cost_w=float,  # expected, of its transmit power and of its drop
    risk=float,
    burden_w=float,  # as `fetches` weighed it last
    features=(np.float32, FEATURES),
    drawn_w=float,  # in closed form
    message=(np.float32, MESSAGE),
)

# What the beams add up to at a user, and at a station.
AIR = _record(
    uplink_w=float,  # its power in the dual uplink: the price of disturbing it
    disturbance=float,  # noise and interference
    help=float,
    strength=float,  # full-power SNR over its links, by which `deliver` ranks it
    need_w=float,  # to meet its target with nobody to avoid; 0 if it has no station
    strain=float,  # its price, as a share of what its stations can afford
)
LOAD = _record(awake=bool, spent_w=float, fetches_w=float, spare_bps=float)

WORKSPACE = _record(
    drop_w=float,
    unknown_share=float,  # 1 - rho^2
    most_stations=int,  # that may serve a group
    most_steered=int,  # stations of a beam whose known channels count as known
    most_nulled=int,  # interferers, likewise
    worth_aiming=float,  # the share of a beam's price that recomputing it must save
    waking_turns=int,  # in which the search tries to wake each sleeping station
    hopeless_w=float,  # a sleep that loses so much in `QUICK_ROUNDS` is not worth relinking
    patience=int,  # further rounds of settling, at most
    region_size=int,
    **{name: (np.float32, shape) for name, shape in LAYERS.items()},
    # Scratch: of `beam_design`, which explains the names, and of `cost_model`.
    steered=int,
    nulled=int,
    loud_count=int,
    tied=(int, INTERFERERS + PEERS),
    ties=(np.float32, (INTERFERERS + PEERS, TIES)),
    heard_units=(np.float32, HEARD),
    units=(np.float32, max(MESSAGE_LAYER_SIZES + COST_LAYER_SIZES)),
    loud=(int, INTERFERERS),
    heard=(float, INTERFERERS),
    felt=(float, INTERFERERS),
    gain=(float, (INTERFERERS, NEAR)),
    counted=(float, (2, NEAR)),
    taken=(float, NEAR),
    own=(float, NEAR),
    squares=(float, NEAR),
    floor=(float, NEAR),
    quiet=(float, NEAR),
    least_quiet=(float, NEAR),
    whitening=(float, NEAR),
    faded=(float, NEAR),
    slack=(float, INTERFERERS),
    gram=(complex, (INTERFERERS + 1, INTERFERERS + 1)),
    nulling=(complex, INTERFERERS),
)


class SearchState(NamedTuple):
    """All arrays of the search: a radio network, and the plan that is being tried on it."""

    users: Records  # [user]
    stations: Records  # [station]
    links: Records  # [group, station]
    known: Complexes  # [user, station, antenna]: the mean of the true channel
    gain: Reals  # [user, station, 2]: its expected power, and the unknown part of that
    beams: Records  # [user], and a spare
    air: Records  # [user]
    loads: Records  # [station]
    holds: Bools  # [group, station]: it has the file whenever it is awake
    region: NDArray[np.int64]  # the users whom the present move concerns
    rows: Complexes  # [interferer, antenna of a steered station]: scratch
    workspace: Record
