"""The network for `Delivery-v1`, its training, and the shipped `oneshot`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import gaussian, plain, rows_of
from stable_baselines3 import PPO
from test_learning import weights_of

import agents
from agents.learning.planner.controllers import NumpyInference
from agents.learning.planner.dual_uplink import read, work_out
from agents.learning.planner.features import edges_of
from agents.learning.planner.memo import Memo
from agents.learning.planner.network import PlannerNetwork
from agents.learning.planner.probing import _flip
from agents.learning.tracker import Tracker
from agents.learning.variations import varied
from agents.sb3 import DeliveryPolicy, SB3Controller
from lgsbf_env import Decision, Instance, Scenario, deliver
from lgsbf_env.observation import Sizes, observe_outlook
from lgsbf_env.simulator import truth_of
from lgsbf_env.toolkit import solves_so_far

AGED = "--scenario small --set csi_correlation=0.7"


def batch_of(instance, sizes=None):
    seen = observe_outlook(instance, sizes or Sizes.of(instance))
    return {key: array[None] for key, array in seen.items()}


def mean_cost(name, scenario, episodes):
    controller, costs = agents.make(name), []
    for seed in range(10**9, 10**9 + episodes):
        seen = scenario.sample(seed, redraw=False)
        costs.append(deliver(truth_of(seen, seed, 0), controller.decide(seen)).cost_w)
    return np.mean(costs)


def test_a_lone_users_outlook_is_the_matched_filters():
    h = 9 * gaussian(np.random.default_rng(0), 1, 3, 2)
    uplink = read(batch_of(plain(h, [0])))
    work_out(uplink, np.array([[True, True, False]]))
    gain, edges = (abs(h[0]) ** 2).sum(1) / 4 * [1, 1, 0], uplink.edges.ravel()
    assert uplink.users["price_w"].item() == pytest.approx(10**0.5 / gain.sum(), rel=1e-4)
    assert edges["alone_gain"] == pytest.approx(gain, rel=1e-4)
    assert edges["gain_without"] == pytest.approx(gain.sum() - gain, rel=1e-4)
    assert edges["beam_share"] == pytest.approx(gain / gain.sum(), rel=1e-4)


def test_order_padding_and_library_change_no_advice():
    oneshot, rng = agents.make("oneshot"), np.random.default_rng(0)
    instance = Scenario.preset("aged").sample(0)
    users, stations = rng.permutation(15), rng.permutation(7)
    reordered = instance.replace(
        channels=instance.channels[users][:, stations],
        path_gain=instance.path_gain[users][:, stations],
        requests=instance.requests[users],
        static_w=instance.static_w[stations],
    )
    before = NumpyInference(oneshot.decider.weights, instance).on(np.ones(7, bool))
    awake, fetch = before.awake[0], before.fetch[0]
    padded = edges_of(read(batch_of(reordered, Sizes(20, 7, 2, 20))), np.ones((1, 7), bool))
    after = PlannerNetwork.of(oneshot.checkpoint).requires_grad_(False).infer(padded)
    assert after.awake[0].numpy() == pytest.approx(awake[stations], abs=1e-3)
    assert after.fetch[0, :, : instance.groups].numpy() == pytest.approx(fetch[stations], abs=1e-3)


def test_kept_features_are_the_fresh_ones(monkeypatch):
    monkeypatch.setattr("agents.learning.planner.memo._MOST_BYTES", 60_000)  # three networks
    memo, rng, first = Memo(), np.random.default_rng(0), Scenario.preset("aged").sample(0)
    alike = [batch_of(first.replace(drop_w=watts)) for watts in (20, 50, 90)]
    for chosen in rng.integers(3, size=(12, 2)):
        seen = {key: np.concatenate([alike[n][key] for n in chosen]) for key in alike[0]}
        active = np.arange(7) >= rng.integers(2, size=(2, 1))
        np.testing.assert_equal(memo.edges_of(seen, active), edges_of(read(seen), active))
    assert len(memo._known) == 3


def test_without_correlation_the_fading_that_was_seen_is_ignored():
    instance = Scenario(csi_correlation=0.0).sample(0)
    other = instance.replace(channels=Scenario().sample(1).channels)
    assert agents.make("oneshot").decide(instance) == agents.make("oneshot").decide(other)


def test_oneshot_makes_no_solve_and_beats_the_expert_through_learning():
    instance = Scenario.preset("dense").sample(0)
    before = solves_so_far()
    assert not agents.make("oneshot").decide(instance).active.all()
    assert solves_so_far() == before
    learned, expert, untrained = (
        mean_cost(name, Scenario.preset("aged"), 100)
        for name in ("oneshot", "lgsbf,bisect=true", "oneshot,untrained=true")
    )
    assert learned < expert < untrained


def test_a_probe_measures_what_each_fetch_adds():
    """The first station is needed. The second only costs its fetch of 1 W."""
    instance = Instance([[[100.0], [0.1]]], 1.0, [0], [[0, 0]], 0.0)
    decision = Decision([1, 1], [[1], [0]])
    cost_w, fetching_w = _flip(instance, decision, np.ones((2, 1)), np.random.default_rng(0))
    assert (cost_w, *fetching_w.ravel()) == pytest.approx((13.2, 1 - 50, 1), abs=0.01)


@pytest.mark.parametrize("preset", ["paper", "small", "daily"])
def test_every_variation_can_be_drawn(preset):
    rng = np.random.default_rng(0)
    drawn = [varied(Scenario.preset(preset), rng).sample(0, redraw=False) for _ in range(60)]
    assert len({(i.users, i.stations, i.antennas) for i in drawn}) > 8


@pytest.mark.slow
def test_probes_teach_and_a_resumed_run_on_two_workers_is_the_same(lgsbf, monkeypatch):
    line = f"train {AGED} --method probe --variety 0.2 --steps 1024 --validate-every 512"
    line += " --batch-size 32 --learning-rate 0.003 --validation-episodes 2 --width 16 --out"
    assert lgsbf(line, "whole")[0] == 0
    scenario = Scenario.preset("small", csi_correlation=0.7)
    assert mean_cost("whole/last", scenario, 150) < mean_cost(
        "whole/last,untrained=true", scenario, 150
    )
    end_stage = Tracker.end_stage

    def dies_in_the_second(tracker, *arguments):
        if tracker.stages_done == 1:
            raise OSError("killed")
        return end_stage(tracker, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Tracker, "end_stage", dies_in_the_second)
        assert lgsbf(line, "broken")[0] == 1
    assert lgsbf(line, "broken", "--workers", 2)[0] == 0
    assert weights_of("broken/last") == weights_of("whole/last")


@pytest.mark.parametrize(
    "flags",
    [
        "--steps 64 --envs 4",
        "--steps 64 --envs 4 --policy mlp",
        "--steps 64 --envs 4 --init oneshot",
        "--method dagger --episodes 4 --rounds 2 --epochs 1",
        "--method bc --dataset data --epochs 1",
    ],
)
def test_every_method_trains_on_an_aged_scenario(lgsbf, flags):
    if "bc" in flags:
        assert "lgsbf-delivery-v1-v0" in lgsbf(f"dataset {AGED} --episodes 2 --out data")[1]
    assert lgsbf(f"train {AGED} {flags} --validation-episodes 2 --out run")[0] == 0
    assert "cost_w" in rows_of(Path("run/learning-curve.csv"))[0]
    assert lgsbf(f"evaluate {AGED} --episodes 2 --controllers run")[0] == 0


@pytest.mark.parametrize("sequential", [False, True])
def test_the_policys_chances_sum_to_one_and_match_its_draws(sequential):
    env = gym.make("lgsbf_env/Delivery-v1", stations=2, users=1, cache_size=0)
    policy = PPO(DeliveryPolicy, env, seed=0).policy
    policy.network.sequential = sequential
    seen = policy.obs_to_tensor(env.reset(seed=0)[0])[0]
    actions = torch.tensor([a for a in np.ndindex(2, 2, 2, 2) if a[2] <= a[0] and a[3] <= a[1]])

    if sequential:  # only the sleepier station is asked, and the last one stays awake
        keeper = policy.get_distribution(seen).first.awake.argmax()
        actions = actions[actions[:, keeper] == 1]

    def repeated(count):
        return {key: array.expand(count, *array.shape[1:]) for key, array in seen.items()}

    with torch.no_grad():
        chances = policy.evaluate_actions(repeated(len(actions)), actions)[1].exp()
        drawn = policy(repeated(3000))[0]
    assert chances.sum().item() == pytest.approx(1, abs=1e-5)
    shares = [(drawn == action).all(1).float().mean().item() for action in actions]
    assert shares == pytest.approx(chances.tolist(), abs=0.03)


def test_the_adapter_plays_a_model_of_the_aged_task():
    env = gym.make("lgsbf_env/Delivery-v1", scenario="aged").unwrapped
    model = PPO(DeliveryPolicy, env, seed=0)
    action = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
    assert (env.action_for(SB3Controller(model, "aged").decide(env.instance)) == action).all()
