"""`Delivery` and `Queue-v0`: the action is the decision, bit by bit."""

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import entry_over
from lgsbf_env.jit.routine import DONE, routine
from lgsbf_env.jit.structs import Address, packing, packs
from lgsbf_env.observation import Observations, show
from lgsbf_env.simulation import task_buffers
from lgsbf_env.simulation.task_buffers import DECIDE, DECIDED, buffers_at, request_at
from lgsbf_env.simulation.world import decision_of, network_of, side_of, world_at

_SOURCES = (*task_buffers.SOURCES, "observation")
_pack, _observations_at = packing(Observations)


@packs(Observations)
@entry_over(*_SOURCES)
def _packed(memory: Ints, observations: Observations) -> int:
    return _pack(memory, observations)


@routine(*_SOURCES)
def bits_routine(address: Address) -> int:
    request = request_at(address)
    world, buffers = world_at(request.world), buffers_at(request.buffers)
    n, row = request.n, request.row
    counts = world.queue.counts[n, side_of(world, n)]
    if request.phase == DECIDE:
        bits, (active, backhaul, _) = buffers.actions[row], decision_of(world, n)
        stations = len(active)
        most_groups = len(bits) // stations - 1
        for j in range(stations):
            active[j] = bits[j]
            for m in range(counts.groups):
                backhaul[j, m] = bits[stations + j * most_groups + m]
        return DECIDED
    network = network_of(world, n, world.states[n].params, world.queue.channels)
    show(network, _observations_at(request.own), row)
    buffers.episodes[row].work = counts.users
    return DONE
