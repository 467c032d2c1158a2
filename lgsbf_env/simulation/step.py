"""One step, in compiled code and without the GIL. `_step` lists the phases, which follow in order.

A batch runs whole steps, in `step_batch`. One environment runs the same phases through the entries
at the end, so that Python can call a plug-in between any two.
"""

import math
from functools import cache
from typing import Any

from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.beamforming.admission_trials import Answer
from lgsbf_env.beamforming.compiled_admission import call_admission
from lgsbf_env.jit import compile_for, entry_over, inlined, step
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.structs import Address
from lgsbf_env.jit.threads import claim
from lgsbf_env.network.depths import SleepState, SleepTransition, is_ready, transition
from lgsbf_env.network.derived import count_groups
from lgsbf_env.network.power import compiled_with_charges_w
from lgsbf_env.simulation import world as worlds
from lgsbf_env.simulation.draws import draw_next
from lgsbf_env.simulation.requests import FILE, NOISE_W, PATH_GAIN, PATIENCE, X_M
from lgsbf_env.simulation.task_buffers import (
    DECIDE,
    DECIDED,
    NOTHING,
    OBSERVE,
    OBSERVE_FIRST,
    RESET,
    STEP,
    TaskCode,
    ask_task,
    buffers_of,
    report_opening,
)
from lgsbf_env.simulation.world import (
    NEVER,
    Decisions,
    Params,
    World,
    decision_of,
    network_of,
    params_at,
    side_of,
    world_at,
)

_SOURCES = (
    *worlds.SOURCES,
    "jit.threads",
    "network.depths",
    "network.power",
    "simulation.draws",
    "simulation.task_buffers",
)
Admission = tuple[Address, tuple[Any, ...]]  # as `admission_by` gives it


@entry_over(*_SOURCES, release_gil=True)
def step_batch(
    address: Address, task: TaskCode, admission: Admission, order: Ints, claimed: Ints
) -> None:
    """Each thread calls this once, and takes environments in `order` until none is left.

    One that needs Python for its step is left with its `todo`.
    """
    world, episodes = world_at(address), buffers_of(task).episodes
    while True:
        place = claim(claimed)
        if place >= len(order):
            return
        n = order[place]
        state, episode = world.states[n], episodes[n]
        has_next = state.draws or state.place + 1 < state.planned
        if episode.todo == RESET:
            state.seed = state.truth_seed = episode.seed
            start(address, n)
            observe_first(address, n, task, n)
        elif episode.todo == STEP and has_next and not state.has_plug_ins:
            episode.solves = _step(address, n, task, admission)
        else:
            continue
        episode.todo = NOTHING


@inlined
def _step(address: Address, n: int, task: TaskCode, admission: Admission) -> int:
    """Returns the number of solves."""
    if ask_task(task, DECIDE, address, n, n) != DECIDED:
        return 0  # the action was only a part of a decision, and the task has asked for the next
    world = world_at(address)
    decision = decision_of(world, n)
    _sink_and_wake(world, n, decision)
    solves = _serve(world, n, decision, admission)
    _charge(world, n, decision, math.nan)
    _advance(address, n, decision)
    observe(address, n, task, n)
    return solves


@step
def _sink_and_wake(world: World, n: int, decision: Decisions) -> None:
    """Move the stations towards the depths that are wanted. Only those that are ready may serve."""
    params, side = params_at(world.states[n].params), side_of(world, n)
    metrics = world.results.metrics[n, side]
    metrics.sleep_w, metrics.wake_w = 0.0, 0.0
    if not len(params.depth_delay):
        metrics.sleep_w = params.sleep_w
        return
    for j, wanted in enumerate(decision.depth):
        depth, notice = world.stations.depth[n, side, j], world.stations.notice[n, side, j]
        moved = _transition(world, n, side, j, wanted)
        decision.active[j] &= is_ready(notice, wanted)
        world.results.depth[n, side, j] = moved.depth
        metrics.sleep_w += params.depth_w[moved.depth, j]
        if moved.starts_waking:
            metrics.wake_w += params.depth_wake_w[depth, j]


@inlined
def _transition(world: World, n: int, side: int, j: int, wanted: int) -> SleepTransition:
    stations, params = world.stations, params_at(world.states[n].params)
    state = SleepState(
        stations.depth[n, side, j], stations.notice[n, side, j], stations.wake_requested[n, side, j]
    )
    return transition(state, wanted, params.depth_delay, params.depth_sink)


@step
def _serve(world: World, n: int, decision: Decisions, admission: Admission) -> int:
    """Admission and Stage III, on the true channels. Returns the number of solves."""
    side, (routine, solver) = side_of(world, n), admission
    truth = network_of(world, n, world.states[n].params, world.queue.truth)
    beamformers, multipliers, admitted, link_power_w, tallies = world.answers
    answer = Answer(
        beamformers[n, side],
        multipliers[n, side],
        admitted[n, side],
        link_power_w[n, side],
        tallies[n, side],
    )
    call_admission(routine, (solver, False, truth, decision.active, decision.backhaul, answer))
    tally, metrics = answer.tally[0], world.results.metrics[n, side]
    metrics.transmit_w = tally.transmit_w
    metrics.backhaul_w = tally.backhaul_w
    metrics.static_w = tally.static_w
    return tally.solves


@step
def _charge(world: World, n: int, decision: Decisions, own_cost_w: float) -> None:
    """Count who was served, who waits and who is dropped, and add up the cost.

    `own_cost_w` is NaN, unless a settlement has charges of its own.
    """
    state, side = world.states[n], side_of(world, n)
    params, metrics = params_at(state.params), world.results.metrics[n, side]
    counts, arrivals = world.queue.counts[n, side], world.queue.arrivals[n, side]
    metrics.users, metrics.dropped_users = counts.users, counts.turned_away
    metrics.served_users = metrics.waiting = 0
    dropped = world.results.dropped[n, side]
    dropped.fill(False)
    for k in range(counts.users):
        if world.answers.admitted[n, side, k]:
            metrics.served_users += 1
        elif params.can_wait and world.queue.patience[n, side, k]:
            metrics.waiting += 1
        else:
            dropped[k] = True
            metrics.dropped_users += 1
    metrics.outage = metrics.dropped_users > 0
    metrics.arrived, metrics.draining = arrivals.arrived, arrivals.draining
    metrics.overtime = arrivals.overtime
    _fill_costs(params, metrics, world.results.costs[n, side])
    metrics.redraws, metrics.settled = params.redraws, True
    metrics.active_stations = metrics.switches = 0
    for j, is_active in enumerate(decision.active):
        metrics.active_stations += is_active
        metrics.switches += is_active != world.stations.was_active[n, side, j]

    power_w = metrics.transmit_w + metrics.backhaul_w + metrics.static_w
    if len(params.depth_delay):  # then the score is all that the network draws
        power_w = power_w + metrics.sleep_w + metrics.wake_w
    charges = params.site.wait_w, metrics.waiting, params.site.drop_w, metrics.dropped_users
    metrics.power_w = power_w
    metrics.cost_w = compiled_with_charges_w(power_w, *charges)
    if not math.isnan(own_cost_w):
        metrics.cost_w = own_cost_w
    state.settled = state.serial


@inlined
def _fill_costs(params: Params, metrics: Any, costs: Reals) -> None:
    """Each has a long-run mean of at most 0 exactly when its target is met."""
    costs.fill(0.0)
    if not math.isnan(params.max_dropped):
        costs[0] = metrics.dropped_users - params.max_dropped * metrics.arrived
    if not math.isnan(params.max_delay_ms):
        costs[1] = params.interval_ms * metrics.waiting - params.max_delay_ms * metrics.arrived


@step
def _advance(address: Address, n: int, decision: Decisions) -> None:
    """Begin the next interval, with the stations as they were left, and whoever may still wait."""
    world = world_at(address)
    state, queue, stations = world.states[n], world.queue, world.stations
    params, before = params_at(state.params), side_of(world, n)
    state.interval += 1
    if state.draws:
        draw_next(address, n, params.draw)
    if state.place + 1 >= state.planned:
        state.running = False
        return
    state.serial += 1
    now = side_of(world, n)
    copy_into(stations.was_active[n, now], decision.active)
    for j in range(len(decision.depth) if len(params.depth_delay) else 0):
        after = _transition(world, n, before, j, decision.depth[j]).after
        stations.depth[n, now, j], stations.notice[n, now, j] = after.depth, after.notice
        stations.wake_requested[n, now, j] = after.wake_requested
    staying = 0
    for k in range(queue.counts[n, before].users if params.can_wait else 0):
        if not world.answers.admitted[n, before, k] and queue.patience[n, before, k]:
            queue.request[n, now, staying] = queue.request[n, before, k]
            queue.waited[n, now, staying] = queue.waited[n, before, k] + 1
            staying += 1
    _arrive(world, n, staying)


@step
def _arrive(world: World, n: int, staying: int) -> None:
    """The newcomers join the end of the queue, as far as there is room, and all channels age."""
    state, queue, side = world.states[n], world.queue, side_of(world, n)
    capacity = params_at(state.params).capacity
    state.place += 1
    queue.arrivals[n, side] = arrivals = world.arrivals[n, state.place]
    counts = queue.counts[n, side]
    counts.users = min(staying + arrivals.arrived, capacity)
    counts.turned_away = staying + arrivals.arrived - counts.users
    for k in range(staying, counts.users):
        queue.request[n, side, k] = state.taken + k - staying
        queue.waited[n, side, k] = 0
    state.taken += min(arrivals.arrived, capacity)

    for k in range(counts.users):
        row, waited = queue.request[n, side, k], queue.waited[n, side, k]
        aging, facts = world.stock.channels[n, row], world.stock.facts[n, row]
        copy_into(queue.channels[n, side, k], aging[waited])
        # An interval that is only shown may have no truth.
        copy_into(queue.truth[n, side, k], aging[min(waited + 1, len(aging) - 1)])
        copy_into(queue.path_gain[n, side, k], facts[PATH_GAIN:])
        copy_into(queue.xy[n, side, k], facts[X_M:PATH_GAIN])
        queue.noise_w[n, side, k] = facts[NOISE_W]
        queue.file[n, side, k] = int(facts[FILE])
        queue.patience[n, side, k] = int(facts[PATIENCE]) - waited
    counts.groups = count_groups(queue.file[n, side][: counts.users])
    world.decisions.depth[n, side].fill(0)
    state.running = not (arrivals.only_shown or (arrivals.overtime and not counts.users))


@entry_over(*_SOURCES)
def observe(address: Address, n: int, task: TaskCode, row: int) -> None:
    """Report the interval that was settled, and have the task show the next in its `row`."""
    world, buffers = world_at(address), buffers_of(task)
    state, episode = world.states[n], buffers.episodes[row]
    settled = state.settled % 2
    buffers.info[row] = world.results.metrics[n, settled]
    buffers.dropped[row].fill(False)
    copy_into(buffers.dropped[row], world.results.dropped[n, settled][: buffers.dropped.shape[1]])
    copy_into(buffers.depth[row], world.results.depth[n, settled])
    copy_into(buffers.costs[row], world.results.costs[n, settled])
    episode.running = state.running and state.interval < episode.limit
    episode.reward_w = -buffers.info[row].cost_w
    episode.terminated, episode.truncated = False, not episode.running
    ask_task(task, OBSERVE, address, n, row)


# An episode begins with these two.


@entry_over(*_SOURCES)
def start(address: Address, n: int) -> None:
    """With an empty queue. Unless the world draws its arrivals, Python has loaded the first."""
    world = world_at(address)
    state, stations = world.states[n], world.stations
    params = params_at(state.params)
    state.interval, state.settled, state.is_seeded = 0, NEVER, False
    state.serial += 1
    side = side_of(world, n)
    world.queue.counts[n, side].users = 0
    copy_into(stations.was_active[n, side], params.first_active)
    copy_into(stations.depth[n, side], params.first_depth)
    copy_into(stations.notice[n, side], params.first_notice)
    copy_into(stations.wake_requested[n, side], params.first_wake_requested)
    if state.draws:
        draw_next(address, n, params.draw)
    _arrive(world, n, world.queue.counts[n, side].users)


@entry_over(*_SOURCES)
def observe_first(address: Address, n: int, task: TaskCode, row: int) -> None:
    world, buffers = world_at(address), buffers_of(task)
    episode = buffers.episodes[row]
    report_opening(world, n, buffers, row)
    episode.running, episode.reward_w = world.states[n].running, 0.0
    episode.terminated = episode.truncated = False
    ask_task(task, OBSERVE_FIRST, address, n, row)


# The phases, for Python to call one by one.


@entry_over(*_SOURCES, release_gil=True)
def decide(address: Address, n: int, task: TaskCode, row: int) -> None:
    ask_task(task, DECIDE, address, n, row)


@entry_over(*_SOURCES)
def sink_and_wake(address: Address, n: int) -> None:
    world = world_at(address)
    _sink_and_wake(world, n, decision_of(world, n))


@entry_over(*_SOURCES, release_gil=True)
def serve(address: Address, n: int, admission: Admission) -> None:
    world = world_at(address)
    _serve(world, n, decision_of(world, n), admission)


@entry_over(*_SOURCES)
def charge(address: Address, n: int, own_cost_w: float) -> None:
    world = world_at(address)
    _charge(world, n, decision_of(world, n), own_cost_w)


@entry_over(*_SOURCES)
def advance(address: Address, n: int) -> None:
    _advance(address, n, decision_of(world_at(address), n))


@cache
def compile_the_rest() -> None:
    """Load or compile the phases that follow the decision, before their first call."""
    address = n = 0
    compile_for(serve, address, n, (address, (address, 0.0, 0, address)))
    compile_for(charge, address, n, 0.0)
    compile_for(advance, address, n)
