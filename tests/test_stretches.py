"""Intervals that are drawn several at a time, against those that are drawn one by one."""

import numpy as np
import pytest

from lgsbf_env import Decision, Scenario
from lgsbf_env.simulator import PARTIAL_SERVICE, Episode, Simulator

AGED = Scenario.preset("aged", intervals=45)  # a few stretches


def played(simulator, intervals=np.inf):
    steps = []
    while simulator.running and len(steps) < intervals:
        seen = simulator.view
        outcome = simulator.step(Decision(np.arange(seen.stations) > 0, ~seen.cached))
        steps.append((seen, outcome.instance, outcome.cost_w))
    return steps


def both_ways(scenario):
    class OneByOne(Episode):
        """Only an `Episode` itself is drawn ahead."""

    episodes = (kind(scenario, 5, redraw=False) for kind in (Episode, OneByOne))
    return [Simulator(episode, PARTIAL_SERVICE, seed=5) for episode in episodes]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"csi_correlation": 1.0},
        {"load_curve": (0.2, 1.0, 0.5)},
        {"caching": "probabilistic"},
        {"stations": 3, "antennas": 1, "users": 1},
    ],
)
def test_drawing_ahead_changes_no_number(fields):
    ahead, one_by_one = both_ways(AGED.replace(**fields))
    assert played(ahead, 2) == played(one_by_one, 2)
    assert ahead.state.unplayed > one_by_one.state.unplayed == 0
    rest = played(ahead)
    assert len(rest) == 43
    assert rest == played(one_by_one)


@pytest.mark.parametrize("before", [0, 1, 7, 44])
def test_a_fork_has_none_of_what_was_drawn_ahead(before):
    ahead, one_by_one = both_ways(AGED)
    assert played(ahead, before) == played(one_by_one, before)
    assert played(ahead.fork(seed=1)) == played(one_by_one.fork(seed=1))
    assert played(ahead) == played(one_by_one)
