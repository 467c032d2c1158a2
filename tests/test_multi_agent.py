import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.error import ResetNeeded
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

import agents
from agents.learning.perceptron import Perceptron
from lgsbf_env import InputError, Scenario, deliver
from lgsbf_env.local_view import LocalViews
from lgsbf_env.multi_agent import parallel_env
from recipes.export import export


@pytest.mark.parametrize("scenario", ["small", "aged", "daily"])
def test_pettingzoos_own_tests(scenario):
    def make():
        return parallel_env(scenario=scenario, intervals=4)

    parallel_api_test(make(), num_cycles=12)
    parallel_seed_test(make, num_cycles=6)
    state_test(parallel_to_aec(make()), make(), num_cycles=6)


@pytest.mark.parametrize("scenario", ["aged", "daily"])
def test_the_reward_and_the_state_are_delivery_v1s(scenario):
    stations = parallel_env(scenario, intervals=5)
    whole = gym.make("lgsbf_env/Delivery-v1", scenario=scenario, intervals=5)
    seen, _ = stations.reset(seed=3)
    observation, _ = whole.reset(seed=3)
    rng = np.random.default_rng(0)
    for interval in range(5):
        assert (stations.state() == gym.spaces.flatten(whole.observation_space, observation)).all()
        actions = {a: rng.choice(np.flatnonzero(seen[a]["action_mask"])) for a in stations.agents}
        joint = whole.unwrapped.action_for(stations.decision_for(actions))
        observation, reward, *_ = whole.step(joint)
        seen, rewards, _, truncated, _ = stations.step(actions)
        assert rewards == dict.fromkeys(stations.possible_agents, reward)
        assert set(truncated.values()) == {interval == 4}
    with pytest.raises(ResetNeeded):
        stations.step(actions)


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([0, 10, 100]))
def test_legal_actions_survive_the_trip_through_a_decision(seed, slots, cache_size):
    instance = Scenario.preset("aged", users=5, cache_size=cache_size).sample(seed, redraw=False)
    views, rng = LocalViews(instance, slots), np.random.default_rng(seed)
    actions = [rng.choice(np.flatnonzero(mask)) for mask in views.masks()]
    decision = views.decision(actions)
    assert views.actions(decision).tolist() == actions
    assert not (decision.backhaul & instance.cached).any()


def test_a_station_sees_neither_the_costs_nor_the_caches_of_others():
    instance = Scenario.preset("aged").sample(0)
    cache = instance.cache.copy()
    cache[:, 1:] = False
    other = instance.replace(cache=cache, static_w=[instance.static_w[0], *[40.0] * 6])
    before, after = LocalViews(instance).observations(), LocalViews(other).observations()
    assert (before[0] == after[0]).all() and (before[1:] != after[1:]).any(1).all()


@pytest.mark.parametrize("bad", [17, -1, 0.5, None])
def test_a_bad_action_names_its_station(bad):
    env = parallel_env("small")
    env.reset(seed=0)
    with pytest.raises(InputError, match="station_2"):
        env.step({"station_0": 1, "station_1": 1, "station_2": bad})


def test_the_policy_beats_the_rule_and_the_rule_beats_all_on():
    instances = [Scenario.preset("aged").sample(seed, redraw=False) for seed in range(10**6)[-150:]]
    truths = [each.draw_truth(np.random.default_rng(n)) for n, each in enumerate(instances)]

    def cost_w(name):
        decisions = map(agents.make(name).decide, instances)
        return np.mean([deliver(t, d).cost_w for t, d in zip(truths, decisions, strict=True)])

    assert cost_w("station-policy") < cost_w("station-rule") < cost_w("all-on")


def test_an_exported_perceptron_computes_what_torch_does(tmp_path):
    network = torch.nn.Sequential(torch.nn.Linear(5, 4), torch.nn.ReLU(), torch.nn.Linear(4, 3))
    path, inputs = tmp_path / "weights.safetensors", torch.randn(6, 5)
    export(network, str(path))
    assert Perceptron(path)(inputs.numpy()) == pytest.approx(network(inputs).detach(), abs=1e-5)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        Perceptron(path)
