"""Steps that are begun and finished apart, and the threads that solve them in between."""

import gc
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from lgsbf_env.environments import Threads
from lgsbf_env.jit.threads import Job

SMALL = {"scenario": "small", "csi_correlation": 0.7}
TASKS = {"Delivery-v1": SMALL, "Queue-v0": SMALL | {"arrivals": 2.5, "patience": 2}}
ACTIONS = np.random.default_rng(0).random((20, 21)) < 0.7


def started(seed=0, name="Queue-v0"):
    env = gym.make(f"lgsbf_env/{name}", **TASKS[name]).unwrapped
    env.reset(seed=seed)
    return env


def begun(name="Queue-v0"):
    return [started(seed, name).begin_step(action) for seed, action in enumerate(ACTIONS)]


def rewards_by(threads, steps, jobs=None):
    rewards = {}
    jobs = jobs or [step.job for step in steps]
    threads.solve(jobs, lambda index: rewards.update({index: steps[index].finish()[1]}))
    return [rewards[index] for index in range(len(steps))]


def rewards_alone(name="Queue-v0"):
    return [started(seed, name).step(action)[1] for seed, action in enumerate(ACTIONS)]


@pytest.fixture(scope="module")
def expected():
    return rewards_alone()


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("name", TASKS)
def test_threads_solve_begun_steps_and_pass_over_the_jobless(name, count):
    steps = begun(name)
    jobs = [step.job if index % 3 else None for index, step in enumerate(steps)]
    assert rewards_by(Threads(count), steps, jobs) == rewards_alone(name)


def test_threads_serve_on_after_ctrl_c(expected):
    def interrupt(index):
        raise KeyboardInterrupt

    threads, steps = Threads(3), begun()
    with pytest.raises(KeyboardInterrupt):
        threads.solve([step.job for step in steps], interrupt)
    assert rewards_by(threads, begun()) == expected
    assert [step.finish()[1] for step in steps] == expected


def failing():
    raise MemoryError


def test_a_jobs_error_reaches_the_caller(expected):
    threads, steps = Threads(3), begun()
    jobs = [Job(failing) if index == 7 else step.job for index, step in enumerate(steps)]
    with pytest.raises(MemoryError):
        rewards_by(threads, steps, jobs)
    assert rewards_by(threads, begun()) == expected


@pytest.mark.parametrize("closed", [True, False])
def test_no_thread_outlives_its_batch(closed):
    gc.collect()
    before = set(threading.enumerate())
    envs = gym.make_vec("lgsbf_env/Delivery-v1", 4, threads=3, **SMALL)
    envs.reset(seed=0)
    envs.step(ACTIONS[:4])
    assert 1 <= len(set(threading.enumerate()) - before) <= 2  # the pool starts them as needed
    if closed:
        envs.close()
    else:
        del envs
        gc.collect()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("name", TASKS)
def test_a_step_that_is_solved_but_never_finished_changes_nothing(name):
    env, undisturbed = started(name=name), started(name=name)
    for action in ACTIONS[:12]:
        env.begin_step(~action).job.run()
        assert env.instance == undisturbed.instance
        assert data_equivalence(env.step(action), undisturbed.step(action), exact=True)


@pytest.mark.parametrize("name", TASKS)
def test_until_a_step_is_finished_the_old_interval_is_seen(name):
    env, undisturbed = started(name=name), started(name=name)
    for action in ACTIONS[:12]:
        before = env.simulator.observe(env.sizes)
        job, finish = env.begin_step(action)
        job.run()
        assert data_equivalence(env.simulator.observe(env.sizes), before, exact=True)
        assert data_equivalence(finish(), undisturbed.step(action), exact=True)
        assert env.outcome.power == undisturbed.outcome.power


@pytest.mark.parametrize("name", TASKS)
def test_the_last_outcome_outlasts_a_step_that_is_only_begun(name):
    env, undisturbed = started(name=name), started(name=name)
    for action in ACTIONS[:12]:
        env.step(action), undisturbed.step(action)
        env.begin_step(~action).job.run()
        assert env.outcome.power == undisturbed.outcome.power
        assert env.outcome.decision == undisturbed.outcome.decision
