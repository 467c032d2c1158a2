"""The project's own changes to numba's compiler."""

import gc
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError

from lgsbf_env.jit import entry, lean, step

SMALL = st.integers(-20, 20)


def digest_of_range(start, stop, stride):
    """It depends on each index, on their order, and on the last one after the loop."""
    digest, index = 0, 99
    for index in range(start, stop, stride):
        digest = (31 * digest + index + 50) % 1_000_003
    return 1000 * digest + index


usual, trimmed = step(digest_of_range), lean.step(digest_of_range)


@entry
def both(start, stop, stride) -> tuple[int, int]:
    return usual(start, stop, stride), trimmed(start, stop, stride)


@given(SMALL, SMALL, SMALL.filter(bool))
def test_a_range_is_pythons(start, stop, stride):
    assert both(start, stop, stride) == (digest_of_range(start, stop, stride),) * 2


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_even_a_failed_compilation_leaves_the_collector_as_it_was(switch):
    switch()
    try:
        before = gc.isenabled()
        with pytest.raises(TypingError):
            both("a", "b", "c")
        assert gc.isenabled() == before
    finally:
        gc.enable()


def printed_by(program, **variables):
    command, environment = [sys.executable, "-c", program], os.environ | variables
    return subprocess.run(command, env=environment, check=True, capture_output=True).stdout


SHARED_CALLEE = """
import numba, numpy as np
from lgsbf_env.beamforming.kernel.boundary import longest_step, new_scratch
from lgsbf_env.jit import entry

def stepped(matrix, blocks) -> float:
    scratch = new_scratch(np.zeros(1), blocks)
    half = longest_step(matrix, -4 * matrix, blocks, 0.5, scratch)
    return half + longest_step(matrix, -2 * matrix, blocks, 1.0, scratch)

given = np.eye(2, dtype=complex), np.array([[0, 2], [0, 2]])
print([entry(stepped)(*given), numba.njit(stepped)(*given)])
"""


def test_a_function_inside_an_entry_can_still_be_linked_by_numba_itself():
    assert json.loads(printed_by(SHARED_CALLEE)) == pytest.approx([0.75, 0.75], rel=0.02)


FIRST_STEPS = """
import gymnasium
rewards = []
for name, preset in [("Sleep-v0", "sleep"), ("Queue-v0", "queue"), ("Choices-v0", "aged")]:
    env = gymnasium.make(f"lgsbf_env:lgsbf_env/{name}", scenario=preset, stations=3, users=6)
    env.reset(seed=0)
    env.action_space.seed(0)
    rewards += [float(env.step(env.action_space.sample() * (n % 2))[1]) for n in range(4)]
print(rewards)
"""


def test_without_compilation_the_steps_are_the_same():
    compiled, plain = (json.loads(printed_by(FIRST_STEPS, NUMBA_DISABLE_JIT=flag)) for flag in "01")
    assert plain == pytest.approx(compiled, rel=1e-4)


PLAYED = """
import json, sys, gymnasium, agents
rewards = []
for name, preset in [("Delivery-v1", "aged"), ("Queue-v0", "queue"), ("Choices-v0", "aged"),
                     ("Sleep-v0", "sleep")]:
    envs = gymnasium.make_vec(f"lgsbf_env:lgsbf_env/{name}", 4, scenario=preset, threads=2)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    rewards += [envs.step(envs.action_space.sample())[1].tolist() for _ in range(30)]
report = agents.evaluate(["lgsbf", "oneshot-v2"], "aged", episodes=1, intervals=2)
costs_w = report.summary["cost_w"]
print(json.dumps([rewards, costs_w.tolist(), "lgsbf_env.jit.pipeline" in sys.modules]))
"""


@pytest.mark.slow
def test_stock_numba_gives_the_same_results_without_our_compiler():
    ours, stock = (json.loads(printed_by(PLAYED, LGSBF_STOCK_NUMBA=flag)) for flag in "01")
    assert np.allclose(ours[0], stock[0], rtol=1e-4, atol=1e-6)
    assert stock[1] == pytest.approx(ours[1], rel=1e-4)
    assert not stock[2]
