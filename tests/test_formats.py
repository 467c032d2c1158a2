"""Files that a release stored must open, whole, in every later one. Never edit these samples."""

import json
from pathlib import Path

import pytest
from helpers import all_on, rows_of
from minari import MinariDataset

import agents
from agents.learning.inference import Adviser
from agents.training.recorded import Recording
from lgsbf_env import Instance, Scenario, solve
from lgsbf_env.search.descent import Descent

V1 = Path(__file__).parent / "formats" / "v1"


def test_scenario():
    assert Scenario.load(V1 / "scenario.toml") == Scenario.preset("daily")


def test_instance():
    assert all_on(Instance.load(V1 / "instance.npz")).power.total == pytest.approx(32.501, abs=1e-3)


def test_checkpoint():
    instance, network = Instance.load(V1 / "instance.npz"), agents.make(V1 / "checkpoint").network
    logits, _ = Adviser(network, instance).moves(Descent.start(instance))
    assert logits[:3] == pytest.approx([0.4008, 0.3138, 0.3666], abs=1e-3)


def test_dataset():
    dataset = MinariDataset(V1 / "lgsbf-switchoff-v0" / "data")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(episode.rewards, abs=1e-4)
    assert len(Recording(V1).examples()["owner"]) == len(rewards)


def test_results():
    scenario = Scenario.load(json.loads((V1 / "results" / "summary.json").read_text())["scenario"])
    row = rows_of(V1 / "results" / "results.csv")[0]
    instance = scenario.sample(int(row["seed"]))
    power_w = solve(instance, agents.make(row["controller"]).decide(instance)).power.total
    assert power_w == pytest.approx(float(row["power_w"]), rel=1e-4)
