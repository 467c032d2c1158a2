"""Draw each interval's arrivals in compiled code, where users come by the paper's law alone.

The numbers are those that `Episode` and `Arrivals` draw in Python for every other scenario.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit import allocating, entry_over, inlined
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.routine import routine
from lgsbf_env.jit.structs import Address, Packed, calling, packing, packs
from lgsbf_env.network import population
from lgsbf_env.network.day import DAY_S, interpolate_loads, start_of_episode
from lgsbf_env.network.derived import largest_snrs
from lgsbf_env.network.fading import age_by_one, fill_aging_channels
from lgsbf_env.network.geometry import NO_AREA_FOR_USERS
from lgsbf_env.network.instance import LARGEST_SNR, SNR_TOO_LARGE, changed
from lgsbf_env.network.population import UserLaw, fill_users, user_law_of
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.network.stream import poisson, reseed
from lgsbf_env.simulation import world as worlds
from lgsbf_env.simulation.arrivals import (
    Arrivals,
    ArrivalsByCell,
    closing_intervals,
    queue_network_of,
)
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.requests import FILE, NOISE_W, PATH_GAIN, PATIENCE, X_M, Y_M
from lgsbf_env.simulation.settlement import Settlement
from lgsbf_env.simulation.snapshots import draws_its_own_truth
from lgsbf_env.simulation.world import (
    ARRIVALS_STREAM,
    TRUTH_STREAM,
    USERS_STREAM,
    World,
    compact_stock,
    params_at,
    side_of,
    world_at,
)

LARGEST_SEED = 2**63 - 1
_SOURCES = (
    *worlds.SOURCES,
    *population.SOURCES,
    "network.day",
    "network.population",
    "network.purposes",
)
_DRAWN, _ENDED, _NO_ROOM, _TOO_STRONG = range(1, 5)
_TRUTH: Any = np.int64(1)  # outside a queue; numba would compile the callee again for a literal
_OF_ARRIVALS, _OF_TRUTHS = int(Purpose.ARRIVALS), int(Purpose.TRUTH)


class TrafficLaw(NamedTuple):
    users: UserLaw
    noise_w: float
    correlation: float  # of a channel with the next interval's, or with its truth
    patience: Annotated[Ints, 1]  # [file]
    longest_patience: int
    peak: float  # the arrivals, or their mean, at full load
    is_poisson: bool
    loads: Annotated[Reals, 2]  # [time of day, curve], as shares of the peak; they add up
    is_by_cell: bool  # then there is a curve for each station, and otherwise one for them all
    interval_s: float  # 0 if it is always midnight
    start_hour: float
    closing: int  # the most intervals after the last one with arrivals
    plays_all_closing: bool


_pack, _law_at = packing(TrafficLaw)


@packs(TrafficLaw)
@entry_over(*_SOURCES)
def _packed_law(memory: Ints, law: TrafficLaw) -> int:
    return _pack(memory, law)


class CompiledTraffic:
    """What compiled code needs to draw any episode of one scenario, under one settlement."""

    def __init__(self, scenario: ScenarioValue, settlement: Settlement) -> None:
        self.scenario, self.settlement = scenario, settlement
        queues = settlement.queues
        longest = int(scenario.patience_by_file.max()) if queues else 0
        self.lifetime = longest + 2
        self.network = changed(Instance, scenario.blank, {})
        if queues:
            self.network = queue_network_of(scenario, self.network, settlement.sleeps)
        self.law = Packed(
            TrafficLaw(
                users=user_law_of(scenario),
                noise_w=scenario.noise_w,
                correlation=scenario.csi_correlation if settlement.partial or queues else 1.0,
                patience=scenario.patience_by_file * queues,
                longest_patience=longest,
                peak=float((queues and scenario.arrivals) or scenario.users),
                is_poisson=queues and scenario.arrivals is not None,
                loads=scenario.loads_of_a_queue if queues else np.ones((1, 1)),
                is_by_cell=queues and scenario.loads_by_cell is not None,
                interval_s=scenario.interval_s * scenario.has_clock,
                start_hour=scenario.start_hour_code,
                closing=closing_intervals(scenario, longest) if queues else 0,
                plays_all_closing=scenario.pools_requests,
            )
        )

    @staticmethod
    def can_draw(episode: Any, settlement: Settlement, seed: int) -> bool:
        """Whether compiled code can stand in for this iterator over intervals."""
        kinds = (Arrivals, ArrivalsByCell) if settlement.queues else (Episode,)
        if type(episode) not in kinds or episode.interval:
            return False
        scenario = episode.scenario
        if isinstance(episode, Arrivals):
            is_plain = episode.sleeps == settlement.sleeps
        else:
            is_plain = not episode.redraw and not draws_its_own_truth(Instance)
        # A count is rounded from the curve. On a tie, its last bit must be numpy's.
        is_rounded = scenario.load_curve and not (settlement.queues and scenario.arrivals)
        return (
            is_plain
            and not is_rounded
            and population.is_memoryless(scenario)
            and scenario.has_fixed_placement
            and episode.intervals <= scenario.intervals + 1
            and 0 <= min(episode.seed, seed) <= max(episode.seed, seed) <= LARGEST_SEED
        )


class _Request(NamedTuple):
    world: Address
    n: int


_call, _unpack = calling(_Request)


@inlined
def draw_next(world: Address, n: int, routine_address: Address) -> None:
    """Plan environment n's next interval, unless its episode is over."""
    status = _call(routine_address, _Request(world, n))
    if status == _NO_ROOM:
        raise InputError(NO_AREA_FOR_USERS)
    if status == _TOO_STRONG:
        raise InputError(SNR_TOO_LARGE)


@routine(*_SOURCES)
def draw_interval(address: Address) -> int:
    world_address, n = _unpack(address)
    world = world_at(world_address)
    state, streams = world.states[n], world.streams[n]
    params = params_at(state.params)
    law = _law_at(params.traffic)
    if state.interval >= state.intervals + law.closing:
        return _ENDED
    if not state.is_seeded:
        seeds = _seeds(state.seed, _OF_ARRIVALS, state.interval)
        reseed(streams[USERS_STREAM], seeds[:1])
        reseed(streams[ARRIVALS_STREAM], seeds[:2])
        state.is_seeded = True

    if state.interval == 0:
        state.start = start_of_episode(law.start_hour, state.seed)
    loads = np.empty(law.loads.shape[1])
    arrivals = world.arrivals[n, 0]
    arrivals.time_of_day = (state.start + state.interval * law.interval_s / DAY_S) % 1.0
    mean = law.peak * interpolate_loads(law.loads, arrivals.time_of_day, loads)

    # A queue draws a whole network's users at a time, unless the time of day decides where they
    # stand. Outside a queue each interval has its own.
    by_cell = loads if law.is_by_cell else loads[:0]
    if state.interval == 0 or not params.can_wait:
        state.taken = state.stocked
        if not law.is_by_cell:
            status = _restock(world, n, law, params.capacity, params.can_wait, by_cell)
            if status != _DRAWN:
                return status
    _count_arrivals(state, streams[ARRIVALS_STREAM], law, params.can_wait, mean, arrivals)
    state.place, state.planned = -1, 1
    needed = min(arrivals.arrived, params.capacity)
    if state.taken + needed > state.stocked:
        users = needed if law.is_by_cell else params.capacity
        return _restock(world, n, law, users, params.can_wait, by_cell)
    return _DRAWN


@allocating
def _seeds(seed: int, purpose: int, interval: int) -> Ints:
    seeds = np.empty(3, np.int64)
    seeds[0], seeds[1], seeds[2] = seed, purpose, interval
    return seeds


@allocating
def _count_arrivals(
    state: Any, stream: Any, law: TrafficLaw, queues: bool, mean: float, arrivals: Any
) -> None:
    arrivals.expected = mean if queues else 0.0
    arrivals.draining = state.interval >= state.intervals
    arrivals.overtime = arrivals.draining and not law.plays_all_closing
    arrivals.only_shown = False
    if arrivals.draining:
        arrivals.arrived = 0
    elif law.is_poisson:
        arrivals.arrived = poisson(stream, mean)
    else:
        arrivals.arrived = round(mean) if queues else max(1, round(mean))


@allocating
def _restock(world: World, n: int, law: TrafficLaw, users: int, queues: bool, loads: Reals) -> int:
    """Add so many requests to the stock, each with its channels in every interval of its life."""
    state, streams, side = world.states[n], world.streams[n], side_of(world, n)
    waiting = world.queue.counts[n, side].users if queues else 0
    present = world.queue.request[n, side][:waiting]
    compact_stock(state, world.stock.channels[n], world.stock.facts[n], present)
    aging = world.stock.channels[n][state.stocked : state.stocked + users]
    facts = world.stock.facts[n][state.stocked : state.stocked + users]
    state.stocked += users

    stations, antennas = aging.shape[2:]
    file, xy = np.empty(users, np.int64), np.empty((users, 2))
    path_gain = np.empty((users, stations))
    channels = np.empty((users, stations, antennas), np.complex128)
    if not fill_users(streams[USERS_STREAM], law.users, loads, file, xy, path_gain, channels):
        return _NO_ROOM
    noise_w = np.empty(users)
    noise_w.fill(law.noise_w)
    largest, largest_mean = largest_snrs(channels, path_gain, noise_w)
    if largest > LARGEST_SNR or (law.correlation < 1 and largest_mean > LARGEST_SNR):
        return _TOO_STRONG

    for k in range(users):
        facts[k, FILE], facts[k, PATIENCE] = file[k], law.patience[file[k]]
        facts[k, NOISE_W], facts[k, X_M], facts[k, Y_M] = law.noise_w, xy[k, 0], xy[k, 1]
        copy_into(facts[k][PATH_GAIN:], path_gain[k])
        copy_into(aging[k, 0], channels[k])
    if queues:
        later = law.longest_patience + 1
        fill_aging_channels(streams[ARRIVALS_STREAM], path_gain, law.correlation, later, aging)
    elif law.correlation < 1:
        reseed(streams[TRUTH_STREAM], _seeds(state.truth_seed, _OF_TRUTHS, state.interval))
        age_by_one(streams[TRUTH_STREAM], path_gain, law.correlation, _TRUTH, aging)
    else:
        for k in range(users):
            copy_into(aging[k, 1], channels[k])
    return _DRAWN
