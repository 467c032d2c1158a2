"""An interval under partial service as one job: its truth, admission, next draw and observation.

It joins the compiled parts that `Simulator` calls one by one, and gives the same numbers. So a
thread can step an environment without Python.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.beamforming import compiled_admission
from lgsbf_env.beamforming.compiled_admission import TALLY, Answer, Network, pack_admission
from lgsbf_env.jit import entry_over, inlined, merged, slow_to_compile
from lgsbf_env.jit.routine import ROW, Routine, call, packing
from lgsbf_env.network.derived import largest_snrs
from lgsbf_env.network.fading import PER_PART, age
from lgsbf_env.network.geometry import fill_positions
from lgsbf_env.network.instance import LARGEST_SNR
from lgsbf_env.network.propagation import fill_channels
from lgsbf_env.network.stream import WORDS, fill_normal, seed_stream, uniform
from lgsbf_env.observation import Shown, fill_groups, fill_mean_snr, fill_stations, fill_users

_SOURCES = (*compiled_admission.SOURCES, "beamforming.compiled_admission", "network", "observation")
_MIDNIGHT = 0.0  # the time of day in a network that does not change
MOST_ENTROPY = 8
PROGRESS = np.dtype(
    [
        ("interval", np.int64),  # the one that is shown; -1 before the first draw
        ("stream", np.uint64, WORDS),  # the episode's
        ("entropy", np.uint32, MOST_ENTROPY),  # of the truth; the last word is the interval
        ("words", np.int64),  # of that entropy
        ("refused", bool),  # the draw is one that `Episode` refuses
    ],
    align=True,
)


class Rules(NamedTuple):
    """What all the environments of a batch share."""

    admission: int  # the address of `ADMIT`
    solver: int  # and of `MINIMISE`
    tolerance: float
    correlation: float
    request_quantiles: Annotated[Reals, 1]
    station_xy: Annotated[Reals, 2]
    radius_m: float
    exclusion_m: float
    gain_1km_db: float
    slope_db: float
    shadowing_db: float


class Ledger(NamedTuple):
    """What goes in and comes out."""

    progress: Annotated[NDArray[Any], 1, PROGRESS]  # one record
    path_gain: Annotated[Reals, 2]
    action: Annotated[Bools, 1]  # to be settled
    # Of the latest interval that was settled.
    settled_action: Annotated[Bools, 1]
    were_active: Annotated[Bools, 1]  # before it
    admitted: Annotated[Bools, 1]
    tally: Annotated[NDArray[Any], 1, TALLY]


class Seen(NamedTuple):
    """The arrays of an observation that are not the same for every network."""

    direction: Annotated[Shown, 4]
    gain: Annotated[Shown, 2]
    noise: Annotated[Shown, 1]
    user_mask: Annotated[Shown, 1]
    member: Annotated[Shown, 2]
    group_mask: Annotated[Shown, 1]
    sinr: Annotated[Shown, 1]
    cached: Annotated[Shown, 2]
    fetch_cost: Annotated[Shown, 2]
    fetch_load: Annotated[Shown, 2]
    station: Annotated[Shown, 2]
    network: Annotated[Shown, 1]
    path_gain: Annotated[Shown, 2]


class _Interval(NamedTuple):
    rules: Rules
    network: Network  # as it is seen
    ledger: Ledger
    seen: Seen


_pack, _unpack = packing(_Interval)


@merged
def _settle(rules: Rules, network: Network, ledger: Ledger, groups: int) -> None:
    users, stations, antennas = network.channels.shape
    progress = ledger.progress[0]
    truth = network.channels
    if rules.correlation < 1:
        progress.entropy[progress.words - 1] = progress.interval
        stream = np.zeros(WORDS, np.uint64)
        seed_stream(progress.entropy[: progress.words], stream)
        truth = np.empty((users, stations, antennas), np.complex128)
        fill_normal(stream, PER_PART, truth.view(np.float64))
        age(network.channels, ledger.path_gain, rules.correlation, truth)

    backhaul = np.empty((stations, groups), np.bool_)
    room_for_groups = len(ledger.action) // stations - 1
    for j in range(stations):
        for m in range(groups):
            backhaul[j, m] = ledger.action[stations + j * room_for_groups + m]
    ledger.admitted.fill(False)
    ledger.tally[0].transmit_w = ledger.tally[0].floor_w = 0.0
    ledger.tally[0].solves = 0
    answer = Answer(
        np.zeros((groups, stations, antennas), np.complex128),
        np.zeros(users + stations),
        ledger.admitted,
        np.zeros((stations, groups)),
        ledger.tally,
    )
    true_network = network[:1] + (truth,) + network[2:]  # noqa: RUF005  (numba has no *)
    active, priority = ledger.action[:stations], np.zeros(users)
    admission = rules.solver, rules.tolerance, true_network, active, backhaul, priority, answer
    row = np.empty(ROW, np.int64)
    pack_admission(row, rules.admission, admission)
    call(row)
    _keep_alive(admission)

    for bit in range(len(ledger.action)):
        ledger.settled_action[bit] = ledger.action[bit]
    for j in range(stations):
        ledger.were_active[j] = network.was_active[j]
        network.was_active[j] = ledger.action[j]


@intrinsic
def _keep_alive(_: Any, value: Any) -> Any:
    """Numba frees an array after its last use, and a row's pointers to it do not count."""
    return types.none(value), lambda context, *_: context.get_dummy_value()


@merged
def _draw(rules: Rules, network: Network, ledger: Ledger) -> bool:
    """In the order of `next_population`. False if the draw is to be refused."""
    users, stations, antennas = network.channels.shape
    stream = ledger.progress[0].stream[:]
    for k in range(users):
        network.demand.requests[k] = _count_up_to(rules.request_quantiles, uniform(stream))
    xy = np.empty((users, 2))
    if not fill_positions(stream, rules.station_xy, rules.radius_m, rules.exclusion_m, xy):
        return False
    for _ in range(users):
        uniform(stream)  # a heading, for users who walk
    shadowing = np.empty((users, stations))
    fill_normal(stream, 1.0, shadowing)
    fading = np.empty((users, stations, antennas), np.complex128)
    fill_normal(stream, PER_PART, fading.view(np.float64))
    law = rules.gain_1km_db, rules.slope_db, rules.shadowing_db
    fill_channels(*law, xy, rules.station_xy, shadowing, fading, network.channels, ledger.path_gain)
    largest, largest_mean = largest_snrs(network.channels, ledger.path_gain, network.noise_w)
    return largest <= LARGEST_SNR and (rules.correlation == 1 or largest_mean <= LARGEST_SNR)


@inlined
def _count_up_to(ascending: Reals, value: float) -> int:
    """`searchsorted` from the right, which takes numba seconds to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] <= value else (low, middle)
    return low


@merged
def _observe(network: Network, ledger: Ledger, seen: Seen) -> None:
    noise_w, max_power_w = network.noise_w, network.max_power_w
    fill_users(
        network.channels,
        noise_w,
        max_power_w,
        seen.direction,
        seen.gain,
        seen.noise,
        seen.user_mask,
    )
    for padded in (seen.member, seen.cached, seen.fetch_cost, seen.fetch_load):
        padded.fill(0.0)
    seen.group_mask.fill(0.0)
    seen.sinr.fill(0.0)
    fill_groups(
        network.demand[:],
        network.backhaul_capacity_bps,
        seen.member,
        seen.group_mask,
        seen.sinr,
        seen.cached,
        seen.fetch_cost,
        seen.fetch_load,
    )
    fill_stations(
        network.static_w,
        network.wake_w,
        network.amplifier_slope,
        max_power_w,
        network.was_active,
        _MIDNIGHT,
        network.max_stations_per_group,
        seen.station,
        seen.network,
    )
    fill_mean_snr(ledger.path_gain, noise_w, max_power_w, network.channels.shape[2], seen.path_gain)


@slow_to_compile("the step of a batch")
@entry_over(*_SOURCES)
def _play(row: Ints) -> None:
    rules, network, ledger, seen = _unpack(row)
    progress = ledger.progress[0]
    if progress.interval >= 0:
        groups = 0
        for present in seen.group_mask:
            groups += present > 0
        _settle(rules, network, ledger, groups)
    progress.interval += 1
    progress.refused = not _draw(rules, network, ledger)
    if not progress.refused:
        _observe(network, ledger, seen)


@entry_over(*_SOURCES)
def _fill(row: Ints, address: int, interval: _Interval) -> int:
    return _pack(row, address, interval)


PLAY = Routine(_play, _fill)
