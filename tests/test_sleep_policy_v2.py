"""`sleep-policy-v2`: it decides as it was trained, and follows its targets."""

import numpy as np
import pytest
import torch

import agents
from agents.learning.constrained import controller, ppo, training
from agents.learning.constrained.network import logits_and_values, price_inputs
from agents.learning.constrained.rollouts import Family, GroupedEnvs
from agents.learning.constrained.weights import POLICY_FILE, SHIPPED, load_weights
from lgsbf_env import InputError, Scenario
from lgsbf_env._internal import GraphObserver, SleepOrServeEnv, unit_w_of


@pytest.mark.parametrize("preset", ["sleep", "district"])
def test_the_controller_sees_and_does_what_the_training_environment_does(preset, monkeypatch):
    scenario = Scenario.preset(preset, max_dropped=None, max_delay_ms=None, wait_w=0.7, drop_w=40)
    env, policy, shown = SleepOrServeEnv(scenario), agents.make("sleep-policy-v2"), []

    def spy(weights, graph, prices):
        shown.append(graph)
        return logits_and_values(weights, graph, prices)

    monkeypatch.setattr(controller, "logits_and_values", spy)
    env.reset(seed=2)
    observe, served = GraphObserver([env]), 0
    prices = price_inputs(np.array([[0.7, 40]]) / unit_w_of(scenario.blank))
    for _ in range(40):
        graph, decision = observe(), policy.decide(env.instance)
        for in_training, in_use in zip(graph, shown[-1], strict=True):
            assert in_use == pytest.approx(in_training, abs=1e-5)
        served += env.step(logits_and_values(policy.weights, graph, prices)[0].argmax(1))[4][
            "served_users"
        ]
        assert env.outcome.decision == decision
    assert served > 20


def test_numpy_and_torch_agree_on_a_batch():
    weights = load_weights(SHIPPED / POLICY_FILE)
    envs = GroupedEnvs(Family(7, "grid", groups=2), 2, np.random.default_rng(0), threads=1)
    envs.restart()
    for _ in range(4):
        info = envs.step(np.zeros(28, int))
    assert info["arrived"][0] == info["arrived"][1], "a group meets the same requests"
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    by_torch = ppo.forward(tensors, envs.graph, envs.price_inputs)
    by_numpy = logits_and_values(weights, envs.graph, envs.price_inputs)
    for one, other in zip(by_torch, by_numpy, strict=True):
        assert one.numpy() == pytest.approx(other, abs=1e-3)


@pytest.mark.parametrize("max_delay_ms", [15, 45])
def test_it_lands_near_its_targets(max_delay_ms):
    targets = {"max_dropped": 0.02, "max_delay_ms": max_delay_ms}
    row = agents.evaluate("sleep-policy-v2", "sleep", intervals=400, episodes=2, **targets).summary
    assert row["delay_ms"].iloc[0] == pytest.approx(max_delay_ms, rel=0.1)
    assert 0.01 < row["dropped"].iloc[0] < 0.03


@pytest.mark.slow
def test_its_training_makes_weights_that_load(tmp_path):
    families = (Family(7, "bursts", groups=2), Family(13, "district", groups=1))
    with torch.random.fork_rng():
        training.train(tmp_path, [training.Stage(1, families, (1, 0))] * 2, families, rounds=1)
    own = f"sleep-policy-v2,weights={tmp_path}"
    assert not agents.evaluate(own, "sleep", intervals=10, episodes=1).failures()


def test_damaged_weights_are_named(tmp_path):
    (tmp_path / POLICY_FILE).write_bytes((SHIPPED / POLICY_FILE).read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        agents.make("sleep-policy-v2", weights=tmp_path)


def test_a_lower_aim_makes_it_drop_less():
    names = ["sleep-policy-v2", "sleep-policy-v2,drop_aim=0.1"]
    summary = agents.evaluate(names, "sleep", intervals=200, episodes=2, max_dropped=0.03).summary
    usual, careful = summary["dropped"]
    assert careful < 0.6 * usual
