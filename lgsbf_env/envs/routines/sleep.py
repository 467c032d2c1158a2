"""`Sleep-v0`: the action is each station's depth, and the scheduler decides whom to serve."""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import allocating, entry_over
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, Packed, packing, packs
from lgsbf_env.network.depths import is_ready
from lgsbf_env.network.packed import PackedInstance
from lgsbf_env.scheduler import forecast
from lgsbf_env.scheduler.features import FEATURES, describe
from lgsbf_env.scheduler.forecast import SERVICE
from lgsbf_env.scheduler.predictor import AdmissionPredictor, Singles, shipped_predictor
from lgsbf_env.scheduler.pricing import Pricing, compiled_blank_prices, fill_prices
from lgsbf_env.scheduler.search import Schedule, call_search, search_schedule
from lgsbf_env.simulation import task_buffers
from lgsbf_env.simulation.task_buffers import DECIDE, DECIDED, buffers_at, request_at
from lgsbf_env.simulation.world import (
    Records,
    decision_of,
    network_of,
    params_at,
    side_of,
    world_at,
)

_SOURCES = (*task_buffers.SOURCES, "network.depths", "scheduler")
_OF_FORECAST = forecast.FEATURES
_OTHER_PRICES = Pricing(0.0)[1:]


class SleepArrays(NamedTuple):
    seen: Annotated[Singles, 3]  # [station, feature]
    prices: Annotated[Reals, 2]  # the scheduler's: the first of its `Pricing`, wait_w and drop_w
    # The scheduler's latest plan for the present interval, and the stations that it could use.
    ready: Annotated[Bools, 2]
    serving: Annotated[Bools, 2]  # those that it was told to use if they are of any help
    active: Annotated[Bools, 2]
    fetches: Annotated[Bools, 3]
    service: Annotated[Records, 2, SERVICE]


def blank_sleep_arrays(capacity: int, stations: int) -> SleepArrays:
    """For one environment."""
    return SleepArrays(
        seen=np.zeros((1, stations, len(FEATURES)), np.float32),
        prices=np.zeros((1, 3)),
        ready=np.zeros((1, stations), bool),
        serving=np.zeros((1, stations), bool),
        active=np.zeros((1, stations), bool),
        fetches=np.zeros((1, stations, capacity), bool),
        service=np.zeros((1, capacity), SERVICE),
    )


class _Scheduler(NamedTuple):
    search: Address  # of `search_schedule`
    predictor: AdmissionPredictor


@cache
def packed_scheduler() -> Packed[_Scheduler]:
    """The routine's constants."""
    return Packed(_Scheduler(search_schedule.address, shipped_predictor()))


_pack_arrays, _arrays_at = packing(SleepArrays)
_pack_scheduler, _scheduler_at = packing(_Scheduler)


@packs(SleepArrays)
@entry_over(*_SOURCES)
def _packed_arrays(memory: Ints, arrays: SleepArrays) -> int:
    return _pack_arrays(memory, arrays)


@packs(_Scheduler)
@entry_over(*_SOURCES)
def _packed_scheduler(memory: Ints, scheduler: _Scheduler) -> int:
    return _pack_scheduler(memory, scheduler)


@routine(*_SOURCES)
def sleep_routine(address: Address) -> int:
    request = request_at(address)
    world, buffers = world_at(request.world), buffers_at(request.buffers)
    own, scheduler = _arrays_at(request.own), _scheduler_at(request.constants)
    n, row, side = request.n, request.row, side_of(world, request.n)
    network = network_of(world, n, world.states[n].planning_params, world.queue.channels)
    depth, notice = world.stations.depth[n, side], world.stations.notice[n, side]
    ready, serving = own.ready[row], own.serving[row]
    params = params_at(world.states[n].params)

    if request.phase == DECIDE:
        active, backhaul, wanted = decision_of(world, n)
        is_planned = True  # the observation's plan holds if the same stations are ready
        for j in range(len(ready)):
            # Only `SleepOrServeEnv` has an action beyond the depths.
            serving[j] = buffers.actions[row, j] == len(params.depth_delay)
            wanted[j] = 0 if serving[j] else min(buffers.actions[row, j], params.max_depth[j])
            is_planned &= not serving[j] and ready[j] == is_ready(notice[j], wanted[j])
            ready[j] = is_ready(notice[j], wanted[j])
        if not is_planned:
            _plan(network, scheduler, own, row)
        for j in range(len(ready)):
            active[j] = own.active[row, j]
            for m in range(world.queue.counts[n, side].groups):
                backhaul[j, m] = active[j] and own.fetches[row, j, m]
        return DECIDED

    for j in range(len(ready)):  # the agent is shown the plan if all at depth 0 were to stay there
        ready[j], serving[j] = depth[j] == 0, False
    _plan(network, scheduler, own, row)
    modes = params.depth_delay, params.depth_wake_w, params.least_patience
    describe(network, depth, notice, *modes, own.active[row], own.service[row], own.seen[row])
    buffers.episodes[row].work = len(network.users.requests)
    return DONE


@allocating
def _plan(network: PackedInstance, scheduler: _Scheduler, own: SleepArrays, row: int) -> None:
    users, ready = len(network.users.requests), own.ready[row]
    any_ready = False
    for is_station_ready in ready:
        any_ready |= is_station_ready
    if not (users and any_ready):
        own.active[row].fill(False)
        return
    prices = compiled_blank_prices(users, len(ready))
    price, wait_w, drop_w = own.prices[row, 0], own.prices[row, 1], own.prices[row, 2]
    fill_prices(network, Pricing(price, *_OTHER_PRICES), wait_w, drop_w, prices)
    for j in range(len(ready)):
        prices.awake_w[j] -= own.serving[row, j] * network.site.static_w[j]
    features = np.empty((users, _OF_FORECAST), np.float32)
    schedule = Schedule(own.active[row], own.fetches[row], own.service[row], features, np.empty(1))
    call_search(scheduler.search, (network, scheduler.predictor, prices, ready, schedule))
