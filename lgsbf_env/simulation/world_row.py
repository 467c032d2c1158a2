"""One environment's row of the world, as Python reads and writes it."""

import math
from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.beamforming.admission_trials import Answer
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry_over
from lgsbf_env.jit.rows import Batch, Row, mapped
from lgsbf_env.jit.structs import Address
from lgsbf_env.network.decision import Decision, unchecked_decision
from lgsbf_env.network.depths import deepest_of, sink_times_of
from lgsbf_env.network.fading import aging_channels
from lgsbf_env.network.instance import NOBODY_WAITS, changed
from lgsbf_env.network.memory import memory_for
from lgsbf_env.network.packed import site_of
from lgsbf_env.network.power import sleep_w
from lgsbf_env.network.stream import stream_of
from lgsbf_env.simulation.metrics import StepMetrics
from lgsbf_env.simulation.requests import TrafficChunk
from lgsbf_env.simulation.settlement import Settlement
from lgsbf_env.simulation.world import (
    SOURCES,
    Decisions,
    Params,
    Queue,
    Results,
    Stations,
    World,
    blank_stock,
    blank_world,
    compact_stock,
    side_of,
    world_at,
)

_NO_WATTS, _NO_COUNTS = frozen(np.zeros((0, 0))), frozen(np.zeros(0, np.int64))
_WITHOUT_DEPTHS = {
    "first_depth": _NO_COUNTS,
    "first_notice": _NO_COUNTS,
    "first_wake_requested": frozen(np.zeros(0, bool)),
    "depth_w": _NO_WATTS,
    "depth_delay": _NO_COUNTS,
    "depth_wake_w": _NO_WATTS,
    "depth_sink": _NO_COUNTS,
    "max_depth": _NO_COUNTS,
    "least_patience": 0,
}


class EmptyQueue(Instance):
    """An interval in which nobody waits: the stations alone."""

    def _refuse(self, **_: Any) -> Any:
        raise InputError(NOBODY_WAITS)

    replace = _refuse
    unit_noise_channels: Any = property(_refuse)

    def __reduce__(self) -> tuple[Any, ...]:
        """Not through the constructor, which insists on a user."""
        return object.__new__, (EmptyQueue,), vars(self)


class Surroundings(NamedTuple):
    """What an interval has beyond the world's arrays."""

    network: Instance  # for its stations, caches and charges; its users are not read
    capacity: int  # the most users that may be present
    has_xy: bool
    truth: Instance | None = None  # if a subclass of `Instance` has drawn its own

    def params(self, settlement: Settlement, draw: Address, traffic: Address) -> Params:
        network = self.network
        depths: Any = _sleep_params(network) if settlement.sleeps else _WITHOUT_DEPTHS
        return Params(
            site=site_of(network),
            can_wait=settlement.queues,
            capacity=self.capacity,
            sleep_w=sleep_w(network),
            redraws=network.redraws,
            max_dropped=math.nan if network.max_dropped is None else network.max_dropped,
            max_delay_ms=math.nan if network.max_delay_ms is None else network.max_delay_ms,
            interval_ms=1000 * (network.interval_s or 0.0),
            first_active=network.was_active,
            draw=draw,
            traffic=traffic,
            **depths,
        )


def _sleep_params(network: Instance) -> dict[str, Any]:
    requested = network.wake_requested
    if requested is None:
        requested = frozen(np.zeros(network.stations, bool))
    return {
        "first_depth": network.depth,
        "first_notice": network.notice,
        "first_wake_requested": requested,
        "depth_w": network.depth_w,
        "depth_delay": network.depth_delay,
        "depth_wake_w": network.depth_wake_w,
        "depth_sink": sink_times_of(network),
        "max_depth": deepest_of(network),
        "least_patience": network.least_patience,
    }


class Interval(NamedTuple):
    """Views of one side of a row."""

    queue: Queue
    stations: Stations
    decision: Decisions
    answer: Answer
    results: Results

    @property
    def users(self) -> int:
        return int(self.queue.counts["users"])

    @property
    def groups(self) -> int:
        return int(self.queue.counts["groups"])

    def instance(self, around: Surroundings, sleeps: bool, true: bool = False) -> Instance:
        """A copy of it as it is seen, or on its true channels."""
        network, queue, users = around.network, self.queue, self.users
        was_active = frozen(self.stations.was_active.copy())
        if true and around.truth is not None:
            own = {"was_active": was_active, "cache": network.cache}
            return changed(type(around.truth), around.truth, own)
        by_user = {
            "channels": queue.truth if true else queue.channels,
            "path_gain": queue.path_gain,
            "noise_w": queue.noise_w,
            "requests": queue.file,
        }
        _, time_of_day, mean, *_ = queue.arrivals.item()
        fields: dict[str, Any] = {"was_active": was_active, "time_of_day": time_of_day}
        if around.has_xy:
            by_user["user_xy"] = queue.xy
        if network.patience is not None:
            by_user["patience"], fields["arrivals"] = queue.patience, mean
        if sleeps:
            fields["depth"] = frozen(self.stations.depth.copy())
            fields["notice"] = frozen(self.stations.notice.copy())
            if network.depth_sink is not None:
                fields["wake_requested"] = frozen(self.stations.wake_requested.copy())
        if true:
            fields["csi_correlation"] = 1.0
        fields |= {name: frozen(array[:users].copy()) for name, array in by_user.items()}
        return changed(type(network) if users else EmptyQueue, network, fields)

    def decided(self, sleeps: bool) -> Decision:
        active, backhaul, depth = self.decision
        return unchecked_decision(active, backhaul[:, : self.groups], depth if sleeps else None)

    def metrics(self, capacity: int, sleeps: bool) -> StepMetrics:
        numbers, dropped, depth, costs = self.results
        arrays = dropped[:capacity].copy(), depth.copy() if sleeps else depth[:0], costs.copy()
        fields: Any = *numbers.item(), *arrays
        return StepMetrics(*fields)


class WorldRow(Row[World]):
    """`state` is its record of `STATE`, and writes through to the world."""

    def _bind(self, batch: Batch[World], index: int) -> None:
        super()._bind(batch, index)
        self.state: Any = batch.arrays.states[index]
        self.sizes = batch.arrays.queue.channels.shape[2:]  # capacity, stations and antennas
        self._sides: list[Any] = [None, None]

    def interval(self, serial: int) -> Interval:
        """The present one, or the one before it."""
        side = serial % 2
        if self._sides[side] is None:
            world, place = self.batch.arrays, (self.index, side)
            parts = world.queue, world.stations, world.decisions, world.answers, world.results
            *before, answer, results = (type(p)(*[a[place] for a in p]) for p in parts)
            views: Any = *before, Answer(*answer), results
            self._sides[side] = Interval(*views)
        return self._sides[side]

    @property
    def present(self) -> Interval:
        return self.interval(self.state["serial"])

    @property
    def lifetime(self) -> int:
        return self.batch.arrays.stock.channels.shape[2]

    def move_to(self, batch: Batch[World], index: int) -> None:
        _lengthen(batch, self.lifetime)
        _lengthen(self.batch, batch.arrays.stock.channels.shape[2])
        super().move_to(batch, index)

    def resized(self, capacity: int, stations: int, antennas: int) -> "WorldRow":
        """A batch of one with these sizes, and as much of this row as fits them."""
        world = blank_world(capacity, stations, antennas, self.lifetime)
        mapped(lambda new, old: _copy_overlap(new, old[self.index :]), world, self.batch.arrays)
        return WorldRow(world)

    def make_room_for(self, lifetime: int) -> None:
        _lengthen(self.batch, lifetime)

    def load(self, chunk: TrafficChunk, keeps_queue: bool) -> None:
        """Plan the coming intervals. The present's requests are kept if they may wait."""
        requests, lifetime = chunk.requests.channels.shape[:2]
        self.make_room_for(lifetime)
        first = _make_room(
            self.batch.address, self.index, keeps_queue, requests, len(chunk.arrivals)
        )
        world, rows = self.batch.arrays, slice(first, first + requests)
        world.stock.channels[self.index, rows, :lifetime] = chunk.requests.channels
        world.stock.facts[self.index, rows] = chunk.requests.facts
        world.arrivals[self.index, : len(chunk.arrivals)] = chunk.arrivals

    def forget_the_future(self, seed: int, correlation: float) -> None:
        """Keep the present. Its channels go on to age as `seed` has it, and nothing is planned."""
        queue, users, lifetime = self.present.queue, self.present.users, self.lifetime
        _make_room(self.batch.address, self.index, True, 0, 0)
        seen = queue.channels[:users], queue.path_gain[:users]
        aging = aging_channels(*seen, correlation, lifetime - 1, stream_of(seed))
        queue.truth[:users] = aging[:, 1]
        since_now = np.maximum(np.arange(lifetime) - queue.waited[:users, None], 0)
        stock = self.batch.arrays.stock.channels[self.index]
        stock[:users] = aging[np.arange(users)[:, None], since_now]


def _lengthen(batch: Batch[World], lifetime: int) -> None:
    """Give every row's stock room for requests that go through so many channels."""
    old = batch.arrays.stock
    count, _, held, stations, antennas = old.channels.shape
    if lifetime <= held:
        return
    size = old.channels.nbytes // held * lifetime
    with memory_for("the channels of waiting requests", size, "lower patience or users"):
        new = blank_stock(count, batch.arrays.queue.file.shape[2], stations, antennas, lifetime)
    mapped(_copy_overlap, new, old)
    batch.replace(batch.arrays._replace(stock=new))


def _copy_overlap(target: Any, source: Any) -> None:
    overlap = tuple(map(slice, np.minimum(target.shape, source.shape)))
    target[overlap] = source[overlap]


@entry_over(*SOURCES)
def _make_room(address: Address, n: int, keeps_queue: bool, requests: int, intervals: int) -> int:
    """For so many more, in place of all that was planned. Returns the first request's row."""
    world = world_at(address)
    state, side = world.states[n], side_of(world, n)
    present = world.queue.request[n, side][: world.queue.counts[n, side].users * keeps_queue]
    state.taken = state.stocked
    compact_stock(state, world.stock.channels[n], world.stock.facts[n], present)
    state.stocked += requests
    state.place, state.planned = -1, intervals
    return state.taken
