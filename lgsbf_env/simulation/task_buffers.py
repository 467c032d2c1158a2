"""How a task takes part in the compiled step: its routine, and what it hands to the agent."""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import entry_over, inlined, record, step
from lgsbf_env.jit.copying import copy_into
from lgsbf_env.jit.structs import Address, calling, packing, packs
from lgsbf_env.simulation import world as worlds
from lgsbf_env.simulation.metrics import METRICS, TARGETS
from lgsbf_env.simulation.world import Records, World, params_at, side_of

SOURCES = (*worlds.SOURCES, "simulation.task_buffers")
# What a task's routine is asked to do, and what it answers to the first.
DECIDE, OBSERVE, OBSERVE_FIRST = range(3)
DECIDED, ASKS_AGAIN = 1, 2
NOTHING, STEP, RESET = range(3)  # what a batch has yet to do for an environment
NO_LIMIT = 2**62

EPISODE = record(
    ("limit", int),  # of intervals, after which it is truncated
    ("running", bool),
    ("reward_w", float),  # of the latest step, like the next two
    ("terminated", bool),
    ("truncated", bool),
    # The rest is for a batch.
    ("in_batch", bool),  # whether the environment's arrays are still rows of the batch's
    ("todo", int),
    ("seed", int),  # for a reset
    ("solves", int),
    ("work", int),  # a guess at how long the next step takes; the longest is begun first
)
_BLANK_INFO = np.zeros(1, METRICS)


class TaskBuffers(NamedTuple):
    """What all tasks have. Each has further arrays of its own, with the observation."""

    episodes: Annotated[Records, 1, EPISODE]
    actions: Annotated[NDArray[np.uint8], 2]
    # These make the latest step's `info`.
    info: Annotated[Records, 1, METRICS]
    dropped: Annotated[Bools, 2]
    depth: Annotated[Ints, 2]
    costs: Annotated[Reals, 2]


def blank_buffers(action_size: int, users: int, stations: int) -> TaskBuffers:
    """For one environment."""
    return TaskBuffers(
        np.zeros(1, EPISODE),
        np.zeros((1, action_size), np.uint8),
        np.zeros(1, METRICS),
        np.zeros((1, users), bool),
        np.zeros((1, stations), np.int64),
        np.zeros((1, TARGETS)),
    )


TaskCode: TypeAlias = tuple[Address, Address, Address, Address]
"""The addresses of a task's routine, its `TaskBuffers`, its own arrays, and its constants or 0."""


class TaskRequest(NamedTuple):
    """The argument of a task's routine."""

    phase: int
    world: Address
    n: int  # the environment's row in the world
    buffers: Address
    own: Address
    constants: Address
    row: int  # its row in the task's arrays


_pack, buffers_at = packing(TaskBuffers)
_call, request_at = calling(TaskRequest)


@packs(TaskBuffers)
@entry_over(*SOURCES)
def _packed_buffers(memory: Ints, buffers: TaskBuffers) -> int:
    return _pack(memory, buffers)


@inlined
def buffers_of(task: TaskCode) -> Any:
    return buffers_at(task[1])


@inlined
def ask_task(task: TaskCode, phase: int, world: Address, n: int, row: int) -> int:
    routine, buffers, own, constants = task
    return _call(routine, (phase, world, n, buffers, own, constants, row))


@step
def report_opening(world: World, n: int, buffers: TaskBuffers, row: int) -> None:
    """The `info` of a step that has settled nothing, such as a reset."""
    side = side_of(world, n)
    buffers.info[row] = _BLANK_INFO[0]
    buffers.info[row].redraws = params_at(world.states[n].params).redraws
    for was_active in world.stations.was_active[n, side]:
        buffers.info[row].active_stations += was_active
    buffers.dropped[row].fill(False)
    buffers.costs[row].fill(0.0)
    copy_into(buffers.depth[row], world.stations.depth[n, side])
