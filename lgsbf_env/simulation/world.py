"""The state of a batch of networks, as one value. One environment is a batch of one.

Every array has a first axis [environment]. `step.py` changes them, and `world_row.py` lets Python
read and write one environment's.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.beamforming.admission_trials import TALLY, Answer
from lgsbf_env.jit import entry_over, inlined, record, step
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.structs import Address, packing, packs
from lgsbf_env.network import packed
from lgsbf_env.network.stream import STATE_SIZE
from lgsbf_env.simulation.metrics import METRICS, TARGETS
from lgsbf_env.simulation.requests import ARRIVALS, LONGEST_CHUNK, PATH_GAIN

Records: TypeAlias = NDArray[Any]
SOURCES = (
    *packed.SOURCES,
    "beamforming.admission_trials",
    "beamforming.compiled_admission",
    "simulation.metrics",
    "simulation.requests",
    "simulation.world",
)
NEVER = -1
USERS_STREAM, ARRIVALS_STREAM, TRUTH_STREAM = range(3)
_STREAMS = 3
_SIDES = 2
# The stock has room for those who wait, for the rest of one draw of users, and for the next draw.
_STOCK_QUEUES = 3

STATE = record(
    ("params", int),  # the address of its `Params`
    ("planning_params", int),  # the same; or with prices that are fitted to a power model
    ("has_plug_ins", bool),  # whether Python has a part in every step
    ("running", bool),
    ("interval", int),  # of the episode, from 0
    ("serial", int),  # counts the intervals of all episodes; its parity is the present's side
    ("settled", int),  # the serial of the episode's latest interval that was settled, or NEVER
    ("place", int),  # of the present interval, in `arrivals`
    ("planned", int),  # entries of `arrivals`
    ("taken", int),  # rows of the stock that have arrived
    ("stocked", int),  # rows of the stock
    # The rest is for `draws.py`.
    ("draws", bool),  # whether compiled code draws the arrivals; otherwise Python loads them
    ("intervals", int),  # in which requests arrive
    ("start", float),  # the time of day at which the episode began
    ("seed", int),
    ("truth_seed", int),
    ("is_seeded", bool),  # whether the streams follow from `seed` yet
)
COUNTS = record(("users", int), ("groups", int), ("turned_away", int))


class Params(NamedTuple):
    """What no step changes."""

    site: packed.Site
    can_wait: bool
    capacity: int  # of the queue: the most users that may be present
    sleep_w: float  # of the whole network, where stations have no depths
    redraws: int
    # The service targets, or NaN; and the length of an interval.
    max_dropped: float
    max_delay_ms: float
    interval_ms: float
    first_active: Annotated[Bools, 1]  # [station], before an episode
    first_depth: Annotated[Ints, 1]
    first_notice: Annotated[Ints, 1]
    first_wake_requested: Annotated[Bools, 1]
    # As in an `Instance`. They are empty where stations have no depths.
    depth_w: Annotated[Reals, 2]
    depth_delay: Annotated[Ints, 1]
    depth_wake_w: Annotated[Reals, 2]
    depth_sink: Annotated[Ints, 1]
    max_depth: Annotated[Ints, 1]
    least_patience: int
    draw: Address  # of the routine that draws arrivals; 0 if Python does
    traffic: Address  # of that routine's `TrafficLaw`


class Stock(NamedTuple):
    """Requests that have been drawn: those who wait, and those who are yet to arrive."""

    channels: Annotated[Complexes, 5]  # as in a `RequestTable`
    facts: Annotated[Reals, 3]


# The rest have a second axis [side]. The present interval has one side, and the one before it the
# other, so that its outcome can still be read. Users are in order of arrival.


class Queue(NamedTuple):
    counts: Annotated[Records, 2, COUNTS]
    arrivals: Annotated[Records, 2, ARRIVALS]
    request: Annotated[Ints, 3]  # [user]: its row in the stock
    waited: Annotated[Ints, 3]  # [user]: intervals
    channels: Annotated[Complexes, 5]  # [user, station, antenna]: as a controller sees them
    truth: Annotated[Complexes, 5]  # as Stage III meets them
    path_gain: Annotated[Reals, 4]  # [user, station]
    noise_w: Annotated[Reals, 3]
    file: Annotated[Ints, 3]
    patience: Annotated[Ints, 3]  # intervals that it can still wait
    xy: Annotated[Reals, 4]


class Stations(NamedTuple):
    """At the start of the interval."""

    was_active: Annotated[Bools, 3]
    depth: Annotated[Ints, 3]
    notice: Annotated[Ints, 3]
    wake_requested: Annotated[Bools, 3]


class Decisions(NamedTuple):
    """As the fields of a `Decision`, with room for the most groups."""

    active: Annotated[Bools, 3]
    backhaul: Annotated[Bools, 4]
    depth: Annotated[Ints, 3]


class Answers(NamedTuple):
    """As the fields of admission's `Answer`."""

    beamformers: Annotated[Complexes, 5]
    multipliers: Annotated[Reals, 3]
    admitted: Annotated[Bools, 3]
    link_power_w: Annotated[Reals, 4]
    tally: Annotated[Records, 3, TALLY]


class Results(NamedTuple):
    """As the fields of `StepMetrics`."""

    metrics: Annotated[Records, 2, METRICS]
    dropped: Annotated[Bools, 3]
    depth: Annotated[Ints, 3]
    costs: Annotated[Reals, 3]


class World(NamedTuple):
    states: Annotated[Records, 1, STATE]
    streams: Annotated[NDArray[np.uint64], 3]  # of random numbers
    arrivals: Annotated[Records, 2, ARRIVALS]  # of the coming intervals
    stock: Stock
    queue: Queue
    stations: Stations
    decisions: Decisions
    answers: Answers
    results: Results


def blank_world(capacity: int, stations: int, antennas: int, lifetime: int) -> World:
    """For one environment. `lifetime` is the most channels that one request goes through."""

    def sided(dtype: Any, *shape: int) -> Any:
        return np.zeros((1, _SIDES, *shape), dtype)

    links = capacity, stations, antennas
    return World(
        states=np.zeros(1, STATE),
        streams=np.zeros((1, _STREAMS, STATE_SIZE), np.uint64),
        arrivals=np.zeros((1, LONGEST_CHUNK), ARRIVALS),
        stock=blank_stock(1, capacity, stations, antennas, lifetime),
        queue=Queue(
            counts=sided(COUNTS),
            arrivals=sided(ARRIVALS),
            request=sided(np.int64, capacity),
            waited=sided(np.int64, capacity),
            channels=sided(complex, *links),
            truth=sided(complex, *links),
            path_gain=sided(float, capacity, stations),
            noise_w=sided(float, capacity),
            file=sided(np.int64, capacity),
            patience=sided(np.int64, capacity),
            xy=sided(float, capacity, 2),
        ),
        stations=Stations(*(sided(dtype, stations) for dtype in (bool, np.int64, np.int64, bool))),
        decisions=Decisions(
            sided(bool, stations), sided(bool, stations, capacity), sided(np.int64, stations)
        ),
        answers=Answers(*(sided(a.dtype, *a.shape) for a in Answer.with_room(*links, capacity))),
        results=Results(
            sided(METRICS), sided(bool, capacity), sided(np.int64, stations), sided(float, TARGETS)
        ),
    )


def blank_stock(count: int, capacity: int, stations: int, antennas: int, lifetime: int) -> Stock:
    rows = count, _STOCK_QUEUES * capacity
    channels = np.zeros((*rows, lifetime, stations, antennas), complex)
    return Stock(channels, np.zeros((*rows, PATH_GAIN + stations)))


_pack_world, world_at = packing(World)
_pack_params, params_at = packing(Params)


@packs(World)
@entry_over(*SOURCES)
def _packed_world(memory: Ints, world: World) -> int:
    return _pack_world(memory, world)


@packs(Params)
@entry_over(*SOURCES)
def _packed_params(memory: Ints, params: Params) -> int:
    return _pack_params(memory, params)


@inlined
def side_of(world: World, n: int) -> int:
    """That of environment n's present interval."""
    return world.states[n].serial % _SIDES


@inlined
def decision_of(world: World, n: int) -> Decisions:
    """Where the decision for environment n's present interval is written."""
    active, backhaul, depth = world.decisions
    side = side_of(world, n)
    return Decisions(active[n, side], backhaul[n, side], depth[n, side])


@inlined
def network_of(world: World, n: int, params: Address, channels: Complexes) -> packed.PackedInstance:
    """Environment n's present interval, on `world.queue.channels` or on `world.queue.truth`."""
    queue, side = world.queue, side_of(world, n)
    count, arrivals = queue.counts[n, side].users, queue.arrivals[n, side]
    users = packed.Users(
        channels[n, side][:count],
        queue.path_gain[n, side][:count],
        queue.noise_w[n, side][:count],
        queue.file[n, side][:count],
        queue.patience[n, side][:count],
    )
    was_active = world.stations.was_active[n, side]
    site = params_at(params).site
    return packed.PackedInstance(site, users, was_active, arrivals.time_of_day, arrivals.expected)


@step
def compact_stock(state: Any, channels: Complexes, facts: Reals, request: Ints) -> None:
    """Keep only the rows that are still needed, and move them to the front of one stock.

    Those are the rows in `request`, which is renumbered, and those that are yet to arrive.
    """
    unused = state.stocked - state.taken
    for kept in range(len(request) + unused):
        row = request[kept] if kept < len(request) else state.taken + kept - len(request)
        if row != kept:
            copy_into(channels[kept], channels[row])
            copy_into(facts[kept], facts[row])
    for kept in range(len(request)):
        request[kept] = kept
    state.taken, state.stocked = len(request), len(request) + unused
