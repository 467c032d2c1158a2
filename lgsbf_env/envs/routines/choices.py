"""`Choices-v0`: each action answers one question, and the last answer completes the decision."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.choices import layout
from lgsbf_env.choices.features import FEATURES, LIMIT, SEEN, show
from lgsbf_env.choices.layout import NO, NOBODY, PLANS, PRESENT, YES, EstimateArrays, Plan
from lgsbf_env.choices.opening import load_interval, usual_w
from lgsbf_env.choices.questions import accept, ask, begin
from lgsbf_env.choices.service import prefetch_users
from lgsbf_env.jit import entry_over, merged, record, step
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.rows import zeros
from lgsbf_env.jit.structs import Address, packing, packs
from lgsbf_env.network.packed import groups_of
from lgsbf_env.simulation import task_buffers
from lgsbf_env.simulation.task_buffers import (
    ASKS_AGAIN,
    DECIDE,
    DECIDED,
    OBSERVE,
    buffers_at,
    report_opening,
    request_at,
)
from lgsbf_env.simulation.world import (
    Decisions,
    Records,
    World,
    decision_of,
    network_of,
    params_at,
    side_of,
    world_at,
)

_SOURCES = (*task_buffers.SOURCES, "choices")
_WORK_OF_SETTLING = 20  # questions

PROGRESS = record(
    ("goes_on", bool),  # whether an episode is more than one interval
    ("users", int),  # of the interval that is asked about
    ("groups", int),
    ("charged_w", float),  # what the interval's rewards have added up to so far
    ("backlog_w", float),  # the guess at the later cost of those whom the last one left waiting
)


class ChoicesArrays(NamedTuple):
    """An interval takes the first rows, or the first entries, that it needs."""

    seen: Annotated[NDArray[np.float32], 2]
    progress: Annotated[Records, 1, PROGRESS]
    stations: Annotated[Records, 2, layout.STATION]
    groups: Annotated[Records, 2, layout.GROUP]
    links: Annotated[Records, 3, layout.LINK]
    users: Annotated[Records, 2, layout.USER]
    common: Annotated[Records, 1, layout.COMMON]
    awake: Annotated[Bools, 3]
    holds: Annotated[Bools, 2]
    service: Annotated[Records, 2, layout.SERVICE]


def blank_choices_arrays(capacity: int, stations: int) -> ChoicesArrays:
    """For one environment."""
    return ChoicesArrays(
        seen=zeros((1, len(FEATURES)), np.float32),
        progress=zeros((1,), PROGRESS),
        stations=zeros((1, stations), layout.STATION),
        groups=zeros((1, capacity), layout.GROUP),
        links=zeros((1, capacity, stations), layout.LINK),
        users=zeros((1, capacity), layout.USER),
        common=zeros((1,), layout.COMMON),
        awake=zeros((1, PLANS, stations), bool),
        holds=zeros((1, PLANS * capacity * stations), bool),
        service=zeros((1, PLANS * capacity), layout.SERVICE),
    )


_pack, _arrays_at = packing(ChoicesArrays)


@packs(ChoicesArrays)
@entry_over(*_SOURCES)
def _packed(memory: Ints, arrays: ChoicesArrays) -> int:
    return _pack(memory, arrays)


@routine(*_SOURCES, announced_as="the questions of Choices-v0")
def choices_routine(address: Address) -> int:
    request = request_at(address)
    world, buffers, own = (
        world_at(request.world),
        buffers_at(request.buffers),
        _arrays_at(request.own),
    )
    n, row = request.n, request.row
    episode, progress, common = buffers.episodes[row], own.progress[row], own.common[row]
    answer: Any = np.int64(buffers.actions[row, 0])

    if request.phase == DECIDE and common.is_last[answer]:
        _write_decision(own, row, answer, decision_of(world, n))
        return DECIDED
    if request.phase == OBSERVE:
        progress.backlog_w = _backlog_w(world, n, own.users[row])
        episode.reward_w = progress.charged_w - (buffers.info[row].cost_w + progress.backlog_w)
        if not (episode.running or progress.goes_on):
            episode.terminated, episode.truncated = True, False
            own.seen[row].fill(0.0)
            return DONE
    if request.phase != DECIDE:
        counts = world.queue.counts[n, side_of(world, n)]
        progress.users, progress.groups = counts.users, counts.groups
        _clear(own, row)

    network, plans = _network_and_plans(own, row)
    if request.phase == DECIDE:
        prefetch_users(network)
        accept(network, plans, answer)
    else:
        given = network_of(world, n, world.states[n].planning_params, world.queue.channels)
        load_interval(given, groups_of(given.site, given.users.requests), network)
        begin(network, plans)
    ask(network, plans)
    _show(network, plans, own.seen[row])
    episode.work = _WORK_OF_SETTLING if common.is_last[NO] or common.is_last[YES] else 1

    estimate_w = common.estimate_w[PRESENT]
    if request.phase != DECIDE:
        progress.charged_w = _charged_at_first_w(world, n, estimate_w, progress.backlog_w)
        return DONE
    report_opening(world, n, buffers, row)
    episode.reward_w, progress.charged_w = progress.charged_w - estimate_w, estimate_w
    return ASKS_AGAIN


@merged
def _clear(own: ChoicesArrays, row: int) -> None:
    progress = own.progress[row]
    own.stations[row].view(np.uint8).fill(0)
    own.groups[row].view(np.uint8).fill(0)
    own.links[row][: progress.groups].view(np.uint8).fill(0)
    own.users[row][: progress.users].view(np.uint8).fill(0)
    own.common[row : row + 1].view(np.uint8).fill(0)
    own.service[row].view(np.uint8).fill(0)


@merged
def _network_and_plans(own: ChoicesArrays, row: int) -> tuple[EstimateArrays, Plan]:
    users, groups = own.progress[row].users, own.progress[row].groups
    stations = own.stations.shape[1]
    by_group = own.groups[row][:groups], own.links[row][:groups]
    network = EstimateArrays(own.stations[row], *by_group, own.users[row][:users], own.common[row])
    holds = own.holds[row][: PLANS * groups * stations].reshape(PLANS, groups, stations)
    service = own.service[row][: PLANS * users].reshape(PLANS, users)
    return network, Plan(own.awake[row], holds, service)


@merged
def _show(network: EstimateArrays, plans: Plan, seen: NDArray[np.float32]) -> None:
    seen.fill(0.0)
    show(network, plans, seen.view(SEEN)[0])
    for index in range(len(seen)):
        seen[index] = min(max(seen[index], -LIMIT), LIMIT)


@step
def _write_decision(own: ChoicesArrays, row: int, last_answer: int, decision: Decisions) -> None:
    common = own.common[row]
    for j in range(len(decision.active)):
        decision.active[j] = own.awake[row, last_answer, j]
        for m in range(own.progress[row].groups):
            decision.backhaul[j, m] = own.links[row, m, j].taken
    if common.group != NOBODY:
        decision.backhaul[common.station, common.group] = last_answer == YES


@step
def _backlog_w(world: World, n: int, users: Any) -> float:
    """The guess at what those whom the settled interval has left waiting will cost later."""
    settled = world.states[n].settled % 2
    metrics = world.results.metrics[n, settled]
    total_w = 0.0
    for k in range(metrics.users if metrics.waiting else 0):
        if not world.answers.admitted[n, settled, k]:
            total_w += users[k].later_w
    return total_w


@step
def _charged_at_first_w(world: World, n: int, estimate_w: float, backlog_w: float) -> float:
    """The part of an interval's cost that its rewards leave out, as no answer in it changes it."""
    state, side = world.states[n], side_of(world, n)
    params = params_at(state.params)
    if params.can_wait:  # here earlier answers caused much of the first estimate
        paid_w = backlog_w if state.interval else 0.0
        return paid_w + usual_w(params.site.static_w, world.queue.arrivals[n, side].arrived)
    # Only waking is charged of the first estimate, since earlier answers caused that.
    waking_w = 0.0
    for j, was_active in enumerate(world.stations.was_active[n, side]):
        waking_w += params.site.wake_w[j] * (not was_active)
    return estimate_w - waking_w
