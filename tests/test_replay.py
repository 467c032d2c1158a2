"""Logs as traffic: stray times, overlap, forks, the last observation, and runs that move."""

import json
import os
from functools import partial
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

import agents
from lgsbf_env import InputError, Scenario
from lgsbf_env.bursts import bursty
from lgsbf_env.storage import save_scenario

QUEUE = "lgsbf_env/Queue-v0"
SMALL = Scenario.preset("queue", stations=3, users=8, intervals=10, patience=0, wait_w=0)
MIDNIGHT = 1_709_510_400
BRIEF = {"epochs": 1, "validation_episodes": 1}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbered_log(rows=400, more=(), name="log.csv", header="time,url,user"):
    """A request a second, each for a file of its own, so that a file tells its row."""
    times = [*range(MIDNIGHT, MIDNIGHT + rows), *more]
    lines = [f"{time},/{n:04},u{n % 3}" for n, time in enumerate(times)]
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("\n".join([header, *lines]))
    return name


def instances_of(env, steps):
    seen = []
    for _ in range(steps):
        env.step(np.zeros(env.action_space.n, np.int8))
        seen.append(env.instance)
    return seen


def files_in(instances):
    return [int(file) for each in instances for file in each.requests]


@pytest.mark.parametrize("strays", [[0], [2**31 - 1], [0, 5, 2**31 - 1]])
def test_stray_times_are_left_out(strays):
    clean = SMALL.replace(traffic=numbered_log(name="clean.csv")).replay
    with pytest.warns(UserWarning, match=f"{len(strays)} of the requests.*line 402"):
        replay = SMALL.replace(traffic=numbered_log(more=strays)).replay
    assert replay.sha256 == clean.sha256


def test_a_long_silence_is_named_with_the_share_of_empty_episodes():
    later = range(MIDNIGHT + 4000, MIDNIGHT + 4100)
    # The training part lasts 4,050 s, the silence 3,900 s, and an episode 540 s.
    with pytest.warns(UserWarning, match="about 83% of the episodes have no request"):
        SMALL.replace(traffic=numbered_log(100, later))


@pytest.mark.parametrize(("episodes", "overlap"), [(3, False), (4, True)])
def test_episodes_that_overlap_are_named(episodes, overlap, recwarn):
    """The test part has 100 requests, or 50 intervals."""
    report = agents.evaluate(["all-on"], SMALL, traffic=numbered_log(), episodes=episodes)
    assert ("overlap" in repr(report)) == overlap
    assert any("overlap" in str(each.message) for each in recwarn) == overlap


@pytest.mark.parametrize("arrivals", [0.5, 1, 3])
def test_the_last_observation_goes_on_with_the_log(arrivals):
    env = gym.make(QUEUE, scenario=SMALL, traffic=numbered_log(), arrivals=arrivals, files=400)
    last = 0
    for seed in range(20):
        env.reset(seed=seed)
        seen = [env.unwrapped.instance, *instances_of(env.unwrapped, 10)]
        assert set(np.diff(files_in(seen)) % 300) == {1}
        places = {(file % 3, *xy) for s in seen for file, xy in zip(s.requests, s.user_xy)}  # noqa: B905
        assert len(places) == 3
        last += seen[-1].users
    assert last == pytest.approx(20 * arrivals, abs=5)


def test_a_fork_never_replays_the_true_future():
    env = gym.make(QUEUE, scenario=SMALL, traffic=numbered_log(100), files=100).unwrapped
    for seed in range(15):
        env.reset(seed=seed)
        forks = [files_in(instances_of(env.fork(seed=n), 9)) for n in range(4)]
        future = set(files_in(instances_of(env, 9)))
        assert all(len(files) > 15 and not future & set(files) for files in forks)


def test_a_fork_of_too_short_a_log_says_so():
    env = gym.make(QUEUE, scenario=SMALL, traffic=numbered_log(30), files=30).unwrapped
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="too short to give a fork a future"):
        fork = env.fork(seed=0)
    pairs = zip(instances_of(fork, 9), instances_of(env, 9), strict=True)
    assert not any(set(ours.requests) & set(true.requests) for ours, true in pairs)


def test_a_fork_keeps_the_mean_so_far():
    def traffic(rng, intervals):
        return {"interval": np.repeat(range(intervals), rng.integers(1, 8))}

    env = gym.make(QUEUE, scenario=SMALL, traffic=traffic, arrivals=None).unwrapped
    env.reset(seed=1)
    rate = instances_of(env, 4)[-1].users
    for seed in range(4):
        first, second = instances_of(env.fork(seed=seed), 2)
        assert (first.arrivals, second.arrivals) == (rate, (5 * rate + first.users) / 6)


def test_arrivals_that_change_no_request_are_named():
    with pytest.warns(UserWarning, match="no effect beside a traffic function.*arrivals"):
        told = SMALL.replace(traffic=bursty, arrivals=20)
    env = gym.make(QUEUE, scenario=told).unwrapped
    env.reset(seed=0)
    assert env.instance.arrivals == 20
    with pytest.warns(UserWarning, match="no effect beside a log's speed: arrivals"):
        SMALL.replace(traffic={"path": numbered_log(), "speed": 1e-3}, arrivals=20)


def test_places_far_from_every_station_are_named():
    def traffic(rng, intervals):
        return {"interval": [0], "x_m": [5e5], "y_m": [4.6e6]}

    with pytest.warns(UserWarning, match="from any station"):
        gym.make(QUEUE, scenario=SMALL, traffic=traffic).reset(seed=0)


@pytest.mark.filterwarnings("ignore:the train part")
@pytest.mark.skipif(os.name == "nt", reason="there the allocation itself is what fails")
def test_an_episode_that_no_memory_holds_is_refused():
    env = gym.make(QUEUE, traffic=numbered_log(), intervals=10**6, arrivals=10_000)
    with pytest.raises(InputError, match=r"GiB of memory.*lower intervals"):
        env.reset(seed=0)


def test_runs_datasets_and_checkpoints_move_with_their_log(lgsbf, monkeypatch):
    def work():
        log = {"traffic": "logs/log.csv"}
        report = agents.evaluate(["drift"], SMALL, episodes=1, out="run", **log)
        dataset = agents.record("drift", SMALL, env="Choices", episodes=1, out="data", **log)
        line = "evaluate --scenario queue --set intervals=2 --controllers drift --episodes 1"
        assert lgsbf(f"{line} --traffic logs/log.csv")[0] == 0
        return report.results["cost_w"][0], dataset.id

    os.mkdir("old")
    monkeypatch.chdir("old")
    numbered_log(name="logs/log.csv")
    before = work()
    agents.train("bc", dataset="data", out="clone", **BRIEF)
    scenario = SMALL.replace(traffic="logs/log.csv")
    save_scenario(scenario, Path("mine.toml"))
    monkeypatch.chdir("..")
    os.rename("old", "new")

    assert Scenario.load("new/mine.toml") == scenario
    agents.train("bc", dataset="new/data", **BRIEF)
    agents.train(init="new/clone", steps=64, envs=2, validation_episodes=1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", os.path.abspath("new/data"))
    assert minari.load_dataset(before[1]).recover_environment().unwrapped.scenario == scenario
    monkeypatch.chdir("new")
    assert work() == before
    assert len(os.listdir("data")) == len(os.listdir("runs")) == 1


def test_a_log_is_known_by_its_content_when_it_is_passed_again(lgsbf):
    log = {"path": numbered_log(header="a,b,c"), "time_column": "a", "file_column": "b"}
    agents.record("drift", SMALL, traffic=log, env="Choices", episodes=1, out="data")
    os.rename("log.csv", "renamed.csv")
    line = "train --method bc --dataset data --epochs 1 --validation-episodes 1 --out clone"
    assert "pass it again" in lgsbf(line)[2]
    assert lgsbf(f"{line} --traffic renamed.csv")[0] == 0
    notes = json.loads(Path("clone/best/checkpoint.json").read_text())["notes"]
    assert notes["settings"]["scenario"]["stations"] == 3


def test_a_function_that_is_passed_again_keeps_the_datasets_task():
    own = {"traffic": partial(bursty, arrivals=1)}
    dataset = agents.record("drift", SMALL, env="Choices", episodes=1, out="data", **own)
    clone = agents.train("bc", dataset=dataset, **own, **BRIEF)
    assert clone.checkpoint.architecture.env == "Choices"


def test_cloning_a_logs_test_part_is_warned_of():
    log = {"path": numbered_log(), "split": "test"}
    dataset = agents.record("drift", SMALL, traffic=log, env="Choices", episodes=1, out="data")
    with pytest.warns(UserWarning, match="no test of what is cloned") as caught:
        agents.train("bc", dataset=dataset, **BRIEF)
    assert not [each for each in caught if "no effect" in str(each.message)]
