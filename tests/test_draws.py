"""Intervals that compiled code draws, against those that Python draws."""

import numpy as np
import pytest

from lgsbf_env import Decision, Scenario
from lgsbf_env._internal import QUEUEING, SLEEPING
from lgsbf_env.simulation.arrivals import Arrivals
from lgsbf_env.simulator import PARTIAL_SERVICE, Episode, Simulator

AGED = Scenario.preset("aged", intervals=45)
QUEUE = Scenario.preset("queue", stations=3, users=8, intervals=45)


class EpisodeInPython(Episode):
    """Compiled code stands in only for the classes themselves."""


class ArrivalsInPython(Arrivals):
    pass


def played(simulator, intervals=np.inf):
    steps = []
    while simulator.running and len(steps) < intervals:
        seen = simulator.view
        outcome = simulator.step(Decision(np.arange(seen.stations) > 0, ~seen.cached))
        steps.append((seen, outcome.instance, outcome.cost_w, simulator.metrics.arrived))
    return steps


def both_ways(scenario, seed=5):
    if scenario.has_arrivals:
        settlement = QUEUEING if scenario.depth_power is None else SLEEPING
        episodes = [
            kind(scenario, seed, settlement.sleeps) for kind in (Arrivals, ArrivalsInPython)
        ]
    else:
        settlement = PARTIAL_SERVICE
        episodes = [kind(scenario, seed, redraw=False) for kind in (Episode, EpisodeInPython)]
    compiled, in_python = (Simulator(episode, settlement, seed=seed) for episode in episodes)
    assert compiled.row.state["draws"] and not in_python.row.state["draws"]
    return compiled, in_python


@pytest.mark.parametrize("seed", [0, 10**12 + 7])
@pytest.mark.parametrize(
    "scenario",
    [
        AGED,
        AGED.replace(csi_correlation=1.0),
        AGED.replace(stations=3, antennas=1, users=1),
        QUEUE,
        QUEUE.replace(arrivals=0.3),
        QUEUE.replace(arrivals=14, load_curve=(0.0, 1.0, 0.5)),
        QUEUE.replace(load_curve=(0.0, 1.0, 0.5), start_hour="spread"),
        QUEUE.replace(patience=[0, 9] * 50),
        Scenario.preset("sleep", stations=3, users=8, intervals=45),
    ],
)
def test_compiled_code_draws_the_same_numbers(scenario, seed):
    compiled, in_python = both_ways(scenario, seed)
    steps = played(compiled)
    assert len(steps) >= 45
    assert steps == played(in_python)


@pytest.mark.parametrize("before", [0, 1, 7, 44])
@pytest.mark.parametrize("scenario", [AGED, QUEUE])
def test_a_fork_has_none_of_what_was_drawn_ahead(scenario, before):
    compiled, in_python = both_ways(scenario)
    assert played(compiled, before) == played(in_python, before)
    assert played(compiled.fork(seed=1)) == played(in_python.fork(seed=1))
    assert played(compiled) == played(in_python)
