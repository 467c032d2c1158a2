"""Files that a release stored must open, whole, in every later one. Never edit these samples."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import all_on, lessons_of, rows_of
from minari import MinariDataset

import agents
from agents.learning.graph.inference import GraphInference
from agents.learning.planner.controllers import NumpyInference
from lgsbf_env import Instance, Scenario, deliver, solve
from lgsbf_env.search.descent import Descent
from lgsbf_env.simulator import truth_of

V1 = Path(__file__).parent / "formats" / "v1"
V2 = V1.with_name("v2")
BRIEF = {"epochs": 1, "validation_episodes": 1}
V3 = V1.with_name("v3")
CHOICES = V3 / "choices"
V4 = V1.with_name("v4")
SAMPLE_OF_V4 = {
    "stations": 3,
    "users": 8,
    "intervals": 6,
    "files": 2,
    "cache_size": 1,
    "patience": [6, 9],
}


def test_scenario():
    assert Scenario.load(V1 / "scenario.toml") == Scenario.preset("daily")


def test_instance():
    assert all_on(Instance.load(V1 / "instance.npz")).power.total == pytest.approx(32.501, abs=1e-3)


def test_checkpoint():
    instance = Instance.load(V1 / "instance.npz")
    network = agents.make(V1 / "checkpoint").decider.network
    logits, stop = GraphInference(network, instance).moves(Descent.start(instance))
    released = [0.4008, 0.3138, 0.3666, 0.1222, 0.1319, 0.1346, 0.1354, 0.1378, 0.1332, 0.1926]
    assert [*logits[np.isfinite(logits)], stop] == pytest.approx(released, abs=3e-4)


def test_dataset():
    dataset = MinariDataset(V1 / "lgsbf-switchoff-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    assert lessons_of(V1) == len(rewards)


def test_results():
    scenario = Scenario.load(json.loads((V1 / "results" / "summary.json").read_text())["scenario"])
    row = rows_of(V1 / "results" / "results.csv")[0]
    instance = scenario.sample(int(row["seed"]))
    power_w = solve(instance, agents.make(row["controller"]).decide(instance)).power.total
    assert power_w == pytest.approx(float(row["power_w"]), rel=1e-4)


def test_version_2_scenario_and_instance():
    scenario = Scenario.load(V2 / "scenario.toml")
    assert scenario == Scenario.preset("small", csi_correlation=0.7, drop_w=40, intervals=2)
    instance = Instance.load(V2 / "instance.npz")
    assert (instance.csi_correlation, instance.drop_w) == (0.7, 40)
    assert instance.path_gain == pytest.approx(scenario.sample(0, redraw=False).path_gain)


def test_version_2_checkpoint():
    instance = Instance.load(V2 / "instance.npz")
    weights = agents.make(V2 / "checkpoint").decider.weights
    advice = NumpyInference(weights, instance).on(np.ones(3, bool))
    assert advice.awake[0] == pytest.approx([1.2233, 1.2496, 1.2477], abs=1e-3)
    fetch = [
        [-3.2666, 1.6983, 1.6983, -3.2979],
        [0.0317, -0.1006, -1.5969, -3.3008],
        [-1.6262, -2.6444, -3.1525, 1.6983],
    ]
    assert advice.fetch[0] == pytest.approx(np.array(fetch), abs=1e-3)


def test_version_2_dataset():
    dataset = MinariDataset(V2 / "lgsbf-delivery-v1-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    assert lessons_of(V2) == len(rewards)


def test_version_2_results():
    scenario = Scenario.load(json.loads((V2 / "results" / "summary.json").read_text())["scenario"])
    row = rows_of(V2 / "results" / "results.csv")[0]
    seen = scenario.sample(int(row["seed"]), redraw=False)
    outcome = deliver(truth_of(seen, int(row["seed"]), 0), agents.make("lgsbf").decide(seen))
    assert outcome.cost_w == pytest.approx(float(row["cost_w"]), rel=1e-4)


def test_version_3_scenario_and_instance_of_a_queue():
    scenario = Scenario.load(V3 / "queue" / "scenario.toml")
    assert scenario == Scenario.preset("queue", stations=3, users=6, patience=2, intervals=4)
    instance = Instance.load(V3 / "queue" / "instance.npz")
    assert instance.patience.tolist() == [0, 0, 1, 1, 2, 2]
    assert (instance.wait_w, instance.arrivals, instance.room) == (0.1, 2, 8)


def test_version_3_checkpoint_of_a_queue():
    instance = Instance.load(V3 / "queue" / "instance.npz")
    network = agents.make(V3 / "queue" / "checkpoint").decider.network
    assert GraphInference(network, instance).bits()[:3] == pytest.approx(
        [2.29677, 2.26402, 2.32402], abs=1e-4
    )


def test_version_3_dataset_of_a_queue():
    dataset = MinariDataset(V3 / "queue" / "patient-queue-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    assert min(rewards) < 0


def test_version_3_results_of_a_queue():
    summary = json.loads((V3 / "queue" / "results" / "summary.json").read_text())
    row = rows_of(V3 / "queue" / "results" / "results.csv")[0]
    again = agents.evaluate(row["controller"], summary["scenario"], episodes=1).results.iloc[0]
    for column in ("cost_w", "wait", "wait_p95", "dropped"):
        assert again[column] == pytest.approx(float(row[column]), rel=1e-4)


def test_version_3_dataset_and_checkpoint_of_choices():
    dataset = MinariDataset(CHOICES / "lgsbf-choices-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    observation, _ = env.reset(seed=0)
    assert observation == pytest.approx(episode.observations[0], abs=1e-4)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    assert lessons_of(CHOICES) == len(rewards)
    saved = agents.make(CHOICES / "checkpoint").checkpoint
    again = agents.train(
        "bc", dataset=CHOICES, init=CHOICES / "checkpoint", learning_rate=0, **BRIEF
    )
    cost_w = again.checkpoint.notes["validation"]["cost_w"]
    assert cost_w == pytest.approx(saved.notes["validation"]["cost_w"], rel=1e-4)


def test_version_3_results_on_several_truths():
    summary = json.loads((CHOICES / "results" / "summary.json").read_text())
    report = agents.evaluate("lgsbf", summary["scenario"], episodes=1, truths=summary["truths"])
    (row,) = rows_of(CHOICES / "results" / "results.csv")
    assert report.results["cost_w"][0] == pytest.approx(float(row["cost_w"]), rel=1e-4)


def test_version_4_scenario_instance_and_results_with_depths():
    scenario = Scenario.load(V4 / "scenario.toml")
    assert scenario == Scenario.preset("sleep", **SAMPLE_OF_V4)
    instance = Instance.load(V4 / "instance.npz")
    assert (instance.depth.tolist(), instance.notice.tolist()) == ([0, 2, 1], [0, 4, 1])
    summary = json.loads((V4 / "summary.json").read_text())
    again = agents.evaluate("timer", summary["scenario"], episodes=1).results.iloc[0]
    (row,) = rows_of(V4 / "results.csv")
    for column in ("cost_w", "total_w", "wake_w", "depth_2"):
        assert again[column] == pytest.approx(float(row[column]), rel=1e-4)


def test_version_4_dataset_and_checkpoint_of_sleep():
    dataset = MinariDataset(V4 / "timer-sleep-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    assert env.reset(seed=0)[0] == pytest.approx(episode.observations[0], abs=1e-4)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    saved = agents.make(V4 / "checkpoint").checkpoint
    again = agents.train("bc", dataset=V4, init=V4 / "checkpoint", learning_rate=0, **BRIEF)
    cost_w = again.checkpoint.notes["validation"]["cost_w"]
    assert cost_w == pytest.approx(saved.notes["validation"]["cost_w"], rel=1e-4)


def test_version_5_scenario_with_a_filtered_server_log():
    """Of the log's three ids, one is never found."""
    scenario = Scenario.load(V1.with_name("v5") / "scenario.toml")
    env = gym.make("lgsbf_env/Queue-v0", scenario=scenario).unwrapped
    env.reset(seed=0)
    requested = set()
    for _ in range(scenario.intervals):
        requested |= set(env.instance.requests.tolist())
        env.step(np.zeros(env.action_space.n))
    assert requested == {0, 1}


def test_version_5_scenario_instance_and_results_of_a_district():
    folder = V1.with_name("v5") / "district"
    scenario = Scenario.load(folder / "scenario.toml")
    assert scenario == Scenario.preset("district", intervals=8)
    instance = Instance.load(folder / "instance.npz")
    assert (instance.max_dropped, instance.max_wait) == (0.01, 3)
    assert instance.notice.tolist() == [0] + [4] * 12 and instance.wake_requested[1:].all()
    assert Scenario.load(json.loads((folder / "summary.json").read_text())["scenario"]) == scenario
    with pytest.warns(UserWarning, match="hours were played"):
        again = agents.evaluate("timer", scenario, episodes=2).results
    for stored, row in zip(rows_of(folder / "results.csv"), again.itertuples(), strict=True):
        assert (float(stored["hour"]), stored["waits"]) == (row.hour, row.waits)
        assert float(stored["total_w"]) == pytest.approx(row.total_w, rel=1e-4)
