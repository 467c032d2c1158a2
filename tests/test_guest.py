"""The library inside somebody else's program."""

import ast
import multiprocessing
import random
import signal
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import PACKAGES, ROOT
from sb3_contrib import MaskablePPO
from threadpoolctl import threadpool_info

import agents
from agents.jobs.workers import Workers
from agents.learning.perceptron import FORMAT, Perceptron
from agents.sb3 import SB3Controller, ThreadedVecEnv
from lgsbf_env import Decision, InputError, Scenario, deliver
from lgsbf_env.jit import entry

AGED = Scenario.preset("small", csi_correlation=0.7)
CHOICES = "lgsbf_env/Choices-v0"
JOBS = {
    "evaluate": lambda **more: agents.evaluate(
        [f"{ROOT}/examples/my_controller.py:DropFaintLinks"], AGED, **{"episodes": 1} | more
    ),
    "record": lambda **more: agents.record("all-on", AGED, **{"episodes": 1, "out": "d"} | more),
    "train": lambda **more: agents.train(
        scenario=AGED, env="Choices", steps=64, envs=2, validation_episodes=1, **more
    ),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:steps=")
@pytest.mark.parametrize("job", JOBS)
def test_the_callers_state_is_left_as_it_was(job):
    def state(between):
        random.seed(7), np.random.seed(7), torch.manual_seed(7)  # noqa: NPY002
        between()
        draws = random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002
        threads = torch.get_num_threads(), {pool["num_threads"] for pool in threadpool_info()}
        return draws, threads, signal.getsignal(signal.SIGINT), list(sys.path)

    assert state(lambda: None) == state(JOBS[job])


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("wrong", [{"out": ""}, {"seed": ""}, {"overwrite": "no"}])
def test_text_is_not_taken_for_a_default_or_a_flag(job, wrong, tmp_path):
    with pytest.raises(InputError, match=next(iter(wrong))):
        JOBS[job](**wrong)
    assert not list(tmp_path.iterdir())


def test_nor_is_it_for_beamformers_or_on_the_command_line(lgsbf):
    with pytest.raises(InputError, match="beamformers"):
        JOBS["record"](beamformers="no")
    assert lgsbf("evaluate --out", "")[0] == 2


@pytest.mark.parametrize("made_of_it", [None, SystemError, RuntimeError])
def test_an_interrupt_is_never_a_controllers_failure(made_of_it, tmp_path):
    class Swallowing:
        def decide(self, instance):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if made_of_it:
                raise made_of_it
            return Decision.all_on(instance)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            agents.evaluate([Swallowing], AGED, episodes=2, out="run")
    finally:
        signal.signal(signal.SIGINT, before)
    assert not list(tmp_path.glob("run/*.jsonl"))


def test_no_entry_hands_back_more_than_numbers():
    """Numba runs Python code to box anything else, and Ctrl-C there crashes the process."""

    def gives_an_array() -> np.ndarray:
        return np.zeros(1)

    with pytest.raises(TypeError, match="only numbers"):
        entry(gives_an_array)
    past_the_rule = [
        file.name
        for package in ("agents", "lgsbf_env")
        for file in (PACKAGES / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if getattr(node, "attr", getattr(node, "id", None)) in ("njit", "jit", "vectorize")
        and file.parent.name != "jit"
    ]
    assert not past_the_rule


def test_calls_on_two_threads_give_what_they_give_alone():
    def scored(name):
        results = agents.evaluate([name], AGED, episodes=10).results
        return results[["cost_w", "solves"]].to_numpy().tolist()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(scored, ["lgsbf", "sweep"])) == [scored("lgsbf"), scored("sweep")]


def test_the_solves_of_the_callers_other_threads_are_not_the_controllers():
    instance = AGED.sample()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()

        class Waiting:
            def decide(self, seen):
                pool.submit(deliver, instance, Decision.all_on(instance)).result()
                return Decision.all_on(seen)

        assert agents.evaluate([Waiting], AGED, episodes=1).results["solves"][0] == 0


def test_only_our_own_workers_are_stopped():
    with Workers(2).map(abs, [-1]) as results:
        theirs = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(100,))
        theirs.start()
        assert list(results) == [1]
    theirs.join(0.2)
    assert theirs.is_alive()
    theirs.kill()


def test_within_a_pool_the_work_is_done_here(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="within a pool.*workers"):
        assert len(JOBS["evaluate"](workers=2).results) == 1


def test_a_live_masked_model_is_scored_and_finds_its_results_again(capsys):
    mine = SB3Controller(MaskablePPO("MlpPolicy", ThreadedVecEnv(CHOICES, 2, scenario=AGED)), AGED)
    first, again = (agents.evaluate({"mine": mine}, AGED, episodes=2, out="r") for _ in range(2))
    assert not first.results["error"].any() and first.results.equals(again.results)
    assert "reusing 2" in capsys.readouterr().err


def test_weights_must_be_numbers(tmp_path):
    arrays = {"0.weight": np.float32([[np.nan]]), "0.bias": np.float32([0])}
    safetensors.numpy.save_file(arrays, "mine.safetensors", FORMAT)
    with pytest.raises(InputError, match="weight holds NaN"):
        Perceptron("mine.safetensors")


@pytest.mark.parametrize("make", [gym.make_vec, ThreadedVecEnv])
def test_a_batch_takes_one_action_each(make):
    envs = make("lgsbf_env/Delivery-v1", 2, scenario=AGED)
    envs.reset()
    with pytest.raises(InputError, match="action"):
        envs.step(np.ones((200, 21), np.int8))


def test_an_action_is_made_only_of_this_intervals_decision():
    env = gym.make("lgsbf_env/Delivery-v1", scenario=AGED).unwrapped
    env.reset(seed=0)
    other = Decision(np.ones(3, bool), np.ones((3, env.instance.groups - 1), bool))
    with pytest.raises(InputError, match="group"):
        env.action_for(other)


def test_under_noise_the_labels_are_a_policys_own_answers():
    def rule(seen):
        return int(seen[4:7].argmin())

    expert = agents.from_policy(rule, CHOICES)
    for episode in agents.record(expert, AGED, env="Choices", episodes=6, noise=0.5, out="data"):
        assert list(map(rule, episode.observations[:-1])) == list(
            episode.infos["expert_action"][:-1]
        )


def test_an_expert_no_better_than_chance_gets_no_normalised_score():
    class Asleep:
        def decide(self, instance):
            return Decision(np.zeros(instance.stations, bool), np.zeros_like(instance.cached))

    dataset = agents.record(Asleep(), AGED, episodes=3, out="data", intervals=2)
    assert "ref_min_score" not in dataset.storage.metadata


def test_a_posed_queue_ends_on_those_who_still_wait():
    env = gym.make("lgsbf_env/Queue-v0", arrivals=9).unwrapped
    env.reset(seed=0)
    env.reset(options={"instance": (posed := env.instance)})
    seen = env.step(np.zeros(env.action_space.n, np.int8))[0]
    assert 10 ** seen["patience"][: posed.users] - 1 == pytest.approx(posed.patience - 1, abs=1e-4)


def test_a_queue_is_scored_without_holding_every_requests_future():
    scenario = Scenario.preset("queue", stations=3, users=8, arrivals=8, patience=1000)
    agents.evaluate(["all-on"], scenario, episodes=1, intervals=1)
    tracemalloc.start()
    agents.evaluate(["all-on"], scenario, episodes=1, intervals=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    futures = 50 * 8 * 1000 * 3 * 2 * 16
    assert peak < futures / 3


def test_arrays_in_fortran_order_are_the_same_network():
    instance = AGED.sample(redraw=False)
    arrays = {
        name: np.asfortranarray(getattr(instance, name))
        for name in ("channels", "path_gain", "cache")
    }
    env = gym.make("lgsbf_env/Delivery-v1", scenario=AGED).unwrapped
    posed = (instance, instance.replace(**arrays))
    one, other = (env.reset(options={"instance": each})[0] for each in posed)
    assert gym.utils.env_checker.data_equivalence(one, other, exact=True)
